"""Names that users give to modules and headers, judged by the tools that must read them."""

import re
import subprocess
from pathlib import Path

import pytest
from pygments.lexers import c_cpp, hdl

from tests.support import need_tool, refusal, tmled
from tmled import TmledError
from tmled.gateware.transmitter.registers import RegisterMap
from tmled.identifiers import check_module_name, check_struct_name
from tmled.protocol import TM2908


def accepted(check, lexers, more=""):
    """Of all words in a highlighter's source for the language, those that we let pass."""
    names = []
    for name in sorted(set(re.findall(r"\w+", Path(lexers.__file__).read_text("utf-8") + more))):
        try:
            check(name)
            names.append(name)
        except TmledError:
            pass
    assert len(names) > 100
    return names


def test_verilog_tools_take_every_name_that_we_take(tmp_path):
    names = accepted(check_module_name, hdl, " bool wone wreal")
    (tmp_path / "all.v").write_text("".join(f"module {name} (); endmodule\n" for name in names))
    subprocess.run([need_tool("iverilog"), "-g2012", "all.v"], cwd=tmp_path, check=True)
    lint = [need_tool("verilator"), "--lint-only", "-Wno-MULTITOP", "all.v"]
    subprocess.run(lint, cwd=tmp_path, check=True)


@pytest.mark.parametrize("language", ["c -std=gnu2x", "c++ -std=gnu++20"])
def test_compilers_take_every_name_that_we_take(tmp_path, language):
    compiler = [need_tool("g++"), "-x", *language.split(), "-"]
    known = subprocess.check_output(
        [*compiler, "-E", "-dD"], input="#include <stdint.h>", text=True
    )
    # Names that differ in case alone would share their macros.
    names = {name.upper(): name for name in accepted(check_struct_name, c_cpp, known)}.values()
    headers = "".join(f"{RegisterMap(TM2908, 1).c_header(n)}struct {n} *{n}_p;\n" for n in names)
    subprocess.run([*compiler, "-fsyntax-only", "-Werror"], input=headers, text=True, check=True)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("buf", "reserved in Verilog"),
        ("logic", "reserved in Verilog"),
        ("dout", "one of the module's ports"),
        ("auto", "reserved in C"),
        ("_stdint", "reserved in C"),
    ],
)
def test_a_refused_name_leaves_no_file(tmp_path, name, message):
    files = ("-o", tmp_path / "s.v", "--header", tmp_path / "s.h")
    options = ("--core", "wishbone", "--chip", "ws2812b", "--pixels", 1, "--name", name)
    assert message in refusal("verilog", *options, *files)
    assert not list(tmp_path.iterdir())


@pytest.mark.wide
@pytest.mark.parametrize("name", ["auto", "net_0", "unused_0"])
def test_a_module_may_be_named_like_a_keyword_of_c_or_an_inner_wire(tmp_path, name):
    assert not tmled(
        "verilog", "--chip", "ws2812b", "--name", name, "-o", tmp_path / "s.v"
    ).exit_code
    subprocess.run([need_tool("verilator"), "--lint-only", "-Wall", tmp_path / "s.v"], check=True)
