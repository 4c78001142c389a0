"""An LFE5U-25F with a flash behind it, as the real openFPGALoader sees them through JTAG.

It is served on loopback as a Xilinx Virtual Cable, which carries vectors of TMS and TDI.
"""

import contextlib
import socket
import threading

import numpy as np

IDCODE = 0x41111043
PROTECTED = 0b11100

# IEEE 1149.1: the next state for TMS low and high.
_NEXT = {"reset": ("idle", "reset"), "idle": ("idle", "select_dr")}
for r, after in (("dr", "select_ir"), ("ir", "reset")):
    _NEXT |= {
        f"select_{r}": (f"capture_{r}", after),
        f"capture_{r}": (f"shift_{r}", f"exit1_{r}"),
        f"shift_{r}": (f"shift_{r}", f"exit1_{r}"),
        f"exit1_{r}": (f"pause_{r}", f"update_{r}"),
        f"pause_{r}": (f"pause_{r}", f"exit2_{r}"),
        f"exit2_{r}": (f"shift_{r}", f"update_{r}"),
        f"update_{r}": ("idle", "select_dr"),
    }


def ecp5_bitstream(part="LFE5U-25F-6CABGA381", usercode=b"tmld", filler=b"\x55"):
    """The commands that stand around a bitstream's frames."""
    comment = f"Part: {part}\0".encode() if part else b""
    start = bytes.fromhex(f"ffffffbdb3 ffffffff 3b000000 e2000000 {IDCODE:08x} 82918000")
    end = bytes.fromhex("c2800000") + usercode + bytes.fromhex("8888 5e000000 ffffffff")
    return b"\xff\0" + comment + start + filler * 1000 + end


def _bits(data, order="little"):
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder=order)


class Card:
    def __init__(self, flash, *, flaky=False):
        self.flash, self.status, self.flaky = bytearray(flash), PROTECTED, flaky
        self._state, self._instruction, self._fpga = "reset", 0xE0, 0
        self._heard, self._count, self._reads = [], 0, 0

    def _answer(self, count):
        """The next bits out of the data register."""
        start = self._count - count
        if self._instruction != 0x3A:
            value = {0xE0: IDCODE, 0x3C: self._fpga}.get(self._instruction, 0)
            register = np.concatenate([_bits(value.to_bytes(4, "little")), *self._heard])
            return register[start : self._count]
        command = np.packbits(np.concatenate(self._heard[:40])[:32]).tobytes()
        first, size = start // 8, count // 8 + 2
        if command[0] == 0x03:
            address = int.from_bytes(command[1:]) + first - 4
            reply = bytes(max(0, -address)) + self.flash[max(0, address) : address + size]
        elif command[0] == 0x9F:
            reply = bytes.fromhex("00 c84015 0000")[first:]  # A GD25Q16.
        else:
            reply = bytes([self.status]) * size
        return _bits(bytes(reply).ljust(size, b"\0"), "big")[start % 8 :][:count]

    def _finish(self):
        """A register has been shifted."""
        heard = np.concatenate(self._heard)
        if self._state == "update_ir":
            self._instruction = int(np.packbits(heard[-8:], bitorder="little")[0])
            starts = bytes.fromhex("bdb3") in self.flash[:256]
            self._fpga = {0xC6: 1 << 9, 0x26: 0, 0x79: starts << 8}.get(
                self._instruction, self._fpga
            )
        elif self._instruction == 0x3A:
            data = np.packbits(heard).tobytes()
            command, at = data[0], int.from_bytes(data[1:4])
            writable = self.status & (PROTECTED | 2) == 2
            if command == 0x06:
                self.status |= 2
            elif command == 0x01 and self.status & 2:
                self.status = data[1] & ~3
            elif command in (0x20, 0xD8) and writable:
                size = 1 << (12 if command == 0x20 else 16)
                self.flash[at : at + size] = b"\xff" * size
            elif command == 0x02 and writable:
                for address, byte in enumerate(data[4:], at):
                    self.flash[address] &= byte
            elif command == 0x03 and self.flaky:
                self.flash[-1] += 1
            if command in (0x02, 0x20, 0xD8):
                self.status &= ~2

    def shift(self, tms, tdi):
        tdo, at = np.zeros_like(tdi), 0
        while at < len(tms):
            state, end = self._state, at + 1
            if _NEXT[state][0] == state:  # It stays until TMS rises.
                end = at + int(np.argmax(np.append(tms[at:], 1))) + 1
                end = min(end, len(tms))
            if state.startswith("capture"):
                self._heard, self._count = [], 0
            elif state.startswith("shift"):
                self._heard.append(tdi[at:end])
                self._count += end - at
                if state == "shift_dr":
                    tdo[at:end] = self._answer(end - at)
            self._state, at = _NEXT[state][tms[end - 1]], end
            if self._state == "reset":
                self._instruction = 0xE0
            elif self._state.startswith("update") and self._heard:
                self._finish()
        return tdo

    def _talk(self, connection):
        with connection, connection.makefile("rb") as requests:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while request := requests.read(6):
                if request == b"getinf":
                    requests.read(2)
                    connection.sendall(b"xvcServer_v1.0:16384\n\0")
                elif request == b"settck":
                    connection.sendall(requests.read(5)[1:])
                else:
                    count = int.from_bytes(requests.read(4), "little")
                    tms, tdi = (_bits(requests.read(-(-count // 8)))[:count] for _ in "12")
                    tdo = np.packbits(self.shift(tms, tdi), bitorder="little")
                    connection.sendall(tdo.tobytes())

    @contextlib.contextmanager
    def serving(self):
        """Yields its port."""

        def serve():
            with contextlib.suppress(OSError):
                while True:
                    self._talk(server.accept()[0])

        with socket.create_server(("127.0.0.1", 0)) as server:
            threading.Thread(target=serve, daemon=True).start()
            yield server.getsockname()[1]
            server.shutdown(socket.SHUT_RDWR)
