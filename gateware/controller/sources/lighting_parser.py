"""The serial protocols of lighting software: Adalight, its AWA variant, and TPM2."""

import functools

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.states import States
from tmled.gateware.controller.signatures import ByteFrames
from tmled.gateware.controller.sources.awa_sums import AwaSums
from tmled.gateware.serial.packets import spot
from tmled.gateware.serial.uart import RECEIVED_BYTES

_TPM2_START = b"\xc9\xda"
_TPM2_END = 0x36


class LightingParser(wiring.Component):
    """Finds frames of 8-bit levels in `received`, whose bytes are at least 12 cycles apart.

    A frame that is damaged or cut short is not committed, and gives a strobe on `rejected`.
    `stalled` says that the line has been silent for long, and `foreign` that its bytes are another
    protocol's; either ends an open frame.

    Headers are looked for all the time, so a frame that lost bytes does not cost the next one.
    Inside a frame, though, pixels that look like a header stay pixels, unless they repeat the
    frame's own header or the last good frame's, or the frame is TPM2 that began amid noise, which
    its short header may be.

    AWA with the header `AwA` has four bytes after its pixels, which calibrate a white LED. They
    are checked like the pixels, and not used.

    LedFx announces one pixel more than it sends. So an Adalight frame that lacks exactly one pixel
    when the line stalls, or when the next header comes, is good.
    """

    received: In(RECEIVED_BYTES)
    stalled: In(1)
    foreign: In(1)
    frame: Out(ByteFrames.signature)
    rejected: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        frame, valid = self.frame, self.received.valid

        registered = functools.partial(delayed, m, cycles=1, name="registered")
        history = functools.partial(self._history, m)

        # Bytes are far apart, so each is worked on in steps, of which none has much logic.
        step = Signal(9)
        m.d.sync += step.eq(Cat(valid, step))
        take, begin, stored = step[4], step[6], step[8]

        byte = frame.data
        previous = Signal(8)
        earlier = Signal(8)
        outside = Signal(5)  # A one for each byte since a frame ended well, or the line stalled.
        with m.If(valid):
            m.d.sync += [earlier.eq(previous), previous.eq(byte), byte.eq(self.received.payload)]
        with m.If(step[1]):
            m.d.sync += outside.eq(Cat(1, outside))
        ada, awa, calibrated = history(b"Ada"), history(b"Awa", b"AwA"), history(b"AwA")
        tpm2 = history(_TPM2_START, length=3)

        is_awa = Signal()
        is_tpm2 = Signal()
        amid_noise = Signal()
        has_pixels = Signal()
        announced = Signal(16)
        trusted = Signal(18)  # The last good Adalight frame's count, its `is_awa`, and a 1.
        left = Signal(16)  # Adalight: pixels after this one. TPM2: bytes, with this one.
        color = Signal(3)  # One-hot.

        count_checks = registered((byte ^ previous ^ earlier) == 0x55)
        ada_header = registered((ada[3] | awa[3]) & count_checks)
        tpm2_header = registered(tpm2[2] & outside[3] & registered(Cat(byte, previous).any()))
        same_count = registered(Cat(previous, earlier) == announced)
        # A damaged header may pass its check by chance, and announce a frame of any length.
        is_trusted = registered(Cat(previous, earlier, awa[3], 1) == trusted)
        repeats = same_count & (awa[3] == is_awa) | is_trusted
        may_interrupt = registered(Mux(is_tpm2, amid_noise, repeats))
        with m.If(frame.commit & ~is_tpm2):
            m.d.sync += trusted.eq(Cat(announced, is_awa, 1))
        interrupt = registered(step[2] & ada_header & may_interrupt)
        on_last = registered(left == is_tpm2)
        lacks_one_pixel = registered(on_last & color[0] & has_pixels & ~is_awa & ~is_tpm2)
        completes = registered(on_last & (color[2] | is_tpm2))
        ends_like_a_header = registered(ada[0] | awa[0])
        cut_off = registered(self.stalled | self.foreign)

        # One-hot: which of AWA's four calibration bytes and three check bytes is next.
        trailer = Signal(7)
        calibrating = registered(trailer[:4].any())
        summing, as_expected = self._check_trailer(m, trailer, calibrating, is_tpm2)

        m.d.sync += [frame.start.eq(0), frame.valid.eq(0), frame.commit.eq(0), frame.trim.eq(0)]
        m.d.sync += self.rejected.eq(0)
        ended = Signal()  # A frame's last byte has come.
        m.d.sync += ended.eq(0)

        with m.If(frame.start):
            m.d.sync += [is_awa.eq(ada_header & awa[3]), is_tpm2.eq(~ada_header)]
            m.d.sync += [amid_noise.eq(outside[4]), has_pixels.eq(0), color.eq(1)]
            m.d.sync += trailer.eq(Mux(ada_header, Mux(calibrated[3], 1, 1 << 4), 1 << 6))
            m.d.sync += announced.eq(Cat(previous, earlier))
            m.d.sync += left.eq(Mux(ada_header, Cat(previous, earlier), Cat(byte, previous)))
        with m.Elif(frame.valid):
            m.d.sync += [color.eq(color.rotate_left(1)), has_pixels.eq(1)]
            with m.If(color[2] | is_tpm2):
                m.d.sync += left.eq(left - 1)
        with m.Elif(cut_off | ended):
            m.d.sync += outside.eq(0)

        states = States(m, "between", "pixels", "last", "in_doubt", "trailer")
        m.d.sync += summing.eq(take & (states["pixels"] | states["trailer"] & calibrating))
        with states.during("between"), m.If(begin & (ada_header | tpm2_header) & ~cut_off):
            m.d.sync += frame.start.eq(1)
            states.go("pixels")
        with states.during("pixels"):
            with m.If(cut_off | interrupt):
                good = cut_off & lacks_one_pixel
                m.d.sync += [frame.commit.eq(good), self.rejected.eq(~good)]
                states.go("between")
            with m.Elif(take):
                m.d.sync += frame.valid.eq(1)
                with m.If(completes):
                    states.go("last")
        with states.during("last"), m.If(stored):
            m.d.sync += ended.eq(~is_awa & ~is_tpm2)
            with m.If(is_awa | is_tpm2):
                states.go("trailer")
            with m.Elif(ends_like_a_header):
                states.go("in_doubt")
            with m.Else():
                m.d.sync += frame.commit.eq(1)
                states.go("between")
        # Three more bytes tell whether the last pixel was the start of a header.
        with states.during("in_doubt"), m.If(cut_off | take & outside[2]):
            m.d.sync += [frame.commit.eq(1), frame.trim.eq(ada_header & ~cut_off)]
            states.go("between")
        with states.during("trailer"):
            with m.If(cut_off | interrupt | take & ~as_expected):
                m.d.sync += self.rejected.eq(1)
                states.go("between")
            with m.Elif(take):
                m.d.sync += trailer.eq(trailer << 1)
                with m.If(trailer[6]):
                    m.d.sync += [frame.commit.eq(1), ended.eq(1)]
                    states.go("between")
        return m

    def _history(self, m: Module, *texts: bytes, length: int = 4) -> Value:
        """Bit n says that one of `texts` ended n bytes ago."""
        received = self.received
        now = Cat(spot(m, text, received.payload, received.valid) for text in texts).any()
        before = Signal(length - 1)
        with m.If(received.valid):
            m.d.sync += before.eq(Cat(now, before))
        return Cat(now, before)

    def _check_trailer(
        self, m: Module, trailer: Value, calibrating: Value, is_tpm2: Value
    ) -> tuple[Signal, Value]:
        """The strobe that adds a byte to AWA's sums, and whether the byte suits `trailer`."""
        byte = self.frame.data
        m.submodules.sums = sums = AwaSums()
        m.d.comb += [sums.clear.eq(self.frame.start), sums.data.eq(byte)]
        check = Mux(trailer[4], sums.first, Mux(trailer[5], sums.second, sums.third))
        expected = delayed(m, Mux(is_tpm2, _TPM2_END, delayed(m, check, 1, "check")), 1, "expected")
        return sums.valid, delayed(m, (expected == byte) | calibrating, 1, "as_expected")
