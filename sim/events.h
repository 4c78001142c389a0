// What the class that events.py writes is built on. It has CXXRTL's members, as drivers use them.

#include <algorithm>
#include <utility>

// A job works out one register or one write port. It is due once a bit that it reads has changed.
template <int JOBS> struct Events {
    cxxrtl::value<1> prev_p_clk;

    Events() { std::fill(std::begin(due), std::end(due), ~0ull); }

    // The jobs of this edge have all seen the old state, so now it can change.
    CXXRTL_ALWAYS_INLINE bool commit(cxxrtl::observer &) { return commit(); }
    CXXRTL_ALWAYS_INLINE bool commit() {
        for (int at = 0, end = count; at < end; at++) *changes[at].word = changes[at].value;
        count = 0;
        return false;
    }
    void step() {}

  protected:
    uint64_t due[(JOBS + 63) / 64];
    struct Change { uint64_t *word, value; } changes[JOBS];
    int count = 0;

    // Each returns the bits that change.
    static CXXRTL_ALWAYS_INLINE uint64_t change(Change *&next, uint64_t &word, uint64_t value) {
        if (word != value) *next++ = {&word, value};
        return word ^ value;
    }

    template <size_t N>
    static CXXRTL_ALWAYS_INLINE uint64_t write(Change *&next, uint64_t (&memory)[N],
                                               uint64_t address, uint64_t value, uint64_t mask) {
        if (!mask || address >= N) return 0;
        return change(next, memory[address], memory[address] & ~mask | value & mask);
    }

    template <size_t N> static uint64_t read(const uint64_t (&memory)[N], uint64_t address) {
        return address < N ? memory[address] : 0;
    }
};
