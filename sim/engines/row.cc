// A row of clones, each in one bit of a vector and on a clock of its own.
//
// Time passes in rounds of ROUND cycles. A chip takes part in a round only if its inputs are known
// for all of it, so each runs a little behind the one before. The others get their state back.
// compiled.py defines LANES, IDLE and BACKUP.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

constexpr int WORDS = LANES / 64, ROUND = 256;
constexpr int64_t NEVER = INT64_MAX;
typedef uint64_t Vector __attribute__((vector_size(LANES / 8)));

#include "gates.h"

constexpr int PINS = 1 + OUTPUTS + FLAGS;

static inline bool any(const Vector &vector) {
    uint64_t bits = 0;
    for (int word = 0; word < WORDS; word++) bits |= vector[word];
    return bits;
}

template <class Action> static inline void each_lane(const Vector &vector, Action action) {
    for (int word = 0; word < WORDS; word++)
        for (uint64_t bits = vector[word]; bits; bits &= bits - 1)
            action(64 * word + __builtin_ctzll(bits));
}

static inline void flip(Vector &vector, int lane) {
    reinterpret_cast<uint64_t *>(&vector)[lane / 64] ^= uint64_t(1) << lane % 64;
}

// The cycles at which an input flips, from `head` on.
struct Flips {
    std::vector<int64_t> cycles;
    size_t head = 0;

    void play(Vector *round, int lane, int64_t start) {
        size_t at = head, size = cycles.size();
        for (; at < size && cycles[at] < start + ROUND; at++)
            flip(round[std::max<int64_t>(cycles[at] - start, 0)], lane);
        head = at;
        if (at >= 32 && 2 * at >= size) {
            cycles.erase(cycles.begin(), cycles.begin() + at);
            head = 0;
        }
    }
};

// The arithmetic is that of `Oscillator` in engine.py, to the last bit.
struct Chip {
    double rate, phase;
    int64_t cycle = 0, stop;
    bool keeps_dout;
    Flips din, fdin;

    int64_t edges_until(double time) const { return int64_t(std::floor(time * rate - phase + 1e-4)) + 1; }
    double time_after(int64_t edges) const { return std::max(edges + (phase - 1), 0.0) / rate; }
    bool done() const { return cycle > stop; }
    // DO has no edge before this that is not known yet.
    double known() const { return done() ? INFINITY : time_after(cycle); }
};

// What a chip has done since it was last asked. `changes` has rows of words for `out` and for
// `status`: two for the count of clock edges, then the value.
struct Log {
    std::vector<double> dout;
    std::vector<uint32_t> changes[2];
};

struct Row {
    Vector state[2][REGISTERS], saved[REGISTERS], pins[2][PINS], status[STATUS];
    Vector din_flips[ROUND], fdin_flips[ROUND], dout_flips[ROUND], din, fdin;
    std::vector<Chip> chips;
    std::vector<Log> logs;
    double known = 0;
    uint64_t logged = 0;

    void log(int port, int lane, int64_t edges, const Vector *bits, int count) {
        if (edges > chips[lane].stop) return;
        auto &rows = logs[lane].changes[port];
        rows.push_back(uint32_t(edges));
        rows.push_back(uint32_t(edges >> 32));
        const uint64_t *words = reinterpret_cast<const uint64_t *>(bits) + lane / 64;
        for (int first = 0; first < count; first += 32) {
            uint32_t value = 0;
            for (int bit = first; bit < std::min(count, first + 32); bit++)
                value |= uint32_t(words[bit * WORDS] >> lane % 64 & 1) << (bit - first);
            rows.push_back(value);
        }
        logged++;
    }

    // Which chips can take part. Their inputs' flips are entered for the round.
    Vector prepare() {
        Vector active = {};
        std::memset(din_flips, 0, sizeof din_flips);
        std::memset(fdin_flips, 0, sizeof fdin_flips);
        double before = known, two_before = known;
        for (int lane = 0; lane < int(chips.size()); lane++) {
            Chip &chip = chips[lane];
            double horizon = BACKUP ? std::min(before, two_before) : before;
            two_before = before;
            before = chip.known();
            if (chip.done() || (horizon != INFINITY && chip.edges_until(horizon) < chip.cycle + ROUND))
                continue;
            flip(active, lane);
            chip.din.play(din_flips, lane, chip.cycle);
            if (BACKUP) chip.fdin.play(fdin_flips, lane, chip.cycle);
        }
        return active;
    }

