"""Where the parts behind a frame's memory meet."""

from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out


def memory_port(size: int, bits: int) -> wiring.Signature:
    """A frame of `size` levels, as its reader sees it.

    Each of `offsets` that is taken is answered on `level`, a fixed number of cycles later.
    """
    return wiring.Signature({"offsets": Out(stream.Signature(range(size))), "level": In(bits)})


def fetch_port(size: int, bits: int) -> wiring.Signature:
    """Likewise, but answers are marked, and a request also says what it is for.

    `color` counts from red. With `padding` there is no such pixel, and the level is 0.
    """
    request = data.StructLayout({"offset": range(size), "color": 2, "padding": 1})
    answers = stream.Signature(bits, always_ready=True)
    return wiring.Signature({"requests": Out(stream.Signature(request)), "levels": In(answers)})
