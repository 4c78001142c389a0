// The clock loops of the compiled engine: for a CloneHarness, or with TRANSMITTER for the other.

#include <cstring>
#include <vector>

// The changes of one port, as rows of words: two for the count of clock edges, then the value.
struct Log {
    std::vector<uint32_t> rows;
    uint32_t last[32];
    bool started = false;

    template <class Port> CXXRTL_ALWAYS_INLINE void watch(const Port &port, uint64_t edges) {
        constexpr size_t size = (Port::bits + 31) / 32;
        static_assert(size <= 32, "the port is too wide");
        uint32_t differs = 0;
        for (size_t n = 0; n < size; n++) differs |= words(port)[n] ^ last[n];
        if (differs || !started) add(words(port), size, edges);
    }

    __attribute__((noinline)) void add(const uint32_t *value, size_t size, uint64_t edges) {
        started = true;
        std::memcpy(last, value, size * sizeof *value);
        rows.insert(rows.end(), {uint32_t(edges), uint32_t(edges >> 32)});
        rows.insert(rows.end(), value, value + size);
    }
};

struct Run {
    Design design;
    uint64_t edges = 0;
    Log logs[3] = {};
};

EXPORT Run *create() { return new Run; }

EXPORT void destroy(Run *run) { delete run; }

EXPORT uint64_t log_size(Run *run, int index) { return run->logs[index].rows.size(); }

EXPORT void take_log(Run *run, int index, uint32_t *into) {
    auto &rows = run->logs[index].rows;
    std::copy(rows.begin(), rows.end(), into);
    rows.clear();
}

#if TRANSMITTER

// Offers the rows of a feed from `taken` on, for a while. Returns how many have been taken by
// then, and one more once all is sent.
EXPORT uint64_t advance(Run *run, const uint64_t *rows, uint64_t count, uint64_t taken) {
    Design &design = run->design;
    for (uint64_t stop = run->edges + 1000000; run->edges < stop && taken <= count; run->edges++) {
        const uint64_t *row = rows + 3 * std::min(taken, count - 1);
        bool valid = taken < count && run->edges >= row[0];
        design.valid().set<bool>(valid);
        design.pixel().set<uint64_t>(row[1]);
        design.codes().set<uint32_t>(row[2]);
        design.cycle([&] {
            run->logs[0].watch(design.lines(), run->edges);
            taken += taken < count ? valid && design.ready().get<bool>() : !design.busy().get<bool>();
        });
    }
    return taken;
}

#else

// Each list of flips ends with a number that is never reached.
EXPORT void advance(Run *run, const int64_t *din, const int64_t *fdin, int64_t stop) {
    Design &design = run->design;
    int64_t edges = run->edges;
    auto watch = [&]() __attribute__((always_inline)) {
        run->logs[0].watch(design.dout(), edges);
        run->logs[1].watch(design.out(), edges);
        run->logs[2].watch(design.status(), edges);
    };
    auto flip = [](auto &pin, const int64_t *&flips, int64_t until) {
        for (; *flips <= until; flips++) pin = pin.bit_not();
    };
    while (edges < stop) {
        flip(design.din(), din, edges);
        flip(design.fdin(), fdin, edges);
        for (int64_t next = std::min({*din, *fdin, stop}); edges < next; edges++) design.cycle(watch);
    }
    design.settle();
    watch();
    flip(design.din(), din, INT64_MAX - 1);
    flip(design.fdin(), fdin, INT64_MAX - 1);
    run->edges = edges;
}

#endif
