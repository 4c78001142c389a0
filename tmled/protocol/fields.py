"""Numbers that lie side by side in the bits of one word."""

from collections.abc import Mapping

Fields = Mapping[str, int]
"""Widths by name, from the lowest bit."""


def pack(fields: Fields, **values: int) -> int:
    """Fields that are not given are 0."""
    packed, at = 0, 0
    for name, bits in fields.items():
        if not 0 <= (value := int(values.pop(name, 0))) < 1 << bits:
            raise ValueError(f"{name} = {value} does not fit {bits} bits")
        packed, at = packed | value << at, at + bits
    assert not values, f"there is no {next(iter(values))}"
    return packed


def size(fields: Fields) -> int:
    """In bytes."""
    return -(-sum(fields.values()) // 8)


def to_bytes(fields: Fields, **values: int) -> bytes:
    """The lowest first."""
    return pack(fields, **values).to_bytes(size(fields), "little")


def from_bytes(fields: Fields, content: bytes) -> dict[str, int]:
    """The fields at the start of `content`."""
    packed, values = int.from_bytes(content[: size(fields)], "little"), {}
    for name, bits in fields.items():
        packed, values[name] = divmod(packed, 1 << bits)
    return values
