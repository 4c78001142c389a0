"""The usual mistakes in a user's own component, of which Amaranth says little or nothing."""

import contextlib
import gc
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import amaranth
from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]
from amaranth.hdl import Fragment, Signal, UnusedElaboratable, Value, ValueCastable
from amaranth.lib import wiring

import tmled
from tmled.errors import TmledError


def ports_of(component: object) -> dict[str, tuple[wiring.Member, Value]]:
    """By their paths, such as `pixels.valid`. Refuses what is no whole component."""
    name = type(component).__name__
    if not isinstance(component, wiring.Component):
        raise TmledError(f"{name} has no ports to give pins to; make it a wiring.Component")
    if not hasattr(component, "signature"):
        raise TmledError(f"{name} has no ports yet; call `super().__init__()` in its `__init__`")
    if not hasattr(component, "elaborate"):
        raise TmledError(f"{name} has no logic; give it a method `elaborate(self, platform)`")
    ports = {}
    for path, member, value in component.signature.flatten(component):
        if not isinstance(value, Value | ValueCastable):
            raise _replaced(str(path[0]))
        ports[".".join(map(str, path))] = member, Value.cast(value)
    return ports


@contextlib.contextmanager
def gathering_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """With those of the parts that the block leaves unused, which come only when they are freed."""
    was_collecting = gc.isenabled()
    gc.collect(0)
    gc.disable()  # So that they stay in the youngest generation, which is quick to collect.
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield caught
            gc.collect(0)
    finally:
        if was_collecting:
            gc.enable()


def find_mistakes(make: Callable[[], Any], original: object, platform: Any) -> list[str]:
    """Elaborate a copy of `original`. Raises what cannot work, and returns what may be meant."""
    with gathering_warnings() as caught:
        copy = make()
        doubts = [] if copy is original else _elaborate(copy, platform)
        del copy
    for each in caught:
        unused = re.match(r"<(?:\S+\.)?(\w+) object", str(each.message))
        ours = each.filename.startswith((*tmled.__path__, *amaranth.__path__))
        if each.category is UnusedElaboratable and unused and not ours:
            doubts.append(
                f"the {unused[1]} of {each.filename}, line {each.lineno}, is never used; "
                "add it to `m.submodules`"
            )
    return doubts


def _elaborate(component: Any, platform: Any) -> list[str]:
    ports = ports_of(component)
    try:
        fragment = Fragment.get(component, platform)
    except TypeError as error:
        if not str(error).startswith("Object None"):
            raise
        raise TmledError("an `elaborate` gives nothing; end it with `return m`") from None
    for path, (_, value) in ports_of(component).items():
        if isinstance(value, Signal) and value is not ports[path][1]:
            raise _replaced(path)
    if "sync" in _domains(fragment):
        raise TmledError(
            "it makes a `sync` domain of its own, and tmled makes that one, with its clock and "
            "reset; remove yours, or give it another name"
        )

    # A port of no stated direction becomes an output if something drives it.
    signals = [(path, *port) for path, port in ports.items() if isinstance(port[1], Signal)]
    unstated = [(f"port{n}", signal, None) for n, (_, _, signal) in enumerate(signals)]
    outputs = re.findall(
        r" output \d+ +\\port(\d+)$", rtlil.convert(fragment, ports=unstated), re.M
    )
    doubts = []
    for number, (path, member, signal) in enumerate(signals):
        if member.flow is wiring.In and str(number) in outputs:
            raise TmledError(f"it drives its own input `{path}`; declare that as `Out`")
        if member.flow is wiring.Out and str(number) not in outputs and len(signal):
            doubts.append(f"nothing drives the output `{path}`, so it never changes")
    return doubts


def _domains(fragment: Any) -> Iterator[str]:
    yield from fragment.domains
    for inner, *_ in fragment.subfragments:
        yield from _domains(inner)


def _replaced(port: str) -> TmledError:
    return TmledError(
        f"`self.{port} = ...` replaces a port; drive it with `m.d.comb += self.{port}.eq(...)`"
    )
