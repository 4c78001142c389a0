// A board with whatever is wired to it. Times are in cycles of its clock. board.py defines which
// of HAS_UART, HAS_PHY, HAS_PIPELINE, HAS_SDRAM and HAS_RESET it has, the WORDS of 32 bits that are
// WATCHED, and how to DRIVE an input. It also puts flash.h and sdram.h before this.

#include <deque>
#include <random>
#include <vector>

// A host's end of the serial link.
struct Uart {
    struct Byte {
        uint8_t value;
        double pause;  // Idle time before it.
        double bit;
    };
    std::deque<Byte> queue;
    uint32_t outgoing = 0;  // Bits that are not on the line yet, under a marker.
    double bit = 0, next_bit = 0;
    bool line = true;

    double reply_bit = 0, next_sample = 0;
    uint32_t incoming = 0;  // The bits so far, over a marker. 0 between bytes.

    bool transmit(uint64_t now) {
        if (now < next_bit) return line;
        if (outgoing <= 1) {
            outgoing = 0;
            if (queue.empty()) return next_bit = now + 1, line;
            Byte byte = queue.front();
            queue.pop_front();
            outgoing = 0x600 | byte.value << 1;
            bit = byte.bit;
            next_bit += byte.pause;
            if (now < next_bit) return line;
        }
        line = outgoing & 1;
        outgoing >>= 1;
        next_bit += bit;
        return line;
    }

    // True when `byte` has been set.
    bool receive(uint64_t now, bool tx, uint16_t &byte) {
        if (!incoming) {
            if (!tx) incoming = 1 << 9, next_sample = now + 1.5 * reply_bit;
            return false;
        }
        if (now < next_sample) return false;
        next_sample += reply_bit;
        incoming = incoming >> 1 | tx << 9;
        if (!(incoming & 1)) return false;
        byte = incoming >> 1 & 0xFF;
        incoming = 0;
        return tx;
    }
};

// A PHY on the RGMII lines. A symbol is one cycle of those: data, and ctl above it.
struct Phy {
    std::deque<uint16_t> queue;
    double period = 1, next_edge = 0.3;
    uint16_t idle = 0;
    bool sending = false;

    uint16_t next() {
        next_edge += period;
        if (queue.empty()) return idle;
        uint16_t symbol = queue.front();
        queue.pop_front();
        return symbol;
    }
};

// A waveform that is played into an input, over and over.
struct Player {
    std::vector<uint64_t> edges;
    uint64_t loop = 0, loop_start = 0;
    size_t next_edge = 0;
    bool initial = false;

    bool level(uint64_t now) {
        if (now - loop_start == loop) loop_start = now, next_edge = 0;
        while (next_edge < edges.size() && edges[next_edge] <= now - loop_start) next_edge++;
        return initial ^ (next_edge & 1);
    }
};

struct Board {
    Design design;
    uint64_t now = 0;
    u128 watched = 0;
    Uart uart;
    Phy phy;
    Player player;
    Flash flash;
    std::deque<uint16_t> preload;
    std::vector<uint16_t> loaded;
    size_t settings_words = -1;
    std::mt19937_64 noise{std::random_device()()};
    bool led = false, booted = false;
#if HAS_SDRAM
    Sdram sdram;
#endif

    // Where a run's results go.
    uint16_t *sent;
    uint64_t *times;
    uint32_t *values;
    uint64_t symbols = 0, changes = 0;

    void drive() {
#if HAS_UART
        design.set_rx(uart.transmit(now));
#endif
#if HAS_PHY
        if (now % 64 == 0) design.set_noise(noise() & 1);
#endif
#if HAS_PIPELINE
        design.set_preload__valid(!preload.empty());
        if (!preload.empty()) design.set_preload__payload(preload.front()), preload.pop_front();
        design.set_spi__cipo(flash.cipo);
#endif
#if HAS_SDRAM
        design.set_sdram__read(sdram.captured);
#endif
        if (player.loop) DRIVE(design, player.level(now));
    }

    INLINE void sample() {
#if HAS_UART
        symbols += uart.receive(now, design.tx(), sent[symbols]);
#endif
#if HAS_PIPELINE
        flash.cycle(design.spi__select(), design.spi__clock(),
                    design.spi__copi());
        if (design.loaded__valid())
            loaded.push_back(design.loaded__payload());
        led = design.led();
        booted = design.booted();
#endif
#if HAS_SDRAM
        sdram.cycle(design.sdram__command(), design.sdram__bank(),
                    design.sdram__address(), design.sdram__drives(),
                    design.sdram__written());
#endif
        if (WATCHED(design) != watched) {
            watched = WATCHED(design);
            memcpy(values + WORDS * changes, &watched, 4 * WORDS);
            times[changes++] = now;
        }
    }

