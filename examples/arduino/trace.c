// Runs firmware for an Arduino Uno in simavr, and prints one pin as a VCD file.

#include <stdio.h>
#include <stdlib.h>

#include <simavr/avr_ioport.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#define CLOCK 16000000

static avr_t *avr;
static FILE *vcd;

static void stamp(void) { fprintf(vcd, "#%llu\n", avr->cycle * (1000000000000ull / CLOCK)); }

static void changed(avr_irq_t *pin, uint32_t level, void *unused) {
    stamp();
    fprintf(vcd, "%u!\n", level & 1);
}

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    if (count != 5 || elf_read_firmware(arguments[1], &firmware) ||
        !(vcd = fopen(arguments[4], "w"))) {
        fputs("usage: trace FIRMWARE.elf PIN MILLISECONDS OUT.vcd, with a pin like D6\n", stderr);
        return 2;
    }
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = CLOCK;
    avr_load_firmware(avr, &firmware);
    const char *pin = arguments[2];
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(pin[0]), pin[1] - '0'),
                            changed, NULL);

    fprintf(vcd, "$timescale 1ps $end\n$var wire 1 ! %s $end\n$enddefinitions $end\n", pin);
    while (avr->cycle < atof(arguments[3]) * CLOCK / 1000 && avr_run(avr) < cpu_Done) {
    }
    stamp();
    return fclose(vcd) != 0;
}
