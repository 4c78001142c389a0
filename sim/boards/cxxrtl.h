// What every driver is given, besides the `Design` that cxxrtl.py writes for it.

#include <cstdint>

#include <cxxrtl/cxxrtl.h>

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// A port of any width as 32-bit words, lowest first.
template <size_t Bits> const uint32_t *words(const cxxrtl::value<Bits> &port) { return port.data; }
template <size_t Bits> const uint32_t *words(const cxxrtl::wire<Bits> &port) {
    return port.curr.data;
}

// Unlike CXXRTL's own, a copy with no branch.
template <size_t Bits> CXXRTL_ALWAYS_INLINE bool commit_now(cxxrtl::wire<Bits> &wire) {
    bool changed = wire.curr != wire.next;
    wire.curr = wire.next;
    return changed;
}
template <size_t Bits> CXXRTL_ALWAYS_INLINE bool commit_now(cxxrtl::memory<Bits> &memory) {
    cxxrtl::observer nobody;
    return memory.commit(nobody);
}

// CXXRTL would queue a write in every cycle, enabled or not.
template <class Memory, class Value>
CXXRTL_ALWAYS_INLINE void write_if_enabled(Memory &memory, size_t index, const Value &value,
                                           const Value &mask, int priority) {
    if (mask) memory.update(index, value, mask, priority);
}

template <class Top> struct Clocked : Top {
    // Bring the outputs up to date with the inputs, without a clock edge.
    void settle() {
        this->prev_p_clk = this->p_clk;
        one_pass = Top::eval();
        if (Top::commit() && !one_pass) this->step();
    }

    // One clock edge. Afterwards the outputs are those that it set.
    void tick() {
        cycle([] {});
        settle();
    }

    // One clock edge, about twice as fast. Outputs are valid only inside `sample`, which sees
    // them as a flip-flop would: just before the edge. Without `rises`, only another clock does.
    template <class Sample> CXXRTL_ALWAYS_INLINE void cycle(Sample sample, bool rises = true) {
        if (!one_pass) settle();
        this->prev_p_clk.template set<bool>(false);
        this->p_clk.template set<bool>(rises);
        Top::eval();
        sample();
        latch();
    }

  private:
    // False where a signal feeds other bits of itself, so that one pass does not settle it.
    bool one_pass = false;

    // Nobody asks what changed, so the comparisons can go.
    __attribute__((flatten, noinline)) void latch() {
        cxxrtl::observer nobody;
        Top::commit(nobody);
    }
};
