"""The computer's side of a controller or a tester."""

import importlib
from typing import TYPE_CHECKING, Any

from tmled.protocol.controller import Layout, Settings, Status

if TYPE_CHECKING:
    from tmled.host.bridge import Bridge
    from tmled.host.controller import Controller
    from tmled.host.link import LinkError
    from tmled.host.network.card_settings import FoundCard, discover

__all__ = [
    "Bridge",
    "Controller",
    "FoundCard",
    "Layout",
    "LinkError",
    "Settings",
    "Status",
    "discover",
]

_MODULES = {"Bridge": "bridge", "Controller": "controller", "LinkError": "link"}
_MODULES |= dict.fromkeys(("FoundCard", "discover"), "network.card_settings")


def __getattr__(name: str) -> Any:
    """`tmled sim` takes its patterns from this package, and should not wait for the rest."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *_MODULES]
