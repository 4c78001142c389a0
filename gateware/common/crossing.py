"""From one clock to another. None of these has a reset, so a reset makes no event."""

from amaranth.hdl import Module, Mux, ResetSignal, Signal, Value
from amaranth.lib.cdc import FFSynchronizer


def synchronised(m: Module, value: Value, domain: str, *, init: int = 0) -> Signal:
    """Each bit on its own."""
    result = Signal(len(value), init=init)
    m.submodules += FFSynchronizer(value, result, o_domain=domain, init=init)
    return result


def cross_strobes(m: Module, strobes: Value, source: str, target: str) -> Value:
    """Each bit's strobes must be three cycles of `target` apart."""
    toggles = Signal(len(strobes), reset_less=True)
    m.d[source] += toggles.eq(toggles ^ strobes)
    now, before = synchronised(m, toggles, target), Signal.like(toggles)
    m.d[target] += before.eq(now)
    return now ^ before


def cross_value(m: Module, value: Value, source: str, target: str) -> Signal:
    """Follows `value` a few cycles late, and only ever has a value that it once had."""
    held, result = (Signal(len(value), reset_less=True, name=name) for name in ("held", "crossed"))
    offered, taken, differs = (
        Signal(reset_less=True, name=n) for n in ("offered", "taken", "differs")
    )
    is_free = offered == synchronised(m, taken, source)
    m.d[source] += differs.eq(value != held)
    with m.If(is_free & differs):
        m.d[source] += [held.eq(value), offered.eq(~offered)]
    seen = synchronised(m, offered, target)
    m.d[target] += taken.eq(seen)
    with m.If(seen != taken):
        m.d[target] += result.eq(held)
    return result


def reset_together(m: Module, domain: str, *, also: Value) -> Signal:
    """Reset `domain` with `sync`, and on `also`. The result resets the near side of each crossing.

    That lasts until some time after the far side has been reset, however late its clock comes.
    """
    asking, resetting = Signal(init=1, reset_less=True), Signal(init=1, reset_less=True)
    # Long enough for the values that cross to have arrived.
    waited = Signal(5, reset_less=True)
    there = Signal(init=1, reset_less=True)
    m.d[domain] += there.eq(synchronised(m, asking, domain, init=1))
    m.d.comb += ResetSignal(domain).eq(there)
    m.d[domain] += waited.eq(Mux(there, waited + ~waited[-1], 0))
    answered = synchronised(m, waited[-1], "sync")
    m.d.sync += asking.eq(ResetSignal() | also | asking & ~answered)
    m.d.sync += resetting.eq(asking | answered)
    return resetting
