# Compiles a sketch for the Uno, runs it in simavr, and records a pin in NAME.vcd.
# Debian: apt install make gcc gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev
#
#     make SKETCH=~/Arduino/comet/comet.ino PIN=11 MILLISECONDS=100

SKETCH = tm1926
PIN = D6
MILLISECONDS = 8
ARDUINO = /usr/share/arduino/hardware/arduino/avr
LIBRARIES = $(HOME)/Arduino/libraries

MAIN := $(abspath $(wildcard $(SKETCH:.ino=).ino $(SKETCH)/$(notdir $(SKETCH:/=)).ino))
ifneq ($(words $(MAIN)),1)
$(error there is no sketch $(SKETCH); give the path of its .ino file, with no spaces in it)
endif
NAME := $(basename $(notdir $(MAIN)))
FOLDER := $(dir $(MAIN))
# A sketch in a folder of its own name also has the other files there.
OWN := $(if $(filter %/$(NAME)/,$(FOLDER)),$(wildcard $(FOLDER)*))
TABS := $(MAIN) $(filter-out $(MAIN),$(filter %.ino,$(OWN)))

# The core's libraries, and those of the user's that the sketch names.
HEADERS := $(shell sed -n 's/^[ \t]*.include *[<"]\(.*\)[>"].*/\1/p' $(TABS) $(filter %.h %.cpp,$(OWN)))
NAMED := $(sort $(dir $(foreach h,$(HEADERS),$(wildcard $(LIBRARIES)/*/$h $(LIBRARIES)/*/src/$h))))
ROOTS := $(ARDUINO)/cores/arduino $(wildcard $(ARDUINO)/libraries/*/src) $(NAMED:/=)
SOURCES := $(shell find $(ROOTS) \( -name examples -o -name extras -o -name 'test*' \) -prune \
	-o \( -name '*.c' -o -name '*.cpp' -o -name '*.S' \) -print)

AVR = avr-gcc -Os -w -mmcu=atmega328p -ffunction-sections -fdata-sections -DDECIMAL_DIG=9 \
	-DF_CPU=16000000L -DARDUINO=10819 -DARDUINO_AVR_UNO -DARDUINO_ARCH_AVR \
	$(addprefix -I,$(FOLDER) $(ROOTS) $(ARDUINO)/variants/standard)
CPLUSPLUS = -std=gnu++11 -fpermissive -fno-exceptions -fno-threadsafe-statics

# The sketch, the pin or the time may be another one, so these are always made.
.PHONY: $(NAME).vcd build/$(NAME).elf
$(NAME).vcd: build/$(NAME).elf build/trace
	build/trace $< $(PIN) $(MILLISECONDS) $@

# From an archive, only what the sketch uses is linked, and that goes for interrupts too.
build/$(NAME).elf: $(patsubst %,build/%.o,$(abspath $(SOURCES)))
	awk -f prototypes.awk $(TABS) > build/$(NAME).cpp
	$(RM) build/libraries.a && avr-ar rcs build/libraries.a $(filter build/%.o,$^)
	$(AVR) $(CPLUSPLUS) -Wl,--gc-sections -o $@ build/$(NAME).cpp $(filter %.c %.cpp,$(OWN)) \
		build/libraries.a -lm

.SILENT: $(patsubst %,build/%.o,$(abspath $(SOURCES))) build/$(NAME).elf
build/%.o: /%
	mkdir -p $(@D) && $(AVR) $(if $(filter %.cpp,$<),$(CPLUSPLUS),-std=gnu11) -c -o $@ $<

build/trace: trace.c
	mkdir -p build && $(CC) -O -o $@ $< -lsimavr -lelf
