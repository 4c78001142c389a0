# Compiles a sketch for the Uno, runs it in simavr, and records a pin.
# Debian: apt install make gcc gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev

SKETCH = tm1926
PIN = D6
MILLISECONDS = 8
ARDUINO = /usr/share/arduino/hardware/arduino/avr

CORE = $(ARDUINO)/cores/arduino
FLAGS = -Os -mmcu=atmega328p -DF_CPU=16000000L -I$(CORE) -I$(ARDUINO)/variants/standard \
	-DDECIMAL_DIG=9 -ffunction-sections -Wl,--gc-sections

$(SKETCH).vcd: $(SKETCH).elf trace
	./trace $< $(PIN) $(MILLISECONDS) $@

%.elf: %.ino
	avr-gcc $(FLAGS) -c -o $*.o -include Arduino.h -x c++ $<
	avr-gcc $(FLAGS) -o $@ $*.o $(addprefix $(CORE)/,main.cpp wiring.c wiring_digital.c hooks.c)

trace: trace.c
	$(CC) -O -o $@ $< -lsimavr -lelf
