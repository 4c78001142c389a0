"""A file that cannot be read gets one message, which names the cause."""

import contextlib
import gzip
import random
import re
import struct
import warnings
import zipfile
import zlib

import pytest

from tests.capture.formats import exports
from tests.capture.formats.exports import archive, metadata
from tests.capture.signals import US, sampled, signal
from tests.support import refusal
from tmled import TmledError
from tmled.capture import check, limits
from tmled.capture.report_page import write_report
from tmled.capture.summary import report_lines

SMALL = sampled(signal("12F456", lead=3 * US, tail=3 * US), 12e6)
VCD = b"$timescale 1 ns $end $var wire 1 ! d $end $enddefinitions $end\n"
SESSION = {"metadata": metadata(), "logic-1-1": bytes([0, 1] * 500)}


def claiming(size, crc=None):
    """A session whose samples claim another size."""
    data = bytearray(archive(SESSION))
    entry = data.rindex(b"PK\1\2")
    struct.pack_into("<I", data, entry + 24, size)
    if crc is not None:
        struct.pack_into("<I", data, entry + 16, crc)
    return bytes(data)


BAD = [
    (b"", "empty"),
    (b"\n\n", "no known format"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no known format"),
    (b"Dear diary,\nnothing today.\n", "no known format"),
    (gzip.compress(VCD, mtime=0), "unpack it first"),
    (archive({"meta.json": "{}", "digital-0.bin": ""}), "Export Data"),
    (archive({"xl/workbook.xml": ""}), "no sigrok session"),
    (archive(SESSION)[:-30], "cut short"),
    (archive(SESSION, zipfile.ZIP_BZIP2), "sigrok does not use"),
    (archive({**SESSION, "logic-1-3": b"\0"}), "part 2"),
    (archive({**SESSION, "metadata": metadata(rate="0 Hz")}), "--sample-rate"),
    (archive({**SESSION, "metadata": metadata(unit=0)}), "unitsize"),
    (archive({**SESSION, "metadata": metadata(unit=3)}), "inside a sample"),
    (archive({**SESSION, "metadata": metadata(probes=())}), "no logic channel"),
    (archive({"metadata": metadata()}), "no levels"),
    (claiming(10), "more than it claims"),
    (claiming(10, zlib.crc32(bytes([0, 1] * 5))), "more than it claims"),
    (claiming(2000), "cut short"),
    (VCD[:30], "header has no end"),
    (VCD, "no levels"),
    (VCD.replace(b"1 ns", b"1 parsec"), "time scale"),
    (VCD + b"#0 0! #1200 1! #13", "'#13' goes back in time"),
    (VCD + b"#0 0! #12 1", "'1' is neither"),
    (VCD + b"#0 0! #1e3 1!", "'#1e3' is neither"),
    (VCD + b"#0 0! #12 1?", "'1?' is neither"),
    (VCD + b"#0 0! #12 b1", "inside a change"),
    (VCD + b"#0 0! $comment", "inside a comment"),
    (VCD + b"#0 0! #9 1!\n\0\0\0\0", "is neither"),
    (exports.saleae_0_binary(SMALL)[:-3], "cut short"),
    (exports.saleae_1_binary(SMALL)[:20], "cut short"),
    (exports.saleae_0_binary(SMALL)[:-8] + struct.pack("<d", float("nan")), "damaged"),
    (b"<SALEAE>" + struct.pack("<ii", 0, 1), "analog"),
    (b"<SALEAE>" + struct.pack("<ii", 7, 0), "version 7"),
    (b"Time [s],a\n", "no rows of numbers"),
    (b"Time [s],a\n0.1,0\n\n0.2,1\n0.3", "line 5, '0.3', lacks a number"),
    (b"Time [s],a\n0.1,0\n0.3,1\n\n0.2,0\n", "line 5, '0.2,0', goes back"),
    (b"Time [s],a\n1.25E-03,0\n1.25E-03,1\n", "rounded"),
    (b"Time [s],a\n0.1,0\ninf,1\n", "no usable time"),
    (b"Time [s],a\n0.1,1\n0.2,7\n0.3,1\n0.4,1\n", "line 3, '0.2,7', has a level"),
    (b"Time [s],a\n0,0001,0\n0,0002,1\n", "comma marks both"),
    (b"Time [min],a\n0,0\n1,1\n", "'min'"),
    (b"Time,a\n41,0\n82,1\n", "unit of its times"),
    (b"Time [s],a\n#REF!,0\n0.1,1\n0.2,0\n", "'#REF!,0' has no time"),
    (b"Time [s],a\n0,0\n#REF!,1\n0.2,0\n", "line 3"),
    (b"; Samplerate: 4 MHz\nnanoseconds;a\n250;0\n5.500;1\n", "thousands"),
    (b"a\n0\n1\n", "--sample-rate"),
    (b"1,0\n2,1\n3,1\n", "no column of times"),
    (b"Time [s],a,b,c\n0,0,0,0\n1,1,0,1\n", "pick one with --channel: a, c"),
    (b"Time [s],a,b\n0,0,0\n1,0,0\n", "none of its channels changes"),
    (b"X,CH1\nSequence,Volt\n0,1.5\n1,2.5\n2,0\n", "increment"),
    (bytes(7) + b"\x01\x49" + bytes(40), "fst2vcd"),
    (VCD.replace(b"1 ns", b"1 ps") + b"".join(b"#%d 1!\n" % n for n in range(20)), "count samples"),
]


@pytest.mark.parametrize(("content", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_a_bad_file_is_refused(tmp_path, content, cause):
    path = tmp_path / "capture.sr"
    path.write_bytes(content)
    message = refusal("check", path, "--chip", "tm3905", "--json")
    assert cause in message.replace(str(path), "")
    assert message.count("\n") == 1


def test_a_path_that_is_no_file_is_refused(tmp_path):
    assert "folder" in refusal("check", tmp_path).replace(str(tmp_path), "")
    assert "check the path" in refusal("check", tmp_path / "missing")


@pytest.mark.parametrize(
    ("limit", "value", "content", "cause"),
    [
        ("MAX_BYTES", 50, VCD, "it is over"),
        ("MAX_BYTES", 10**9, claiming(2 * 10**9), "unpacks to over 1 GB"),
        ("MAX_EDGES", 998, archive(SESSION), "over 998 edges"),
        ("MAX_VOLTAGES", 100, exports.siglent_csv(SMALL), "over 100 voltages"),
        ("MAX_FRAMES", 1, VCD + b"#0 0! #5 1! #365 0! #900000 1! #900360 0!", "over 1 frames"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_limits_of_size(tmp_path, monkeypatch, limit, value, content, cause):
    monkeypatch.setattr(limits, limit, value)
    (tmp_path / "big").write_bytes(content)
    assert cause in refusal("check", tmp_path / "big")


ODD_WORDS = [
    *(b"", b"-1", b"0", b"nan", b"inf", b"1e308", b"1e-320", b"9" * 30, b"9" * 5000, b"\xff\xfe"),
    *(b'"', b",", b";", b"\t", b"\n", b"\0", b"#", b"$end", b"$var", b"$comment", b"b", b"x"),
    *(b"Time", b"Sequence", b"Volt", b"[0:99999]", "²٣".encode(), b"\xff" * 8, b"\0" * 8),
]


def mutate(data, chance):
    for _ in range(chance.choice([1, 1, 2, 5])):
        # Headers are small, and hold most of what can go wrong.
        at = chance.randrange(min(len(data), chance.choice([60, 300, 10**6])) + 1)
        word = re.compile(rb"[\w.+-]*").match(data, at).end()
        odd, other = chance.choice(ODD_WORDS), chance.randrange(len(data) + 1)
        data = chance.choice(
            [
                data[:at],
                data[:at] + odd + data[word:],
                data[:at] + odd + data[at + len(odd) :],
                data[:at] + chance.randbytes(1) + data[at + 1 :],
                data[:at] + data[at + chance.randrange(40) :],
                data[:at] + data[other : other + 40] + data[at:],
            ]
        )
    return data


def fuzz(path, export, runs):
    chance, original, refused = random.Random(export.__name__), export(SMALL), 0
    members = {
        "metadata": metadata("12 MHz"),
        "logic-1": exports.samples(SMALL).astype("u1").tobytes(),
    }
    for run in range(runs):
        if export is exports.session_1:  # Behind the zip's checksums.
            name = chance.choice(list(members))
            path.write_bytes(archive({**members, name: mutate(members[name], chance)}))
        else:
            path.write_bytes(mutate(original, chance))
        with warnings.catch_warnings(action="error"):
            try:
                report = check(path, chance.choice(["tm3905", "tm2908", "tm1906"]))
            except TmledError:
                refused += 1
                continue
            assert report_lines(report)
            if run % 10 == 0:
                write_report(path.with_suffix(".html"), report, "fuzz")
    assert 0 < refused < runs


@pytest.mark.parametrize("runs", [100, pytest.param(5000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("export", exports.EXPORTS)
def test_a_mutated_file_is_read_or_refused(tmp_path, export, runs):
    fuzz(tmp_path / "mutant", export, runs)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("huge", ["9" * 400, "1e999", "-1e308"])
@pytest.mark.parametrize("row", ["{},0", "0,{}"])
def test_a_huge_number_in_the_first_row_gets_one_message(tmp_path, row, huge):
    (tmp_path / "huge.csv").write_text(f"Time [s],CH1\n{row.format(huge)}\n1e-6,1\n2e-6,0\n3e-6,0")
    with contextlib.suppress(TmledError):
        assert not check(tmp_path / "huge.csv", "tm3906b").ok