    void run(const Vector &active) {
        Vector last_pins[PINS];
        std::memcpy(saved, state[0], sizeof saved);
        std::memcpy(last_pins, pins[1], sizeof last_pins);
        for (int at = 0; at < ROUND; at++) {
            const Vector *now = pins[at & 1], *before = pins[~at & 1];
            din ^= din_flips[at];
            fdin ^= fdin_flips[at];
            step(state[at & 1], state[~at & 1], pins[at & 1], din, fdin);
            dout_flips[at] = (now[0] ^ before[0]) & active;
            Vector out = {}, flags = {};
            for (int pin = 1; pin <= OUTPUTS; pin++) out |= now[pin] ^ before[pin];
            for (int pin = 1 + OUTPUTS; pin < PINS; pin++) flags |= now[pin] ^ before[pin];
            if (!any((out | flags) & active)) continue;
            each_lane(out & active, [&](int n) { log(0, n, chips[n].cycle + at, now + 1, OUTPUTS); });
            // Levels and currents change only together with a flag.
            if (any(flags & active)) read_status(state[at & 1], status);
            each_lane(flags & active, [&](int n) { log(1, n, chips[n].cycle + at, status, STATUS); });
        }
        for (int n = 0; n < REGISTERS; n++) state[0][n] = (state[0][n] & active) | (saved[n] & ~active);
        for (int n = 0; n < PINS; n++) pins[1][n] = (pins[1][n] & active) | (last_pins[n] & ~active);
    }

    void pass_on(const Vector &active) {
        int count = chips.size();
        for (int at = 0; at < ROUND; at++)
            each_lane(dout_flips[at], [&](int lane) {
                Chip *chip = &chips[lane];
                if (chip->cycle + at > chip->stop) return;
                double time = chip->time_after(chip->cycle + at);
                if (chip->keeps_dout) logs[lane].dout.push_back(time);
                if (lane + 1 < count) chip[1].din.cycles.push_back(chip[1].edges_until(time));
                if (BACKUP && lane + 2 < count) chip[2].fdin.cycles.push_back(chip[2].edges_until(time));
            });
        each_lane(active, [&](int lane) { chips[lane].cycle += ROUND; });
    }
};

// `clocks` has a rate and a phase for each chip.
EXPORT Row *create(int count, const double *clocks, const uint8_t *keeps_dout, double end) {
    Row *row = new Row();
    row->chips.resize(count);
    row->logs.resize(count);
    for (int n = 0; n < REGISTERS; n++) row->state[0][n] = INITIAL[n] ? ~Vector{} : Vector{};
    row->din = row->fdin = IDLE ? ~Vector{} : Vector{};
    step(row->state[0], row->state[1], row->pins[1], row->din, row->fdin);
    read_status(row->state[0], row->status);
    for (int lane = 0; lane < count; lane++) {
        Chip &chip = row->chips[lane];
        chip.rate = clocks[2 * lane];
        chip.phase = clocks[2 * lane + 1];
        chip.stop = chip.edges_until(end);
        chip.keeps_dout = keeps_dout[lane];
        row->log(0, lane, 0, row->pins[1] + 1, OUTPUTS);
        row->log(1, lane, 0, row->status, STATUS);
    }
    return row;
}

EXPORT void destroy(Row *row) { delete row; }

// More edges of the row's DIN, or of its FDIN.
EXPORT void feed(Row *row, int is_fdin, const double *times, int64_t count) {
    Chip *chip = row->chips.data();
    for (const double *time = times; time < times + count; time++) {
        (is_fdin ? chip->fdin : chip->din).cycles.push_back(chip->edges_until(*time));
        if (BACKUP && !is_fdin && row->chips.size() > 1)
            chip[1].fdin.cycles.push_back(chip[1].edges_until(*time));
    }
}

// Runs on with the inputs `known` up to a time. Returns 0 if it needs more of them, 2 at the end,
// and 1 if it has just run all its `rounds`.
EXPORT int advance(Row *row, double known, int rounds) {
    row->known = known;
    for (Chip &first = row->chips[0]; rounds--;) {
        if (known != INFINITY && !first.done() && first.edges_until(known) < first.cycle + ROUND)
            return 0;
        Vector active = row->prepare();
        if (!any(active)) return row->chips.back().done() ? 2 : 0;
        row->run(active);
        row->pass_on(active);
    }
    return 1;
}

EXPORT uint64_t logged(Row *row) { return row->logged; }
EXPORT int64_t cycles_run(Row *row, int lane) { return row->chips[lane].cycle; }
EXPORT double dout_known(Row *row, int lane) { return row->chips[lane].known(); }

// Each of these gives the size with no `into`, and otherwise hands the content over.
template <class T> static uint64_t take(std::vector<T> &from, T *into) {
    if (!into) return from.size();
    std::copy(from.begin(), from.end(), into);
    std::vector<T>().swap(from);
    return 0;
}

EXPORT uint64_t take_dout(Row *row, int lane, double *into) { return take(row->logs[lane].dout, into); }

EXPORT uint64_t take_changes(Row *row, int lane, int port, uint32_t *into) {
    row->logged = 0;
    return take(row->logs[lane].changes[port], into);
}
