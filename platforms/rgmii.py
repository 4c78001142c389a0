"""The I/O cells between an Ethernet PHY and the core, on an ECP5."""

from typing import Any

from amaranth.hdl import Const, Instance, Module, Signal, Value
from amaranth.lib import io

from tmled.gateware.controller.card import Card
from tmled.gateware.net.signatures import PHY_CLOCK
from tmled.platforms.board import Phy
from tmled.platforms.clocks import PowerOnReset

DELAY_STEP = 25e-12
LONGEST_DELAY = 127 * DELAY_STEP


def attach_phy(m: Module, platform: Any, card: Card, phy: Phy, number: int, clock: float) -> None:
    """The PHY's receive clock also clocks what is sent to it."""
    pads = platform.request("eth_rgmii", number, dir="-")
    rx_ctl, tx_ctl = (
        getattr(pads, f"{way}_ctl", None) or getattr(pads, f"{way}_ctrl") for way in ("rx", "tx")
    )
    m.submodules.phy_clock = buffer = io.Buffer(io.Direction.Input, pads.rx_clk)
    m.d.comb += card.phy_clock.eq(buffer.i)
    # On the pad, since nextpnr ignores a constraint on a net that synthesis has renamed.
    platform.add_clock_constraint(pads.rx_clk.io, PHY_CLOCK)
    shared = {"i_SCLK": card.phy_clock, "i_RST": Const(0)}

    def delay(source: Value, target: Value, seconds: float) -> None:
        steps = round(seconds / DELAY_STEP)
        m.submodules += Instance(
            "DELAYG", p_DEL_MODE="SCLK_ALIGNED", p_DEL_VALUE=steps, i_A=source, o_Z=target
        )

    for port, halves in ((pads.rx_data, card.rx.data), (rx_ctl, card.rx.ctl)):
        m.submodules += (pins := io.Buffer(io.Direction.Input, port))
        for n, late in enumerate(Signal(len(port), name="delayed")):
            delay(pins.i[n], late, phy.rx_delay)
            outputs = {"o_Q0": halves[n], "o_Q1": halves[len(port) + n]}
            m.submodules += Instance("IDDRX1F", i_D=late, **outputs, **shared)
    for port, halves, seconds in (
        (pads.tx_data, card.tx.data, 0),
        (tx_ctl, card.tx.ctl, 0),
        (pads.tx_clk, Const(0b01, 2), phy.tx_delay),
    ):
        m.submodules += (pins := io.Buffer(io.Direction.Output, port))
        for n, early in enumerate(Signal(len(port), name="undelayed")):
            inputs = {"i_D0": halves[n], "i_D1": halves[len(port) + n]}
            m.submodules += Instance("ODDRX1F", o_Q=early, **inputs, **shared)
            delay(early, pins.o[n], seconds)

    if phy.reset_time:
        m.submodules.phy_reset = reset = io.Buffer(io.Direction.Output, pads.rst)
        m.submodules.phy_wait = wait = PowerOnReset(clock=clock, time=phy.reset_time)
        m.d.comb += [wait.steady.eq(1), reset.o.eq(wait.reset)]
