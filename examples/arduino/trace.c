// Runs firmware for an Arduino Uno in simavr, and prints one pin as a VCD file.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_ioport.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#define CLOCK 16000000

enum { SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E, SPE = 0x40, DORD = 0x20, SPIF = 0x80 };

static FILE *vcd;
static avr_cycle_count_t latest;
static int is_mosi;

static void stamp(avr_cycle_count_t cycle) {
    latest = cycle > latest ? cycle : latest;
    fprintf(vcd, "#%llu\n", latest * (1000000000000ull / CLOCK));
}

static void changed(avr_irq_t *pin, uint32_t level, void *machine) {
    avr_t *avr = machine;
    if (is_mosi && avr->data[SPCR] & SPE) return;
    stamp(avr->cycle);
    fprintf(vcd, "%u!\n", level & 1);
}

static avr_cycle_count_t spi_done(avr_t *avr, avr_cycle_count_t now, void *unused) {
    avr->data[SPSR] |= SPIF;
    return 0;
}

// simavr's own SPI takes 100 us for any byte, and moves no pin. This one raises no interrupt.
static void spi_write(avr_t *avr, avr_io_addr_t address, uint8_t byte, void *unused) {
    static const int dividers[] = {4, 16, 64, 128};
    int cycles = dividers[avr->data[SPCR] & 3] >> (avr->data[SPSR] & 1);
    for (int bit = 0; is_mosi && bit < 8; bit++) {
        stamp(avr->cycle + bit * cycles);
        fprintf(vcd, "%u!\n", byte >> (avr->data[SPCR] & DORD ? bit : 7 - bit) & 1);
    }
    avr->data[SPSR] &= ~SPIF;
    avr_cycle_timer_register(avr, 8 * cycles, spi_done, NULL);
}

// A port and a bit, such as D6, from that or from the number that is printed on the board.
static int read_pin(const char *name, char pin[3]) {
    int number = atoi(name + (name[0] == 'A')) + 14 * (name[0] == 'A');
    if (strlen(name) == 2 && strchr("BCD", name[0]) && strchr("01234567", name[1]))
        return sprintf(pin, "%s", name);
    if (!name[0] || strspn(name, "A0123456789") != strlen(name) || number > 19) return 0;
    pin[0] = number < 8 ? 'D' : number < 14 ? 'B' : 'C';
    pin[1] = '0' + number - (number < 8 ? 0 : number < 14 ? 8 : 14);
    return 1;
}

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    char pin[3] = "";
    if (count != 5 || !read_pin(arguments[2], pin) || elf_read_firmware(arguments[1], &firmware) ||
        !(vcd = fopen(arguments[4], "w"))) {
        fputs("usage: trace FIRMWARE.elf PIN MILLISECONDS OUT.vcd, with a pin like 11, A0 or B3\n",
              stderr);
        return 2;
    }
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = CLOCK;
    avr_load_firmware(avr, &firmware);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(pin[0]), pin[1] - '0'),
                            changed, avr);
    is_mosi = !strcmp(pin, "B3");
    avr->io[AVR_DATA_TO_IO(SPDR)].w.c = spi_write;

    fprintf(vcd, "$timescale 1ps $end\n$var wire 1 ! %s $end\n$enddefinitions $end\n", pin);
    while (avr->cycle < atof(arguments[3]) * CLOCK / 1000 && avr_run(avr) < cpu_Done) {
    }
    stamp(avr->cycle);
    return fclose(vcd) != 0;
}
