// Runs on a computer, and prints what the SPI driver would send for red, green and blue.
//
//     cc spi_demo.c tm_spi.c tm_frame.c -o spi_demo && ./spi_demo tm2908 4000000 > buffer

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tm_spi.h"

static const struct {
    const char *name;
    const tm_chip *chip;
} CHIPS[] = {{"tm3905", &tm3905}, {"tm3906b", &tm3906b}, {"tm2908", &tm2908},
             {"tm1906", &tm1906}, {"tm1926", &tm1926},   {"tm1906-high-speed", &tm1906_high_speed}};

static const tm_pixel PIXELS[] = {{0xFFFF, 0, 0}, {0, 0xFFFF, 0}, {0, 0, 0xFFFF}};

// On a microcontroller, this starts a transfer and waits for its end.
static void send(const tm_spi *spi, const uint8_t *frame, size_t size) {
    uint8_t *buffer = malloc(tm_spi_size(spi, size));
    if (buffer && size) fwrite(buffer, 1, tm_spi_fill(spi, frame, size, buffer), stdout);
    free(buffer);
}

int main(int count, char **arguments) {
    const tm_chip *chip = NULL;
    for (size_t n = 0; count == 3 && n < sizeof CHIPS / sizeof *CHIPS; n++)
        if (!strcmp(arguments[1], CHIPS[n].name)) chip = CHIPS[n].chip;
    tm_spi spi;
    if (!chip || !tm_spi_init(&spi, chip, (uint32_t)atol(arguments[2]), false)) {
        fputs(chip ? "that rate does not suit the chip\n" : "usage: spi_demo CHIP HERTZ\n", stderr);
        return 2;
    }
    uint8_t frame[TM_FRAME_BYTES(3)];
    send(&spi, frame, tm_current_frame(chip, 3, 12, frame));
    send(&spi, frame, tm_level_frame(chip, PIXELS, 3, 12, frame));
    return 0;
}
