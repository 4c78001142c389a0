// The clock loop of a TransmitterHarness.

#include <vector>

struct Run {
    Design design;
    uint64_t edges = 0;
    // Each change of `lines`: the count of clock edges, shifted left by two, and the new value.
    std::vector<uint64_t> changes;
};

EXPORT Run *create() { return new Run; }

EXPORT void destroy(Run *run) { delete run; }

EXPORT uint64_t take_changes(Run *run, uint64_t *into) {
    if (into) std::copy(run->changes.begin(), run->changes.end(), into);
    return run->changes.size();
}

// Offers the rows of a feed from `taken` on, for a while. Returns how many have been taken by
// then, and one more once all is sent.
EXPORT uint64_t advance(Run *run, const uint64_t *rows, uint64_t count, uint64_t taken) {
    Design &design = run->design;
    uint32_t last = run->changes.empty() ? 4 : run->changes.back() & 3;
    for (uint64_t stop = run->edges + 1000000; run->edges < stop && taken <= count; run->edges++) {
        const uint64_t *row = rows + 4 * std::min(taken, count - 1);
        bool valid = taken < count && run->edges >= row[0];
        design.set_valid(valid);
        design.set_pixel(row[1]);
        design.set_codes(row[2]);
        design.set_last(row[3]);
        design.settle();
        if (design.lines() != last) run->changes.push_back(run->edges << 2 | (last = design.lines()));
        taken += taken < count ? valid && design.ready() : !design.busy();
        design.edge();
    }
    return taken;
}
