"""The bus peripheral's register map, from which its gateware and its C header are both made."""

import enum
from dataclasses import dataclass

from tmled.identifiers import check_struct_name
from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode


class WishboneRegister(enum.IntEnum):
    """By their addresses in 32-bit words."""

    START = 0
    BUSY = 1
    LENGTH = 2
    CURRENT = 3
    MODE = 4


_PURPOSES = {
    WishboneRegister.START: "Write 1 to send the pixels. Reads 1 while they wait for their turn.",
    WishboneRegister.BUSY: "Reads 1 until the strip shows them.",
    WishboneRegister.LENGTH: "Pixels in a frame. With 0 or too many, it is all of them.",
    WishboneRegister.CURRENT: "A code in each byte, placed as in an 8-bit pixel.",
    WishboneRegister.MODE: "One of the modes above.",
}

PLACES = {"B": 0, "G": 1, "R": 2, "W": 3}
"""Of each colour in a pixel, from the lowest."""


@dataclass(frozen=True)
class RegisterMap:
    """The registers are at the start of the address space, and the pixels in its upper half."""

    chip: Chip
    pixels: int

    @property
    def pixel_words(self) -> int:
        return self.chip.level_bits // 8

    @property
    def pixels_at(self) -> int:
        return 1 << (max(len(WishboneRegister), self.pixels * self.pixel_words) - 1).bit_length()

    def c_header(self, name: str) -> str:
        """`name` starts every identifier."""
        check_struct_name(name)
        chip, upper = self.chip, name.upper()
        kind, bits = f"uint{32 * self.pixel_words}_t", chip.level_bits
        colors = chip.colors.lower()
        levels = " | ".join(f"({kind})({c}) << {bits * PLACES[c.upper()]}" for c in colors)
        lines = [
            f"/* {name}: a Wishbone peripheral for {chip.title}. Made by tmled. */",
            f"#ifndef {upper}_H\n#define {upper}_H\n\n#include <stdint.h>\n",
            f"#define {upper}_PIXELS {self.pixels}",
            f"#define {upper}_PIXEL({', '.join(colors)}) ({levels})",
        ]
        if (current := chip.current).bits:
            low, step = round(1e6 * current.min), round(1e6 * current.step)
            codes = " | ".join(f"(uint32_t)({c}) << {8 * PLACES[c.upper()]}" for c in colors)
            lines += [
                f"#define {upper}_CURRENT({', '.join(colors)}) ({codes})",
                f"/* The code nearest to a current from {low} to {round(1e6 * current.max)} uA. */",
                f"#define {upper}_CODE(ua) ({current.first_code} + "
                f"((ua) - {low} + {step // 2}) / {step})",
            ]
        lines += [f"#define {upper}_MODE_{m.name} {list(Mode).index(m)}" for m in chip.format.modes]
        used = {WishboneRegister.CURRENT: current.bits, WishboneRegister.MODE: chip.format.modes}
        lines.append(f"\nstruct {name} {{")
        for register, purpose in _PURPOSES.items():
            purpose = purpose if used.get(register, True) else "This chip has none."
            lines.append(f"    volatile uint32_t {register.name.lower()};  /* {purpose} */")
        lines += [
            f"    uint32_t reserved[{self.pixels_at - len(WishboneRegister)}];",
            f"    volatile {kind} pixels[{upper}_PIXELS];",
            "};\n\n#endif\n",
        ]
        return "\n".join(lines)
