"""The base of the components inside a core."""

from typing import TYPE_CHECKING, Any

from amaranth.lib import wiring


class Part(wiring.Component):
    """A component whose ports are declared once, in its signature.

    Amaranth makes their attributes at run time, where a type checker cannot see them.
    """

    if TYPE_CHECKING:

        def __getattr__(self, port: str) -> Any: ...

        def elaborate(self, platform: Any) -> Any: ...
