"""From the PHY's receive lines to the octets of frames."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.part import Part
from tmled.gateware.ethernet.signatures import OCTETS, REST_CYCLES, RGMII, staged

START_OF_FRAME = 0xD5


class Deframer(Part):
    """A cycle of `eth` has an octet if the link is `gigabit`, and otherwise half of one.

    `link` is what the PHY says between frames, if it says anything.
    """

    def __init__(self) -> None:
        super().__init__({"rx": In(RGMII), "gigabit": In(1), "octets": Out(OCTETS), "link": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pins, ctl = staged(m, self.rx.data, "pins"), staged(m, self.rx.ctl, "ctl")
        with m.If(ctl == 0):
            m.d.eth += self.link.eq(pins[0])
        latest = Signal(8)
        m.d.eth += latest.eq(Mux(self.gigabit, pins, Cat(latest[4:], pins[:4])))
        carrier = staged(m, ctl[0], "carrier", 2)
        fault = staged(m, ctl[0] & ~ctl[1], "fault", 2)
        starts = staged(m, latest == START_OF_FRAME, "starts")

        octets, inside, second_half = self.octets, Signal(), Signal()
        recent = Signal(REST_CYCLES - 1)
        m.d.eth += recent.eq(Cat(inside, recent))
        rested = staged(m, ~inside & (recent == 0), "rested")
        m.d.eth += [
            inside.eq(carrier & (inside | starts & rested)),
            second_half.eq(inside & ~second_half),
            octets.data.eq(staged(m, latest, "octet")),
            octets.valid.eq(inside & carrier & (self.gigabit | second_half)),
            octets.end.eq(inside & ~carrier),
            octets.broken.eq(~rested & octets.broken | inside & fault),
        ]
        return m