    // Up to the next edge of the board's clock, and that edge.
    INLINE void cycle() {
#if HAS_PHY
        // Edges that come within half a period of each other are taken as one, which is faster.
        double slack = std::min(1.0, phy.period) / 2;
        for (bool ours = false; !ours;) {
            ours = phy.next_edge > now - slack;
            bool theirs = phy.next_edge < now + slack;
            if (theirs) {
                uint16_t symbol = phy.next();
                design.set_rx__data(symbol & 0xFF);
                design.set_rx__ctl(symbol >> 8);
            }
            if (ours) drive();
            design.settle();
            if (ours) sample();
            if (theirs) {
                uint16_t ctl = design.tx__ctl();
                if (ctl) sent[symbols++] = design.tx__data() | ctl << 8;
                else if (phy.sending) sent[symbols++] = 0;
                phy.sending = ctl;
            }
            design.edge(ours, theirs);
        }
#else
        drive();
        design.settle();
        sample();
        design.edge();
#endif
        now++;
    }
};

EXPORT Board *create(double bit) {
    Board *board = new Board;
    board->uart.reply_bit = bit;
    board->watched = WATCHED(board->design);
    return board;
}

EXPORT void destroy(Board *board) { delete board; }

EXPORT uint32_t watched(Board *board) { return board->watched; }

EXPORT uint32_t flags(Board *board) { return board->led | board->booted << 1; }

EXPORT void play(Board *board, bool initial, const uint64_t *edges, uint64_t count, uint64_t loop) {
    board->player = {{edges, edges + count}, loop, board->now, 0, initial};
}

EXPORT void enqueue(Board *board, const uint8_t *data, uint64_t count, double pause, double bit) {
    for (uint64_t at = 0; at < count; at++) {
        board->uart.queue.push_back({data[at], at ? 0 : pause, bit});
    }
}

EXPORT void enqueue_symbols(Board *board, const uint16_t *symbols, uint64_t count) {
    board->phy.queue.insert(board->phy.queue.end(), symbols, symbols + count);
}

EXPORT void set_link(Board *board, double period, uint16_t idle) {
    board->phy.period = period;
    board->phy.idle = idle;
}

EXPORT uint64_t backlog(Board *board) {
    return board->phy.queue.size() + board->uart.queue.size() + (board->uart.outgoing != 0);
}

#if HAS_PIPELINE
// What a bitstream would hold, and the flash: its bytes, and then its unique number.
EXPORT void prepare(Board *board, const uint16_t *words, uint64_t count, uint64_t settings_words,
                    uint32_t seed, uint8_t *flash, bool locked) {
    board->preload.assign(words, words + count);
    board->settings_words = settings_words;
    board->design.set_seed(seed);
    board->flash.bytes = flash;
    board->flash.locked = locked;
}

// Whether new settings have just come into force, and then their words.
EXPORT bool take_settings(Board *board, uint16_t *words) {
    if (board->loaded.size() != board->settings_words) return false;
    std::copy(board->loaded.begin(), board->loaded.end(), words);
    board->loaded.clear();
    return true;
}
#endif

#if HAS_PHY
EXPORT void prepare_card(Board *board, const uint32_t *key, bool button) {
    u128 whole;
    memcpy(&whole, key, sizeof whole);
    board->design.set_key(whole);
    board->design.set_button(!button);
}

EXPORT void hurry(Board *board, bool level) { board->design.set_hurry(level); }
#endif

#if HAS_SDRAM
EXPORT Sdram *sdram(Board *board) { return &board->sdram; }
#endif

#if HAS_RESET
EXPORT void hold_reset(Board *board, bool level) { board->design.set_rst(level); }
#endif

// Each array has room for an entry in every cycle of the faster clock. `sent` gets a UART's bytes,
// or a PHY's symbols with a zero after each frame. `counts` gets their number, and that of changes.
// It stops early for new settings, and returns the cycles that have passed.
EXPORT uint64_t run(Board *board, uint64_t cycles, uint16_t *sent, uint64_t *times,
                    uint32_t *values, uint64_t *counts) {
    board->sent = sent, board->times = times, board->values = values;
    board->symbols = board->changes = 0;
    uint64_t passed = 0;
    // It stops early when the board has booted, or has new settings.
    for (bool booted = board->booted; passed < cycles && board->booted == booted; passed++) {
        if (board->loaded.size() == board->settings_words) break;
        board->cycle();
    }
    counts[0] = board->symbols;
    counts[1] = board->changes;
    return passed;
}
