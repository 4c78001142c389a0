// Drives two TM1926 from pin 6 of an Arduino Uno. The line idles high, and a bit is a low pulse.

const uint8_t PIN = 6;  // Bit 6 of port D.
const uint8_t PIXELS = 8;
uint8_t levels[PIXELS][3];

// At 16 MHz, a zero is 5 cycles low and a one is 12. The loop brings a bit to 20 or more.
static void send_byte(uint8_t value) {
    for (uint8_t bit = 0; bit < 8; bit++, value <<= 1) {
        asm volatile(
            "cbi %[port], %[pin] \n .rept 2 \n nop \n .endr \n"
            "sbrs %[value], 7 \n sbi %[port], %[pin] \n .rept 6 \n nop \n .endr \n"
            "sbi %[port], %[pin] \n .rept 2 \n nop \n .endr \n"
            :
            : [port] "I"(_SFR_IO_ADDR(PORTD)), [pin] "I"(PIN), [value] "r"(value));
    }
}

static void show() {
    noInterrupts();  // An interrupt inside a pulse would turn a zero into a one.
    for (uint8_t pixel = 0; pixel < PIXELS; pixel++)
        for (uint8_t color = 0; color < 3; color++) send_byte(levels[pixel][color]);
    interrupts();
}

void setup() {
    digitalWrite(PIN, HIGH);
    pinMode(PIN, OUTPUT);
    for (uint8_t pixel = 0; pixel < PIXELS; pixel++) levels[pixel][pixel % 3] = 255 - 16 * pixel;
}

// With no frame for 0.6 s the chips would start their demo pattern, so keep sending.
void loop() {
    delay(2);
    show();
}
