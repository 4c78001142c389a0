// A frame as a buffer for SPI, I2S or DMA, whose data pin is the strip's data line.
//
// Send the buffer with the highest bit first and with no gaps, as DMA does. The pin must stay at
// its last level afterwards. Where it falls low instead, TM1906 and TM1926 need an inverter.

#ifndef TM_SPI_H
#define TM_SPI_H

#include "tm_frame.h"

#ifdef __cplusplus
extern "C" {
#endif

// Lengths in bits of SPI.
typedef struct {
    uint32_t zero, one, period, reset;
    bool idles_high;
} tm_spi;

// False if no whole numbers of bits at `hertz` suit the chip. Give the port's true rate, which is
// seldom the one that it was asked for. `inverter` says that one sits between pin and strip.
bool tm_spi_init(tm_spi *spi, const tm_chip *chip, uint32_t hertz, bool inverter);

// The bytes that a frame of `size` bytes takes, with its reset.
size_t tm_spi_size(const tm_spi *spi, size_t size);

// Fills that many bytes of `buffer`, and returns their number.
size_t tm_spi_fill(const tm_spi *spi, const uint8_t *frame, size_t size, uint8_t *buffer);

#ifdef __cplusplus
}
#endif

#endif
