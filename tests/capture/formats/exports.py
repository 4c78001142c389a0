"""Each instrument's export of a sampled waveform, as bytes. The data line is called `led`."""

import io
import struct
import zipfile

import numpy as np


def samples(waveform):
    ticks = np.rint(waveform.edges / waveform.resolution)
    count = round(waveform.end / waveform.resolution)
    return (np.searchsorted(ticks, np.arange(count), side="right") + waveform.initial) & 1


def changes(waveform):
    """Times and levels: the start, each edge, and the end."""
    rows = [(t, waveform.initial ^ (n & 1)) for n, t in enumerate([0.0, *waveform.edges.tolist()])]
    return [*rows, (float(waveform.end), rows[-1][1])]


def megahertz(waveform):
    return f"{1e-6 / waveform.resolution:g} MHz"


def text(*lines):
    return "".join(f"{line}\n" for line in lines).encode()


def archive(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as packed:
        for name, content in members.items():
            packed.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


def metadata(rate="24 MHz", unit=1, probes=("probe1=led",)):
    lines = ("[global]", "[device 1]", "capturefile=logic-1", "total probes=16")
    return text(*lines, f"samplerate={rate}", *probes, f"unitsize={unit}")


def session_1(waveform):
    settings = metadata(megahertz(waveform)).replace(b"=", b" = ")
    data = samples(waveform).astype(np.uint8).tobytes()
    return archive({"version": "1", "metadata": settings, "logic-1": data})


def session_2(waveform):
    """Two bytes a sample, a busy bit with no name, and twelve chunks in alphabetical order."""
    levels = samples(waveform)
    data = (levels << 9 | 4 | np.arange(len(levels)) & 1).astype("<u2").tobytes()
    size = len(data) // 12 + 1
    chunks = {f"logic-1-{n + 1}": data[n * size : (n + 1) * size] for n in range(12)}
    settings = metadata(megahertz(waveform), 2, ("probe3=quiet", "probe10=led"))
    return archive({"version": "2", "metadata": settings, **dict(sorted(chunks.items()))})


def sigrok_vcd(waveform):
    return text(
        f"$comment\n  Acquisition with 2/8 channels at {megahertz(waveform)}\n$end",
        "$timescale 100 ps $end\n$scope module libsigrok $end",
        "$var wire 1 # led $end\n$var wire 1 $ quiet $end\n$upscope $end\n$enddefinitions $end",
        *(f"#{round(time * 1e10)} {level}# 1$" for time, level in changes(waveform)),
    )


def simulator_vcd(waveform):
    return text(
        "$timescale\n\t1fs\n$end\n$scope module tb $end\n$var reg 8 #1 count [7:0] $end",
        "$var real 64 b volts $end\n$scope module dut $end\n$var wire 1 0! led $end",
        "$upscope $end\n$var wire 1 0! pin $end\n$upscope $end\n$enddefinitions $end",
        "$dumpvars\nx0!\nbxxxxxxxx #1\n$end",
        *(
            f"#{round(time * 1e15)}\nb{n % 256:b} #1\nr3.3 b\n{level}0!"
            for n, (time, level) in enumerate(changes(waveform))
        ),
    )


def _sigrok_comments(waveform):
    return f"; CSV generated\n; Channels (2/8): quiet, led\n; Samplerate: {megahertz(waveform)}"


def sigrok_csv(waveform):
    rows = (f"1,{level}" for level in samples(waveform).tolist())
    return text(_sigrok_comments(waveform), "logic,logic", *rows)


def sigrok_timed_csv(waveform):
    step = int(waveform.resolution * 1e9)
    rows = ((round(t / waveform.resolution) + 1, level) for t, level in changes(waveform))
    return text(
        _sigrok_comments(waveform), "Time,quiet,led", *(f"{n * step},0,{v}" for n, v in rows)
    )


def newer_sigrok_timed_csv(waveform):
    rows = (f"{int(time * 1e9 + 1e-6)},0,{level}" for time, level in changes(waveform))
    return text(_sigrok_comments(waveform), "nanoseconds,logic,logic", *rows)


def dsview_csv(waveform):
    comments = f"; CSV, generated\n; Channels (2/16)\n; Sample rate: {megahertz(waveform)}"
    rows = (f"{time:.15g},0,{level}" for time, level in changes(waveform))
    return text(comments, "Time(s), 0, led", *rows)


def saleae_1_csv(waveform):
    return text("Time[s], led", *(f"{time:.15f}, {level}" for time, level in changes(waveform)))


def saleae_2_csv(waveform):
    rows = (f"{time - 0.001:.9f},X,{level}" for time, level in changes(waveform))
    return text("Time [s],off,led", *rows)


def saleae_2_iso_csv(waveform):
    origin = np.datetime64("2025-12-31T23:59:59.999", "ns")
    stamps = ((origin + np.timedelta64(round(t * 1e9), "ns"), v) for t, v in changes(waveform))
    return text("Time [s],led", *(f"{stamp}+01:00,{level}" for stamp, level in stamps))


def saleae_0_binary(waveform):
    fields = (b"<SALEAE>", 0, 0, waveform.initial, 0, waveform.end, len(waveform.edges))
    return struct.pack("<8siiIddQ", *fields) + waveform.edges.tobytes()


def saleae_1_binary(waveform):
    data = struct.pack("<8siiQ", b"<SALEAE>", 1, 0, 2)
    joint = waveform.edges[:3].mean() + 1e-12
    for begin, end in ((0, joint), (joint, waveform.end)):
        times = waveform.edges[(waveform.edges > begin) & (waveform.edges <= end)]
        fields = (waveform.level_at(begin), 1 / waveform.resolution, begin, end, len(times))
        data += struct.pack("<IdddQ", *fields) + times.tobytes()
    return data


def volts(waveform):
    """5 V logic with an offset, slopes and noise."""
    levels = samples(waveform)
    smooth = np.convolve(np.pad(levels, 1, mode="edge"), [0.15, 0.7, 0.15], mode="valid")
    return (4.8 * smooth - 0.2 + np.random.default_rng(1).normal(0, 0.1, len(levels))).tolist()


def rigol_sequence_csv(waveform):
    rows = (f"{n},{0.08 * (n % 3):.2e},{volt:.2e}," for n, volt in enumerate(volts(waveform)))
    units = f"Sequence,Volt,Volt,-3.000000e-07,{waveform.resolution:.6e}"
    return text("X,CH1,led,Start,Increment,", units, *rows)


def _timed_volts(waveform, row):
    return (row.format(n * waveform.resolution - 1e-4, v) for n, v in enumerate(volts(waveform)))


def rigol_timed_csv(waveform):
    return text("X,led,", "Second,Volt,", *_timed_volts(waveform, "{:.7e},{:.5e},"))


def siglent_csv(waveform):
    keys = f"Record Length,Analog:14000\nSample Rate,{1 / waveform.resolution:.1f}\nSource,led"
    return text(keys, "Second,Value", *_timed_volts(waveform, "{:.11f},{:.5f}"))


CSVS = [
    sigrok_csv,
    sigrok_timed_csv,
    newer_sigrok_timed_csv,
    dsview_csv,
    saleae_1_csv,
    saleae_2_csv,
    saleae_2_iso_csv,
    rigol_sequence_csv,
    rigol_timed_csv,
    siglent_csv,
]
EXPORTS = [session_1, session_2, sigrok_vcd, simulator_vcd, saleae_0_binary, saleae_1_binary, *CSVS]
