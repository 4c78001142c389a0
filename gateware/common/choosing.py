"""Multiplexers."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Mux, Value


def one_of(one_hot: Value, choices: Sequence[Any]) -> Value:
    """The choice whose bit is set, or 0."""
    return functools.reduce(
        operator.or_, (Mux(one_hot[n], choice, 0) for n, choice in enumerate(choices))
    )
