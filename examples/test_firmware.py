"""Test your firmware's signal in your own suite: `pytest examples/test_firmware.py`."""

from tmled.capture import assert_valid


def spi_buffer(frame: bytes) -> bytes:
    """A driver that sends each bit as four bits of SPI. Put your own here, as through ctypes."""
    bits = f"{int.from_bytes(frame):0{8 * len(frame)}b}"
    return bytes.fromhex(bits.replace("1", "e").replace("0", "8"))


def test_red_and_green_are_within_the_datasheet() -> None:
    buffer = spi_buffer(bytes([255, 0, 0, 0, 255, 0]))
    assert_valid(buffer, "tm3906b", sample_rate=3.2e6, colors="ff0000,00ff00", strict=True)
