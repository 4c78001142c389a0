// As much of the Pico's SDK as examples/drivers/tm_pico.c calls. Each call prints what it was given.

#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

typedef unsigned uint;
typedef int PIO, pio_sm_config;
enum { clk_sys, tm_pico_program, GPIO_OVERRIDE_NORMAL = 0, GPIO_OVERRIDE_INVERT };

#define TELL(name, value) printf(name " %f\n", (double)(value))

#define clock_get_hz(clock) atol(getenv("SYSTEM_CLOCK"))
#define pio_claim_unused_sm(pio, required) 2
#define pio_add_program(pio, program) 0
#define tm_pico_program_get_default_config(offset) 0
#define sm_config_set_set_pins(config, pin, count) TELL("set_base", pin)
#define sm_config_set_out_pins(config, pin, count) TELL("out_base", pin)
#define sm_config_set_out_shift(config, right, pull, bits) (TELL("right", right), TELL("pull", pull))
#define sm_config_set_clkdiv(config, divider) TELL("divider", divider)
#define pio_gpio_init(pio, pin) TELL("invert", 0)
#define gpio_set_outover(pin, value) TELL("invert", value)
#define pio_sm_set_consecutive_pindirs(pio, machine, pin, count, out) TELL("outputs", out << pin)
#define pio_sm_init(pio, machine, offset, config) TELL("enabled", 0)
#define pio_sm_set_enabled(pio, machine, on) TELL("enabled", on)
#define pio_sm_put_blocking(pio, machine, word) TELL("put", word)
#define pio_sm_is_tx_fifo_empty(pio, machine) true
#define save_and_disable_interrupts() 0
#define restore_interrupts(saved)
#define sleep_us(time) TELL("sleep", time)
