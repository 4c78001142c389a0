// A SPI NOR flash of 64 KiB. It starts in deep power-down, as an iCE40 may leave it. It works on a
// sector or a page a byte at a time, so that the end of the process is like a power cut.

struct Flash {
    static constexpr uint32_t SIZE = 1 << 16, SECTOR = 1 << 12, PAGE = 1 << 8, ID_BYTES = 16;
    static constexpr uint8_t PROGRAM = 0x02, READ = 0x03, STATUS = 0x05, ENABLE = 0x06,
                             ERASE = 0x20, UNIQUE_ID = 0x4B, WAKE = 0xAB;
    uint8_t *bytes = nullptr;
    bool locked = false, cipo = true;

    void cycle(bool select, bool clock, bool copi) {
        if (left) work();
        if (!select) {
            if (bits) finish();
            return;
        }
        if (clock && !clocked) {
            incoming = incoming << 1 | copi;
            if (++bits % 8 == 0) take(bits / 8);
        } else if (clocked && !clock) {
            cipo = outgoing >> (7 - bits % 8) & 1;
        }
        clocked = clock;
    }

  private:
    bool awake = false, enabled = false, clocked = false, erasing = false;
    uint8_t opcode = 0, incoming = 0, outgoing = 0xFF, page[PAGE];
    uint32_t bits = 0, address = 0, target = 0, left = 0;

    void take(uint32_t count) {
        if (count == 1) {
            opcode = (awake || incoming == WAKE) && (!left || incoming == STATUS) ? incoming : 0;
            if (opcode == PROGRAM) std::fill_n(page, PAGE, 0xFF);
        } else if (count <= 4) {
            address = (address << 8 | incoming) % SIZE;
        } else if (opcode == PROGRAM) {
            page[(address + count - 5) % PAGE] = incoming;
        }
        outgoing = 0xFF;
        if (opcode == STATUS) outgoing = (left != 0) | enabled << 1 | (locked ? 0x1C : 0);
        if (opcode == READ && count >= 4) outgoing = bytes[(address + count - 4) % SIZE];
        if (opcode == UNIQUE_ID && count >= 5) outgoing = bytes[SIZE + (count - 5) % ID_BYTES];
    }

    void finish() {
        bool writes = (opcode == ERASE && bits == 32) || (opcode == PROGRAM && bits > 32);
        if (writes && bits % 8 == 0 && enabled && !locked) {
            erasing = opcode == ERASE;
            left = erasing ? SECTOR : PAGE;
            target = address & ~(left - 1);
        }
        awake |= opcode == WAKE;
        enabled = opcode == ENABLE || (enabled && !writes);
        bits = 0, opcode = 0, outgoing = 0xFF, cipo = true, clocked = false;
    }

    void work() {
        left--;
        bytes[target + left] = erasing ? 0xFF : bytes[target + left] & page[left];
    }
};
