// A strip on one pin of a Raspberry Pi Pico, through a state machine of its PIO. In CMakeLists.txt:
//
//     target_sources(app PRIVATE tm_pico.c tm_frame.c)
//     pico_generate_pio_header(app ${CMAKE_CURRENT_LIST_DIR}/tm_pico.pio)
//     target_link_libraries(app pico_stdlib hardware_pio)

#ifndef TM_PICO_H
#define TM_PICO_H

#include "hardware/pio.h"
#include "tm_frame.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const tm_chip *chip;
    PIO pio;
    uint machine;
} tm_pico;

// Takes a free state machine of `pio`. Call it once the system clock is set, at 100 MHz or more.
tm_pico tm_pico_open(const tm_chip *chip, PIO pio, uint pin);

// Returns once the chips show the frame. Interrupts are off while it is sent, as a long one would
// end it early. Where that will not do, let DMA write the frame's bytes to the FIFO.
void tm_pico_send(const tm_pico *strip, const uint8_t *frame, size_t size);

#ifdef __cplusplus
}
#endif

#endif
