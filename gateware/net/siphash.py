"""SipHash-2-4, a keyed hash of 64 bits by Aumasson and Bernstein."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.states import States

_CONSTANTS = b"somepseudorandomlygeneratedbytes"


class SipHash(wiring.Component):
    """The `digest` of the `words` since `clear`, once it is `done`. Bytes count from the lowest.

    The word that is `last` must end in the message's length, as the standard pads it. A word must
    hold until it is taken, which is at the end of its rounds.
    """

    key: In(128)
    clear: In(1)
    words: In(stream.Signature(64))
    last: In(1)
    digest: Out(64)
    done: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        v = [Signal(64, name=f"v{n}", reset_less=True) for n in range(4)]
        half = Signal(3)  # Of a round. Both halves are alike, with the first and third swapped.
        states = States(m, "idle", "compress", "absorb", "finalise", "done")
        word = self.words.payload
        m.d.comb += [self.words.ready.eq(states["absorb"]), self.done.eq(states["done"])]
        m.d.comb += self.digest.eq(v[0] ^ v[1] ^ v[2] ^ v[3])
        with m.If(states["compress"] | states["finalise"]):
            first, second = (v[0] + v[1])[:64], (v[2] + v[3])[:64]
            m.d.sync += [v[0].eq(second), v[2].eq(first.rotate_left(32)), half.eq(half + 1)]
            with m.If(half[0]):
                m.d.sync += [
                    v[1].eq(v[1].rotate_left(17) ^ first),
                    v[3].eq(v[3].rotate_left(21) ^ second),
                ]
            with m.Else():
                m.d.sync += [
                    v[1].eq(v[1].rotate_left(13) ^ first),
                    v[3].eq(v[3].rotate_left(16) ^ second),
                ]
        with states.during("idle"), m.If(self.words.valid):
            m.d.sync += [v[3].eq(v[3] ^ word), half.eq(4)]
            states.go("compress")
        with states.during("compress"), m.If(half.all()):
            states.go("absorb")
        with states.during("absorb"):
            m.d.sync += v[0].eq(v[0] ^ word)
            with m.If(self.last):
                m.d.sync += v[2].eq(v[2] ^ 0xFF)
                states.go("finalise")
            with m.Else():
                states.go("idle")
        with states.during("finalise"), m.If(half.all()):
            states.go("done")
        with states.during("done"), m.If(self.clear):
            states.go("idle")
        with m.If(self.clear):
            constants = [int.from_bytes(_CONSTANTS[at : at + 8]) for at in range(0, 32, 8)]
            m.d.sync += Cat(v).eq(
                Cat(self.key.word_select(n % 2, 64) ^ c for n, c in enumerate(constants))
            )
        return m
