#include "tm_spi.h"

#include <string.h>

#define GIGA 1000000000u

// The number of bits that is nearest to `wanted` nanoseconds and inside `window`, or 0 for none.
static uint32_t bits_for(uint32_t wanted, tm_nanoseconds window, uint64_t hertz) {
    uint64_t fewest = (window.min * hertz + GIGA - 1) / GIGA, most = window.max * hertz / GIGA;
    uint64_t bits = (wanted * hertz + GIGA / 2) / GIGA;
    return (uint32_t)(fewest > most ? 0 : bits < fewest ? fewest : bits > most ? most : bits);
}

bool tm_spi_init(tm_spi *spi, const tm_chip *chip, uint32_t hertz, bool inverter) {
    spi->zero = bits_for(2u * chip->step_ns, chip->zero, hertz);
    spi->one = bits_for(4u * chip->step_ns, chip->one, hertz);
    spi->period = bits_for(7u * chip->step_ns, chip->period, hertz);
    spi->reset = (uint32_t)((uint64_t)chip->reset_us * hertz / 1000000u);
    spi->idles_high = chip->idles_high != inverter;
    return spi->zero && spi->one && spi->one < spi->period;
}

// An idle byte comes first, since many ports stretch their first bit.
size_t tm_spi_size(const tm_spi *spi, size_t size) {
    return 1 + size * spi->period + (spi->reset + 7) / 8;
}

size_t tm_spi_fill(const tm_spi *spi, const uint8_t *frame, size_t size, uint8_t *buffer) {
    memset(buffer, spi->idles_high ? 0xFF : 0x00, tm_spi_size(spi, size));
    uint32_t start = 8;
    for (size_t byte = 0; byte < size; byte++) {
        for (int bit = 7; bit >= 0; bit--, start += spi->period) {
            uint32_t end = start + (frame[byte] >> bit & 1 ? spi->one : spi->zero);
            for (uint32_t at = start; at < end; at++) buffer[at / 8] ^= (uint8_t)(0x80 >> at % 8);
        }
    }
    return tm_spi_size(spi, size);
}
