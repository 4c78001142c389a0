"""A user's own component as a design."""

import contextlib
import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from amaranth.lib import wiring

from tmled.errors import TmledError
from tmled.loading import blaming, load_object
from tmled.platforms.board import Board
from tmled.platforms.designs.design import Design
from tmled.platforms.designs.mistakes import find_mistakes, ports_of
from tmled.platforms.pins import Kind, Port

Factory = Callable[..., wiring.Component]


@dataclass(frozen=True)
class OwnDesign(Design):
    """What `factory(clock=...)` returns, with a pin for each bit of each port.

    With `file`, whatever the user's code raises becomes one message that names its line.
    """

    name = "design"

    factory: Factory
    file: Path | None = None
    arguments: dict[str, float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if not callable(self.factory):
            raise TmledError(
                f"cannot build an object of type {type(self.factory).__name__}; give the class of "
                "a wiring.Component, or a function, that takes `clock=` in hertz"
            )

    @classmethod
    def load(cls, reference: str) -> Self:
        factory: Any = load_object(reference)
        return cls(factory, Path(reference.rpartition(":")[0]))

    @property
    def title(self) -> str:
        return f"design {getattr(self.factory, '__name__', 'of your own')}"

    def on_clock(self, clock: float, tolerance: float) -> Self:
        arguments = {"clock": clock} | ({"tolerance": tolerance} if tolerance else {})
        try:
            inspect.signature(self.factory).bind(**arguments)
        except (TypeError, ValueError) as error:
            names = " and ".join(f"`{name}=`" for name in arguments)
            raise TmledError(
                f"the {self.title} is called with {names} and nothing else ({error}); let it take "
                "that, and hand it to the cores"
            ) from None
        return dataclasses.replace(self, arguments=arguments)

    def running(self) -> contextlib.AbstractContextManager[None]:
        return blaming(self.file) if self.file else contextlib.nullcontext()

    @functools.cached_property
    def _component(self) -> wiring.Component:
        with self.running():
            return self.factory(**self.arguments)

    def ports(self, board: Board | None = None) -> list[Port]:
        component, ports = self._component, []
        with self.running():
            members = ports_of(component)
        for path, (member, value) in members.items():
            kind = Kind.INPUT if member.flow is wiring.In else Kind.OUTPUT
            for bit in range(len(value)):
                name = path.replace(".", "_").lower() + str(bit) * (len(value) > 1)
                idle = getattr(value, "init", 0) >> bit & 1
                ports.append(Port(name, kind, "", idle, path, bit))
        names = [port.name for port in ports]
        for name in (name for name in names if names.count(name) > 1):
            raise TmledError(f"two pins of the {self.title} would be called {name}; rename a port")
        if not any(port.kind is Kind.OUTPUT for port in ports):
            raise TmledError(
                f"the {self.title} has no output; give it a port such as `dout: Out(1)`"
            )
        return ports

    def core(self, board: Board, clock: float) -> wiring.Component:
        make, component = functools.partial(self.factory, **self.arguments), self._component
        with self.running():
            doubts = find_mistakes(make, component, board.platform())
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=1)
        return component

    def check(self, core: Any, clock: float) -> None:
        """Only its author knows what it should do."""
