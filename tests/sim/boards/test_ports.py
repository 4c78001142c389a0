import os
import socket

import pytest
import serial

from tests.host.rig import adalight, eventually, levels, shared_board
from tests.support import refusal, started, tmled_json
from tmled.host import Controller
from tmled.host.link import LinkError
from tmled.sim.virtual import serving


def test_a_socket_stands_in_where_there_is_no_pseudo_terminal(monkeypatch):
    monkeypatch.delattr(os, "openpty", raising=False)
    board = shared_board("tm3906b")
    with serving(board) as port:
        assert port.startswith("socket://127.0.0.1:")
        with serial.serial_for_url(port) as other_program:
            other_program.write(adalight(b"abc"))
        eventually(lambda: board.picture.tolist() == levels(b"abc"))
        controller = Controller(port, timeout=60)
        controller.show("010203")
        assert board.picture.tolist() == levels([1, 2, 3])
    with controller, pytest.raises(LinkError, match="lost the board"):
        controller.status()


@pytest.mark.wide
def test_the_command_listens():
    with started("virtual", "--design", "tester", "--chip", "tm3906b", "--listen", 0) as board:
        port = board.stdout.readline().strip()
        assert port.startswith("socket://127.0.0.1:")
        assert tmled_json("hil", "test", "--port", port, "--chip", "tm3906b", "--rule", "A2")


def test_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        virtual = ("virtual", "--chip", "tm3906b", "--lanes", 2, "--pixels", 3)
        assert "choose a free one" in refusal(*virtual, "--listen", taken.getsockname()[1])


@pytest.mark.slow
def test_the_command_says_that_it_compiles(monkeypatch, tmp_path):
    monkeypatch.setenv("TMLED_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("tmled.sim.netlist.run_tool", give_up)
    said = refusal("virtual", "--chip", "tm3906b", "--pixels", 1)
    assert said.index("Compiling the gateware") < said.index("far enough")


def give_up(*arguments, **options):
    raise LinkError("far enough")
