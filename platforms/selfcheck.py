"""Short runs in Amaranth's simulator, of the very core that is about to be synthesised.

They take seconds, and look for what a wrong parameter would break. They are no test suite.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.gateware.clone.chain import CloneChain, Drive
from tmled.gateware.controller.card import Card
from tmled.gateware.controller.serial import Converter
from tmled.gateware.demo import Demo
from tmled.gateware.net.signatures import PHY_CLOCK
from tmled.protocol import link
from tmled.protocol.chip import Chip
from tmled.protocol.frames import current_frame, level_frame, to_bits, to_waveform
from tmled.protocol.installation import Installation
from tmled.protocol.network import Identity
from tmled.protocol.waveform import Waveform
from tmled.sim.bench import run_bench
from tmled.sim.rgmii import seal, to_symbols

_LONGEST_REPLY = 100
_BOOT_CYCLES = 5000


class BuildFailure(TmledError):
    """The request was in order, but the design failed its simulated check or missed timing."""


def _expect(holds: Any, what: str) -> None:
    if not holds:
        raise BuildFailure(
            f"the check in simulation failed, so nothing was built: {what}. "
            "Try the default options and clock, and please report this"
        )


def _bits(chip: Chip, line: Waveform) -> list[int]:
    _, widths = line.pulses(chip.idle_level)
    return (widths > (chip.timing.zero_out + chip.timing.one_out) / 2).astype(int).tolist()


def _unpack(frame: bytes) -> list[int]:
    return to_bits(frame).tolist()


def _levels(chip: Chip, count: int) -> NDArray[np.int64]:
    """Unlike each other, and with no FF in front, which a TM1906 would take for currents."""
    return (np.arange(count) * 0x6B2F + 0x3C5A) % 0xF000 >> 16 - chip.level_bits


def check_clone(core: CloneChain, clock: float) -> None:
    """One frame of a word more than the chain keeps: DO has that word, the outputs the rest."""
    chip, outputs = core.chip, len(core.out)
    levels = _levels(chip, outputs + chip.outputs)
    pixels = levels.reshape(-1, chip.channels)
    # At the highest current, direct drive leaves out no period.
    frames = [level_frame(chip, pixels, current=chip.current.max)]
    if chip.format.current_mark and core.drive is not Drive.OPEN_DRAIN:
        frames.insert(0, current_frame(chip, outputs // chip.channels, current=chip.current.max))
    din = to_waveform(chip, frames, reset=chip.reset.low)
    period = core.pwm_period / clock
    start = din.end + 20e-6 + outputs / chip.outputs * chip.timing.delay.typical
    watch = {"dout": core.dout, "out": core.out}
    traces = run_bench(
        core, clock=clock, duration=start + period, drive=[(core.din, din)], watch=watch
    )

    dout = traces["dout"].bit()
    _expect(dout.initial == chip.idle_level, "DO is not idle at power-up")
    forwarded = level_frame(chip, pixels[-chip.groups :], current=chip.current.max)
    _expect(_bits(chip, dout) == _unpack(forwarded), "DO does not carry the rest of the frame")
    _, widths = dout.pulses(chip.idle_level)
    wanted = np.where(_unpack(forwarded), chip.timing.one_out, chip.timing.zero_out)
    tolerance = np.maximum((0.06 + 2 * core.tolerance) * wanted, 1 / clock) * 1.001
    _expect((abs(widths - wanted) <= tolerance).all(), "DO's pulses have the wrong width")

    lit_level = core.drive.lit_level
    lines = [traces["out"].bit(index) for index in range(outputs)]
    _expect(all(line.initial != lit_level for line in lines), "an output is lit at power-up")
    timeouts = (chip.standby_timeout, chip.demo_timeout)
    if any(timeout and timeout < start + period - din.edges[-1] for timeout in timeouts):
        return  # The picture is gone before a whole period has shown it.
    if core.drive is Drive.CURRENT and chip.current.bits:
        return  # The sinks may pass more than the chip does, so that some periods are left out.
    for index, (line, level) in enumerate(zip(lines, levels.tolist(), strict=False)):
        duty = line.time_at(lit_level, start, start + period) / period
        meant = chip.duty(level)
        _expect(abs(duty - meant) <= 0.005, f"output {index} has duty {duty:.3f}, not {meant:.3f}")


def check_demo(core: Demo, clock: float) -> None:
    """The clones keep the first words of the pattern, and the next one reaches the strip."""
    chip = core.chip
    word = level_frame(chip, core.first_frame[core.chips * chip.groups :][: chip.groups])
    word = word[chip.header_bits // 8 :]
    bits = chip.header_bits + (core.chips + 1) * chip.word_bits
    duration = 1.1 * (chip.reset.typical + bits * chip.timing.period.typical)
    dout = run_bench(core, clock=clock, duration=duration, watch={"dout": core.dout})["dout"].bit()
    _expect(dout.initial == chip.idle_level, "the strip's line is not idle at power-up")
    seen = _bits(chip, dout)[chip.header_bits :][: chip.word_bits]
    _expect(seen == _unpack(word), "the strip does not get the pattern")


def check_link(core: Any, clock: float, baud: int, design: link.Role) -> None:
    """The design says what it is when asked over its serial pins."""
    request = link.Packet(link.IDENTIFY, tag=1).encode()
    parser, replies = link.PacketParser(), []
    bit = round(clock / baud)

    async def listen(ctx: Any) -> None:
        for _ in range(8 * 10 * (len(request) + _LONGEST_REPLY) + _BOOT_CYCLES):
            if replies:
                return
            if ctx.get(core.tx):
                await ctx.tick().repeat(max(1, bit // 8))
                continue
            await ctx.tick().repeat(bit // 2)
            byte = 0
            for index in range(9):
                await ctx.tick().repeat(bit)
                byte |= ctx.get(core.tx) << index
            replies.extend(parser.feed(bytes([byte & 0xFF])))

    levels = [b for byte in request for b in (0, *_unpack(bytes([byte]))[::-1], 1)]
    levels = [1] * max(12, _BOOT_CYCLES // bit - len(levels)) + levels  # It ends after the boot.
    rx = Waveform(1, (np.flatnonzero(np.diff(levels)) + 1) / baud, len(levels) / baud)
    traces = run_bench(
        core, clock=clock, drive=[(core.rx, rx)], watch={"tx": core.tx}, benches=[listen]
    )
    _expect(traces["tx"].values[0] == 1, "the serial line is not idle at power-up")
    _expect(replies, f"it does not answer at {baud} baud")
    kind, _, payload = replies[0]
    _expect(
        kind == link.IDENTIFY | link.REPLY and payload.startswith(link.identity(design)),
        f"it does not answer as a {design.name.lower()}",
    )


def check_converter(core: Converter, clock: float, source: Chip, layout: Installation) -> None:
    """A frame of one word on DIN goes into the store whole, in the order red, green, blue."""
    pixels = _levels(source, source.outputs).reshape(-1, source.channels)
    frame = to_waveform(source, [level_frame(source, pixels)], reset=1.1 * source.reset_threshold)
    boot, writes, stored, frames = _BOOT_CYCLES / clock, core.pipeline.writes, {}, []

    async def store(ctx: Any) -> None:
        for _ in range(round((boot + frame.end) * clock)):
            *_, taken, item = await ctx.tick().sample(writes.valid & writes.ready, writes.payload)
            if taken and item.end:
                frames.append(bytes(stored.get(at, 0) for at in range(item.offset)))
            elif taken:
                stored[item.offset] = item.data & 0xFF

    din = Waveform(frame.initial, boot + frame.edges, boot + frame.end)
    wires = run_bench(
        core, clock=clock, drive=[(core.din, din)], watch={"wires": core.wires}, benches=[store]
    )["wires"]
    is_idle = (wires.bit(n).initial == lane.chip.idle_level for n, lane in enumerate(layout.lanes))
    _expect(all(is_idle), "a lane is not idle at power-up")
    sent = pixels.astype(f">u{source.level_bits // 8}").tobytes()
    _expect(frames == [sent], f"it takes no frame of {source.title}")


def check_card(core: Card, clock: float, identity: Identity) -> None:
    """The card answers an ARP request for its address, or with none asks a DHCP server."""
    mac, address = identity.mac, identity.address.packed
    asker = bytes(range(2, 12))  # Its MAC address and its IP address.
    arp = bytes.fromhex("0806 0001 0800 06 04 00")
    request = seal(b"\xff" * 6 + asker[:6] + arp + b"\x01" + asker + bytes(6) + address)
    sent = []

    async def phy(ctx: Any) -> None:
        # One that reads no flash takes longer, to make up a serial number.
        cycles = _BOOT_CYCLES * (1 if core.pipeline.capacity.writable else 4)
        booting = [0] * round(cycles / clock * PHY_CLOCK)
        for at, symbol in enumerate(booting + to_symbols(request, gigabit=True).tolist() + booting):
            # A flash that has a serial number, and no settings.
            ctx.set(core.spi.cipo, at >> 8 & 1)
            ctx.set(core.rx.data, symbol & 0xFF)
            ctx.set(core.rx.ctl, symbol >> 8)
            for level in (1, 0):
                await ctx.delay(0.5 / PHY_CLOCK)
                ctx.set(core.phy_clock, level)
            if ctl := ctx.get(core.tx.ctl):
                sent.append(ctl << 8 | ctx.get(core.tx.data))
            elif sent:
                return

    run_bench(core, clock=clock, watch={}, benches=[phy])
    frame = bytes(symbol & 0xFF for symbol in sent[8:-4])
    _expect(sent == to_symbols(seal(frame), gigabit=True).tolist(), "it sends no sound frame")
    if any(address):
        _expect(
            frame.startswith(asker[:6] + mac + arp + b"\x02" + mac + address),
            "it does not answer ARP",
        )
    else:
        _expect(frame[34:38] == bytes([0, 68, 0, 67]), "it does not ask for an address")
