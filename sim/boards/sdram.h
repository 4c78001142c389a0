// An SDRAM of 32 bits at its pins, which objects to all that its datasheet forbids. sdram.py has the
// figures, and says what each objection means. A cycle's pins are those that the FPGA's registers
// take at its end, and `captured` is what its input registers then hold.

#include <cstdint>
#include <vector>

struct Sdram {
    // In nanoseconds, but for the last two.
    struct Figures {
        double period, power_up, rcd, rp, ras, ras_max, rc, rfc, rrd, refresh_interval, wr, mrd;
    } figures{};
    enum Objection {
        NONE, POWER_UP, FIRST_PRECHARGE, FIRST_REFRESHES, NO_MODE, BAD_MODE, MRD, RFC, RP, RC, RRD,
        RCD, RAS, RAS_MAX, WR, ROW_OPEN, ROW_CLOSED, AUTO_PRECHARGE, REFRESH_LATE, BUS_CLASH, NO_DATA
    };
    enum Command { SET_MODE, REFRESH, PRECHARGE, ACTIVATE, WRITE, READ, STOP, NOTHING };
    static constexpr int BANKS = 2, ROWS = 2048, COLUMNS = 256, CAS_LATENCY = 2, POSTPONED = 7;
    static constexpr double LONG_AGO = -1e9;

    // The first objection and its cycle, and how many cycles have carried data.
    uint64_t objection = NONE, objected_at = 0, transfers = 0, now = 0;
    // Faults to plant: data bits that read as 0, address bits that stay 0, and cycles that data is late.
    uint32_t dead_data = 0, dead_address = 0, lateness = 0;
    uint32_t captured = 0;

    void cycle(int command, int bank, int address, bool drives, uint32_t written) {
        now++;
        // The chip drives from a cycle before its data is due, and lets go a little after.
        object(drives && now - read_at <= CAS_LATENCY + 1, BUS_CLASH);
        junk = junk * 1664525 + 1013904223;
        captured = now - read_at > 8 ? junk : bus[(now - CAS_LATENCY - 1 - lateness) % 8] & ~dead_data;
        bus[now % 8] = junk;
        if (now % 64 == 0 && has_mode) watch();
        if (command != NOTHING) obey(command, banks[bank], bank, address & ~dead_address, drives, written);
    }

  private:
    struct Bank {
        bool is_open = false;
        int row = 0;
        double activated = LONG_AGO, precharged = LONG_AGO, written = LONG_AGO;
    } banks[BANKS];
    std::vector<uint32_t> cells = std::vector<uint32_t>(BANKS * ROWS * COLUMNS, 0x5EED5EED);
    uint32_t bus[8] = {}, junk = 1;
    uint64_t read_at = -100;
    int refreshes = 0;
    bool precharged = false, has_mode = false;
    double refreshed = LONG_AGO, mode_set = LONG_AGO, activated = LONG_AGO, refresh_due = 0;

    void object(bool applies, Objection which) {
        if (applies && !objection) objection = which, objected_at = now;
    }

    double since(double cycle) const { return (now - cycle) * figures.period; }

    void watch() {
        object(now * figures.period > refresh_due + POSTPONED * figures.refresh_interval, REFRESH_LATE);
        for (Bank &bank : banks) object(bank.is_open && since(bank.activated) > figures.ras_max, RAS_MAX);
    }

    void obey(int command, Bank &bank, int number, int address, bool drives, uint32_t written) {
        bool all = address >> 10 & 1;
        object(since(0) < figures.power_up, POWER_UP);
        object(!precharged && !(command == PRECHARGE && all), FIRST_PRECHARGE);
        object(now - mode_set < figures.mrd, MRD);
        object(since(refreshed) < figures.rfc, RFC);
        if (command == PRECHARGE) {
            for (Bank &each : banks) {
                if (!all && &each != &bank) continue;
                object(each.is_open && since(each.activated) < figures.ras, RAS);
                object(now - each.written < figures.wr, WR);
                each.is_open = false, each.precharged = now;
            }
            precharged = true;
        } else if (command == REFRESH || command == SET_MODE) {
            for (Bank &each : banks) {
                object(each.is_open, ROW_OPEN);
                object(since(each.precharged) < figures.rp, RP);
            }
            double time = now * figures.period;
            if (command == REFRESH) {
                refreshes++, refreshed = now;
                refresh_due = std::min(refresh_due, time) + figures.refresh_interval;
            } else {
                object(address != CAS_LATENCY << 4 || number, BAD_MODE);
                has_mode = true, mode_set = now, refresh_due = time + figures.refresh_interval;
            }
        } else if (command == ACTIVATE) {
            object(refreshes < 8, FIRST_REFRESHES);
            object(!has_mode, NO_MODE);
            object(bank.is_open, ROW_OPEN);
            object(since(bank.precharged) < figures.rp, RP);
            object(since(bank.activated) < figures.rc, RC);
            object(since(activated) < figures.rrd, RRD);
            bank.is_open = true, bank.row = address, activated = bank.activated = now;
        } else if (command != STOP) {
            object(!bank.is_open, ROW_CLOSED);
            object(since(bank.activated) < figures.rcd, RCD);
            object(all, AUTO_PRECHARGE);
            object(command == WRITE && !drives, NO_DATA);
            uint32_t &cell = cells[(bank.row * BANKS + number) * COLUMNS + address % COLUMNS];
            if (command == WRITE) cell = written, bank.written = now;
            else bus[now % 8] = cell, read_at = now;
            transfers++;
        }
    }
};
