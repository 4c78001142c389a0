// A board with a host's UART on its pins `rx` and `tx`. Times are in clock cycles.
// board.py defines WATCHED(design) and DRIVE(design, level) before this.

#include <deque>
#include <vector>

struct Byte {
    uint8_t value;
    double pause;  // Idle time before it.
    double bit;
};

struct Board {
    Design design;
    uint64_t now = 0;

    std::deque<Byte> queue;
    uint32_t outgoing = 0;  // Bits that are not on the line yet, under a marker.
    double bit = 0, next_bit = 0;

    double reply_bit = 0, next_sample = 0;
    uint32_t incoming = 0;  // The bits so far, over a marker. 0 between bytes.

    std::vector<uint64_t> edges;
    uint64_t loop = 0, loop_start = 0;
    size_t next_edge = 0;
    bool initial = false;

    uint32_t watched = 0;

    void transmit() {
        if (now < next_bit) return;
        if (outgoing <= 1) {
            outgoing = 0;
            if (queue.empty()) {
                next_bit = now + 1;
                return;
            }
            Byte byte = queue.front();
            queue.pop_front();
            outgoing = 0x600 | byte.value << 1;
            bit = byte.bit;
            next_bit += byte.pause;
            if (now < next_bit) return;
        }
        design.rx().set<bool>(outgoing & 1);
        outgoing >>= 1;
        next_bit += bit;
    }

    // True when `byte` has been set.
    bool receive(bool tx, uint8_t &byte) {
        if (!incoming) {
            if (!tx) incoming = 1 << 9, next_sample = now + 1.5 * reply_bit;
            return false;
        }
        if (now < next_sample) return false;
        next_sample += reply_bit;
        incoming = incoming >> 1 | tx << 9;
        if (!(incoming & 1)) return false;
        byte = incoming >> 1;
        incoming = 0;
        return tx;
    }

    void play() {
        if (!loop) return;
        if (now - loop_start == loop) loop_start = now, next_edge = 0;
        while (next_edge < edges.size() && edges[next_edge] <= now - loop_start) next_edge++;
        DRIVE(design, initial ^ (next_edge & 1));
    }
};

EXPORT Board *create(double bit) {
    Board *board = new Board;
    board->reply_bit = bit;
    board->watched = WATCHED(board->design);
    return board;
}

EXPORT void destroy(Board *board) { delete board; }

EXPORT uint32_t watched(Board *board) { return board->watched; }

EXPORT void play(Board *board, bool initial, const uint64_t *edges, uint64_t count, uint64_t loop) {
    board->edges.assign(edges, edges + count);
    board->initial = initial;
    board->loop = loop;
    board->loop_start = board->now;
    board->next_edge = 0;
}

EXPORT void enqueue(Board *board, const uint8_t *data, uint64_t count, double pause, double bit) {
    for (uint64_t at = 0; at < count; at++) board->queue.push_back({data[at], at ? 0 : pause, bit});
}

EXPORT uint64_t backlog(Board *board) { return board->queue.size() + (board->outgoing != 0); }

// Each array has room for one entry a cycle. `counts` gets the number of bytes, then of changes.
EXPORT void run(Board *board, uint64_t cycles, uint8_t *bytes, uint64_t *times, uint32_t *values,
                uint64_t *counts) {
    uint64_t received = 0, changes = 0;
    for (uint64_t end = board->now + cycles; board->now < end; board->now++) {
        board->transmit();
        board->play();
        bool tx;
        uint32_t value;
        board->design.cycle([&] {
            tx = board->design.tx().get<bool>();
            value = WATCHED(board->design);
        });
        received += board->receive(tx, bytes[received]);
        if (value != board->watched) {
            times[changes] = board->now;
            values[changes++] = board->watched = value;
        }
    }
    counts[0] = received;
    counts[1] = changes;
}
