#include "tm_pico.h"

#include "hardware/clocks.h"
#include "hardware/gpio.h"
#include "hardware/sync.h"
#include "pico/time.h"
#include "tm_pico.pio.h"

#define LAST_BYTE_US 12  // What is still to be sent when the FIFO has become empty.

tm_pico tm_pico_open(const tm_chip *chip, PIO pio, uint pin) {
    tm_pico strip = {chip, pio, (uint)pio_claim_unused_sm(pio, true)};
    uint offset = (uint)pio_add_program(pio, &tm_pico_program);
    pio_sm_config config = tm_pico_program_get_default_config(offset);
    sm_config_set_set_pins(&config, pin, 1);
    sm_config_set_out_pins(&config, pin, 1);
    sm_config_set_out_shift(&config, false, false, 32);
    sm_config_set_clkdiv(&config, (float)clock_get_hz(clk_sys) * chip->step_ns / 1e9f);

    pio_gpio_init(pio, pin);  // This clears the inversion, so it comes first.
    gpio_set_outover(pin, chip->idles_high ? GPIO_OVERRIDE_INVERT : GPIO_OVERRIDE_NORMAL);
    pio_sm_set_consecutive_pindirs(pio, strip.machine, pin, 1, true);
    pio_sm_init(pio, strip.machine, offset, &config);
    pio_sm_set_enabled(pio, strip.machine, true);
    sleep_us(chip->reset_us);
    return strip;
}

void tm_pico_send(const tm_pico *strip, const uint8_t *frame, size_t size) {
    uint32_t interrupts = save_and_disable_interrupts();
    for (size_t n = 0; n < size; n++)
        pio_sm_put_blocking(strip->pio, strip->machine, (uint32_t)frame[n] << 24);
    restore_interrupts(interrupts);
    while (!pio_sm_is_tx_fifo_empty(strip->pio, strip->machine)) {
    }
    sleep_us(LAST_BYTE_US + strip->chip->reset_us);
}
