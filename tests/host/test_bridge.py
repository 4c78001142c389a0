import functools
import random
import socket
import threading

import numpy as np
import pytest

from tests.host import senders
from tests.host.rig import (
    PIXELS,
    ScriptedBoard,
    ddp,
    eventually,
    levels,
    new_board,
    running,
    send_datagram,
    shared_board,
)
from tmled import TmledError
from tmled.capture import check, read_capture
from tmled.host import Bridge, Controller, Layout
from tmled.host.network.listener import parse_endpoint
from tmled.protocol import Current
from tmled.protocol.link import Packet
from tmled.sim import simulate
from tmled.sim.boards.board import serving

slow = pytest.mark.slow


def connector(path):
    return functools.partial(Controller, path, timeout=60)


@pytest.mark.parametrize(
    ("chip", "engine"),
    [
        *((chip, "model") for chip in ("tm3906b", "tm2908", "tm1906")),
        *(
            pytest.param(chip, "compiled", marks=slow)
            for chip in ("tm3905", "tm3906b", "tm2908", "tm1906", "tm1926")
        ),
    ],
)
def test_independent_senders_light_the_strips(chip, engine, tmp_path):
    board = new_board(chip, blank_after=None)  # It runs on for as long as the bridge takes to stop.
    rng, vcd = random.Random(chip), tmp_path / "lanes.vcd"
    scale = 257 if chip == "tm2908" else 1
    swapped = [1, 0, 2] if chip == "tm1926" else [0, 1, 2]
    lit = {}

    def expect(send, *arguments, **options):
        data = bytes(rng.randrange(1, 255) for _ in range(18))
        send(*arguments, data, **options)
        picture = np.array(levels(data, scale))[..., swapped]
        eventually(lambda: (board.picture == picture).all())
        lit[board.time + 0.4e-3] = picture
        eventually(lambda: board.time > max(lit))

    with board.recording(vcd):
        with serving(board) as path:
            expect(senders.send_adalight, path)
            bridge = Bridge(connector(path), ddp=0, sacn=0, artnet=0, universe_size=6)
            with running(bridge):
                expect(senders.send_ddp, bridge.addresses["DDP"][1])
                expect(senders.send_sacn, bridge.addresses["sACN"][1], size=6)
                expect(senders.send_artnet, bridge.addresses["Art-Net"][1], size=6)
        board.settle()
    assert (bridge.counts.malformed, bridge.counts.ignored) == (0, 0)

    for lane in range(2):
        waveform = read_capture(vcd, f"lane{lane}")
        assert check(waveform, chip).findings == []
        run = simulate(chip, waveform, chips=board.chip.chips_for(PIXELS), engine=engine)
        for time, picture in lit.items():
            assert run.levels(time)[:PIXELS].tolist() == picture[lane].tolist()
        duty = picture[lane] / (board.chip.max_level + 1)
        assert run.duty()[:PIXELS] == pytest.approx(duty, abs=0.005)


class SlowBoard(ScriptedBoard):
    """Answers as a controller of 1000 pixels would, but holds frames up while `gate` is shut."""

    def __init__(self, pixels=1000):
        super().__init__(self.answer)
        self.frames, self.gate = [], threading.Event()
        self.gate.set()
        self.layout = Layout(
            chip="tm3905",
            lanes=1,
            pixels=pixels,
            level_bits=8,
            high_speed=False,
            backup=False,
            has_modes=False,
            current=Current(min=12e-3, max=12e-3),
            frame_time=1e-3,
        )

    def answer(self, request):
        if request.kind == 0x10:
            self.gate.wait()
            self.frames.append(request.payload)
        payload = {1: b"\1\1" + self.layout.encode(), 2: bytes(18)}.get(request.kind, b"")
        return Packet(request.kind | 0x80, request.tag, payload).encode()


@pytest.mark.parametrize(
    ("protocol", "send"),
    [("ddp", senders.send_ddp), ("sacn", senders.send_sacn), ("artnet", senders.send_artnet)],
)
def test_frames_of_several_packets(protocol, send):
    board, data = SlowBoard(), random.Random(1).randbytes(3000)
    with serving(board) as path, running(Bridge(connector(path), **{protocol: 0})) as bridge:
        ((host, port),) = bridge.addresses.values()
        assert host == "127.0.0.1"
        send(port, data)
        eventually(lambda: board.frames[-1:] == [data])


def test_only_the_newest_frame_waits():
    board = SlowBoard()
    with serving(board) as path, running(Bridge(connector(path), ddp=0)) as bridge:
        board.gate.clear()
        try:
            for number in range(1, 51):
                send_datagram(bridge.addresses["DDP"], ddp(bytes([number])))
                eventually(lambda number=number: bridge.counts.frames_received == number)
        finally:
            board.gate.set()
    assert board.frames[-1][0] == 50
    assert len(board.frames) <= 3  # Two were on their way.


def test_bad_packets_are_counted_and_change_nothing():
    board = shared_board("tm3906b")
    with serving(board) as path, running(Bridge(connector(path), ddp=0)) as bridge:
        for datagram in (
            b"",
            b"\xff" * 8000,
            ddp(b"xyz")[:-1],
            ddp(b"{}", target=250),
            ddp(b"a", 4),
        ):
            send_datagram(bridge.addresses["DDP"], datagram)
        eventually(lambda: bridge.counts.frames_sent)
    assert board.picture.tolist() == levels(b"\0\0\0\0a")
    assert (bridge.counts.packets, bridge.counts.malformed, bridge.counts.ignored) == (5, 3, 1)


def test_a_board_that_comes_back_gets_its_picture_even_with_another_layout(tmp_path):
    port, first, second = tmp_path / "port", SlowBoard(1), SlowBoard(2)
    unplug = serving(first)
    port.symlink_to(unplug.__enter__())
    with running(Bridge(connector(port), ddp=0)) as bridge:
        send_datagram(bridge.addresses["DDP"], ddp(b"abc"))
        eventually(lambda: first.frames)
        port.unlink()
        unplug.__exit__(None, None, None)
        send_datagram(bridge.addresses["DDP"], ddp(b"def"))
        eventually(lambda: bridge.counts.frames_received == 2)
        with serving(second) as path:
            port.symlink_to(path)
            eventually(lambda: second.frames == [b"def"])
            eventually(
                lambda: (
                    send_datagram(bridge.addresses["DDP"], ddp(b"ghijkl"))
                    or second.frames[-1] == b"ghijkl"
                )
            )
            port.unlink()
    assert bridge.counts.reconnects == 1


def test_addresses():
    assert parse_endpoint(4048) == parse_endpoint(":4048") == ("127.0.0.1", 4048)
    assert parse_endpoint("0.0.0.0:5568") == ("0.0.0.0", 5568)
    assert parse_endpoint("[::1]:1") == ("::1", 1)
    for bad in ("", "host", "65536", "-1", "1.5", "²", "9" * 5000):
        with pytest.raises(TmledError, match=r"\[HOST:\]PORT"):
            parse_endpoint(bad)


def test_a_port_that_is_taken():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        with pytest.raises(TmledError, match="choose a free port"):
            Bridge(pytest.fail, ddp=other.getsockname()[1])
