// A card with a PHY on its RGMII lines. A symbol is one cycle of those: data, and ctl above it.
// card.py defines WORDS, the 32-bit words that `dout` takes.

#include <algorithm>
#include <deque>

struct Card {
    Design design;
    double now = 0;  // In cycles of the card's own clock.
    double next_edge = 1, next_phy_edge = 0.3;
    std::deque<uint16_t> queue;
    uint32_t watched[WORDS];
    bool sending = false;
};

EXPORT Card *create() {
    Card *card = new Card;
    std::copy_n(words(card->design.dout()), WORDS, card->watched);
    return card;
}

EXPORT void destroy(Card *card) { delete card; }

EXPORT void enqueue(Card *card, const uint16_t *symbols, uint64_t count) {
    card->queue.insert(card->queue.end(), symbols, symbols + count);
}

EXPORT uint64_t backlog(Card *card) { return card->queue.size(); }

// Each array has room for an entry in every cycle. `sent` gets the symbols of frames, and a zero
// after each frame. `counts` gets their number, and then the number of changes of `dout`.
EXPORT bool run(Card *card, double until, double phy_period, uint16_t idle, uint16_t *sent,
                double *times, uint32_t *values, uint64_t *counts) {
    Design &design = card->design;
    uint64_t symbols = 0, changes = 0;
    bool led = false;
    while (card->now < until) {
        // Edges that come within half a period of each other are taken as one, which is faster.
        card->now = std::min(card->next_edge, card->next_phy_edge);
        double soon = card->now + std::min(1.0, phy_period) / 2;
        bool ours = card->next_edge < soon, phys = card->next_phy_edge < soon;
        if (phys) {
            uint16_t symbol = idle;
            if (!card->queue.empty()) symbol = card->queue.front(), card->queue.pop_front();
            design.rx__data().set<uint8_t>(symbol & 0xFF);
            design.rx__ctl().set<uint8_t>(symbol >> 8);
            card->next_phy_edge += phy_period;
        }
        design.prev_p_phy__clock.set<bool>(false);
        design.phy_clock().set<bool>(phys);
        design.cycle(
            [&] {
                if (phys) {
                    uint16_t ctl = design.tx__ctl().get<uint8_t>();
                    if (ctl) sent[symbols++] = design.tx__data().get<uint8_t>() | ctl << 8;
                    else if (card->sending) sent[symbols++] = 0;
                    card->sending = ctl;
                }
                const uint32_t *dout = words(design.dout());
                if (ours && !std::equal(dout, dout + WORDS, card->watched)) {
                    std::copy_n(dout, WORDS, card->watched);
                    std::copy_n(dout, WORDS, values + WORDS * changes);
                    times[changes++] = card->next_edge;
                }
                led = design.led().get<bool>();
            },
            ours);
        card->next_edge += ours;
    }
    counts[0] = symbols;
    counts[1] = changes;
    return led;
}
