"""A forgotten unit gets a question, in every command."""

import click
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import refusal
from tmled import TmledError
from tmled.cli import cli, options


def all_options(command=cli, path=()):
    yield from ((path, parameter) for parameter in command.params)
    context = click.Context(command)
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from all_options(command.get_command(context, name), (*path, name))


@pytest.mark.parametrize(
    ("option", "text", "meant"),
    [
        ("--current", "10", "10mA"),
        ("--current", "1", "1mA"),
        ("--current", "10A", "10mA"),
        ("--current", "20MA", "20mA"),
        ("--clock", "48", "48MHz"),
        ("--clock", "48000", "48000kHz"),
        ("--clock", "48kHz", "48MHz"),
        ("--sample-rate", "24", "24MHz"),
        ("--sample-rate", "1000", "1000MHz"),
        ("--baud", "12", "12M or 12k"),
        ("--baud", "115.2", "115.2k"),
        ("--brightness", "50", "50%"),
        ("--supply", "5000", "5000mV"),
        ("--vf", "2100", "2100mV"),
        ("--demo-timeout", "500", "500ms or 500s"),
    ],
)
def test_each_command_with_the_option_asks(option, text, meant):
    commands = [path for path, parameter in all_options() if option in parameter.opts]
    assert commands
    for path in commands:
        assert f"did you mean {meant}?" in refusal(*path, option, text)


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (options.CURRENT, "0.02", 0.02),
        (options.CURRENTS, "2mA, 0.01,17 mA", (0.002, 0.01, 0.017)),
        (options.FREQUENCY, "48e6", 48e6),
        (options.FREQUENCY, "12000000", 12e6),
        (options.SAMPLE_RATE, "5GHz", 5e9),
        (options.SAMPLE_RATE, "50kHz", 50e3),
        (options.FRAME_RATE, "0.5", 0.5),
        (options.BAUD_RATE, "9600", 9600),
        (options.BAUD_RATE, "12M", 12e6),
        (options.VOLTAGE, "24", 24),
        (options.TIME, "28800", 28800),
        (options.SHORT_TIME, "1.5", 1.5),
        (options.SHORT_TIME, "500s", 500),
        (options.BRIGHTNESS, "0", 0),
        (options.BRIGHTNESS, ".25", 0.25),
        (options.BRIGHTNESS, "100 %", 1),
    ],
)
def test_a_sensible_value_is_believed(kind, text, value):
    assert kind.convert(text, None, None) == pytest.approx(value)


def test_with_nothing_to_guess_it_gives_an_example():
    assert "from 0 to 1" in refusal("send", "--brightness", "255")
    assert "like 20mA" in refusal("plan", "--current", "1e9")


@given(st.floats(0, 1e12), st.sampled_from(["", "m", "k", "M", "%"]))
def test_what_a_question_suggests_is_then_believed(number, suffix):
    for kind in vars(options).values():
        if isinstance(kind, options.Quantity):
            try:
                kind.measure.read(f"{number:g}{suffix}")
            except TmledError as error:
                guesses = str(error).partition("did you mean ")[2].removesuffix("?")
                assert all(kind.measure.read(each) > 0 for each in guesses.split(" or ") if each)
