// Frames for TM3905, TM3906B, TM2908, TM1906 and TM1926, as bytes. Plain C99, with no allocation.

#ifndef TM_FRAME_H
#define TM_FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    uint16_t min, max;
} tm_nanoseconds;

typedef struct {
    tm_nanoseconds zero, one, period;
    uint16_t step_ns;  // Two of these make a good zero, four a one, and seven a bit.
    uint16_t reset_us;
    uint8_t pixels;  // On one chip.
    bool idles_high;
    bool has_header;  // Such a chip also has levels of 16 bits.
    bool has_current_frames;
} tm_chip;

extern const tm_chip tm3905, tm3906b, tm2908, tm1906, tm1906_high_speed, tm1926;

// Levels go from 0 to 65535. A chip of 8 bits takes the upper byte.
typedef struct {
    uint16_t red, green, blue;
} tm_pixel;

// Room for a frame of that many pixels, on any of the chips.
#define TM_FRAME_BYTES(pixels) (9 + 6 * (size_t)(pixels))

// Both write a frame and return its size. `milliamps` is brought into the chip's range, and
// ignored where the current is fixed.
size_t tm_level_frame(const tm_chip *chip, const tm_pixel *pixels, size_t count,
                      unsigned milliamps, uint8_t *frame);

// TM1906 gets its currents in a frame of their own: send one about twice a second, so that a chip
// which has lost power gets them back. For the other chips the size is 0.
size_t tm_current_frame(const tm_chip *chip, size_t count, unsigned milliamps, uint8_t *frame);

#ifdef __cplusplus
}
#endif

#endif
