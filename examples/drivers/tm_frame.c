#include "tm_frame.h"

// TM3905's sheet has no shortest zero and no longest one, so those two limits are our own.
#define TM39 {100, 410}, {650, 1000}, {1250, 2500}, 180, 256, 1, false, false, false

const tm_chip tm3905 = {TM39};
const tm_chip tm3906b = {TM39};
const tm_chip tm2908 = {{200, 280}, {400, 560}, {830, 2500}, 120, 100, 1, false, true, false};
const tm_chip tm1906 = {{150, 450}, {600, 1000}, {1111, 2500}, 175, 500, 4, true, false, true};
const tm_chip tm1906_high_speed = {{50, 250}, {300, 550}, {555, 1250}, 88, 500, 4, true, false, true};
const tm_chip tm1926 = {{150, 450}, {600, 900}, {1111, 2500}, 175, 500, 4, true, false, false};

static unsigned clamp(unsigned value, unsigned low, unsigned high) {
    return value < low ? low : value > high ? high : value;
}

// A chip shows nothing of a word that is not whole.
static size_t whole_chips(const tm_chip *chip, size_t count) {
    return (count + chip->pixels - 1) / chip->pixels * chip->pixels;
}

static uint8_t *put_three(uint8_t *at, uint8_t first, uint8_t second, uint8_t third) {
    at[0] = first, at[1] = second, at[2] = third;
    return at + 3;
}

size_t tm_level_frame(const tm_chip *chip, const tm_pixel *pixels, size_t count,
                      unsigned milliamps, uint8_t *frame) {
    uint8_t *at = frame;
    if (chip->has_header) {
        uint8_t code = (uint8_t)(1 + ((clamp(milliamps, 2, 17) - 2) * 126 + 7) / 15);
        at = put_three(at, 0xFF, 0xFF, 0xFF);  // Normal mode, and then its complement.
        at = put_three(at, 0x00, 0x00, 0x00);
        at = put_three(at, code, code, code);
    }
    for (size_t n = 0; n < whole_chips(chip, count); n++) {
        tm_pixel pixel = {0, 0, 0};
        if (n < count) pixel = pixels[n];
        // A first byte of FF would set currents.
        if (chip->has_current_frames && pixel.red > 0xFEFF) pixel.red = 0xFEFF;
        const uint16_t levels[] = {pixel.red, pixel.green, pixel.blue};
        for (int color = 0; color < 3; color++) {
            *at++ = (uint8_t)(levels[color] >> 8);
            if (chip->has_header) *at++ = (uint8_t)levels[color];
        }
    }
    return (size_t)(at - frame);
}

size_t tm_current_frame(const tm_chip *chip, size_t count, unsigned milliamps, uint8_t *frame) {
    if (!chip->has_current_frames) return 0;
    unsigned code = clamp(milliamps, 10, 41) - 10, codes = code << 11 | code << 6 | code << 1;
    uint8_t *at = frame;
    for (size_t n = 0; n < whole_chips(chip, count); n++)
        at = put_three(at, 0xFF, (uint8_t)(codes >> 8), (uint8_t)codes);
    return (size_t)(at - frame);
}
