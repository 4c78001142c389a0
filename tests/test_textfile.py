"""What every reader of users' text files shares."""

import json
import re

import pytest

from tests.support import refusal, tmled, tmled_json
from tmled import TmledError
from tmled.protocol import CHIPS, SIBLINGS, TM1906, load_chip
from tmled.textfile import at_key, at_line, parse_json, parse_toml, reading


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(f"reset 80 µs{ending}end{ending}".encode(encoding))
    with reading(tmp_path / "a", "note") as text:
        assert text == "reset 80 µs\nend\n"


def test_a_fault_gets_its_file_line_and_key(tmp_path):
    (tmp_path / "a").write_text("")
    with pytest.raises(TmledError) as error, reading(tmp_path / "a", "note"):
        with at_line(3), at_key("din"):
            raise TmledError("no")
    assert str(error.value) == f"{tmp_path / 'a'}: line 3: `din`: no"


@pytest.mark.parametrize(
    ("content", "message"), [(b"\x89PNG\0\0\1\2", "not text"), (b" " * 2048, "over 1 kB")]
)
def test_another_kind_of_file_is_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(TmledError, match=message), reading(tmp_path / "a", "note", 1024):
        pass


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_toml, '{"rev": [1, 0]}', "it is JSON, and a note is TOML"),
        (parse_toml, '<?xml version="1.0"?><a/>', "it is XML, and a note is TOML"),
        (parse_toml, "a = 1\nb = 2mA", "line 2"),
        (parse_json, "[[lane]]\npixels = 1", "it is TOML, and a note is JSON"),
        (parse_json, '{\n"a": 1,,\n}', "line 2 is not JSON"),
        (parse_json, '{"a": 1, "a": 2}', "'a' stands twice"),
    ],
)
def test_a_text_in_another_format_is_named(parse, text, message):
    with pytest.raises(TmledError, match=message):
        parse(text, "note", "mend it")


@pytest.mark.parametrize(
    "arguments",
    [
        ("chips", "{}.json"),
        ("check", "{}.vcd"),
        ("sim", "--chip", "tm3905", "--colors", "red", "--curve", "{}"),
        ("sim", "--chip", "tm3905", "--image", "{}"),
        ("encode", "--chip", "tm3905", "--colors", "red", "-o", "{}"),
    ],
)
def test_a_path_that_is_too_long_gets_one_message(arguments):
    assert "too long" in refusal(*(word.format("x" * 300) for word in arguments))


def quantities(value):
    """The path of each quantity in a chip's file."""
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from ((key, *rest) for rest in quantities(each))
    elif re.fullmatch(r"[\d.]+(ns|us|mA)", str(value)):
        yield ()


@pytest.mark.parametrize(
    "chip", [TM1906, CHIPS["tm3905"], SIBLINGS["ws2815"]], ids=lambda c: c.name
)
def test_every_short_time_and_current_is_refused_with_no_unit_or_a_wrong_one(chip, tmp_path):
    text = tmled("chips", chip.name, "--json").stdout
    places = list(quantities(tmled_json("chips", chip.name)))
    assert len(places) > 20
    for *path, last in places:
        table = document = json.loads(text)
        for key in path:
            table = table[key]
        value = table[last]
        for wrong in {float(value[:-2]), value.replace("ns", "ms")} - {value}:
            table[last] = wrong
            (tmp_path / "chip.json").write_text(json.dumps(document))
            with pytest.raises(TmledError, match="must be"):
                load_chip(tmp_path / "chip.json")
