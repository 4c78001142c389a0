import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.host.rig import ScriptedBoard
from tmled.host.link import Link, LinkError, RefusedError
from tmled.protocol.link import Packet, PacketParser, Role
from tmled.sim.boards.board import serving


def reply(request, payload=b"\1\1"):
    return Packet(request.kind | 0x80, request.tag, payload).encode()


@given(st.lists(st.binary(max_size=600), max_size=4), st.integers(1, 50))
def test_packets_are_found_however_they_are_cut(payloads, size):
    packets = [Packet(1, 2, payload) for payload in payloads]
    wire = b"Ada\n".join([b"", *(packet.encode() for packet in packets), b"\0tmled\3ab\0"])
    parser = PacketParser()
    assert [p for at in range(0, len(wire), size) for p in parser.feed(wire[at:][:size])] == packets
    assert parser.damaged == 1


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda request: reply(request, b"\1\2"), "is a tester, not a controller"),
        (lambda request: reply(request, b"\2\1"), "another version"),
        (lambda request: reply(request, b""), "another version"),
    ],
)
def test_the_wrong_bitstream_is_named(answer, message):
    with serving(ScriptedBoard(answer)) as path, pytest.raises(LinkError, match=message):
        Link(path, Role.CONTROLLER, timeout=60)


@pytest.mark.parametrize("answer", [lambda request: b"", Packet.encode], ids=["silent", "echo"])
def test_no_answer(answer):
    with serving(ScriptedBoard(answer)) as path, pytest.raises(LinkError, match="2000000 baud"):
        Link(path, Role.CONTROLLER, timeout=0.2)


def test_what_is_no_serial_port(tmp_path):
    with pytest.raises(LinkError, match="No such file"):
        Link(tmp_path / "absent", Role.CONTROLLER)
    (tmp_path / "file").write_text("precious")
    with pytest.raises(LinkError, match="no serial port"):
        Link(tmp_path / "file", Role.CONTROLLER)
    assert (tmp_path / "file").read_text() == "precious"


def test_replies_are_told_from_other_packets_and_lost_requests_are_sent_again():
    requests = []

    def answer(request):
        requests.append(request.kind)
        if request.kind == 7:
            return Packet(0xFF, request.tag).encode()
        if request.kind == 5 and requests.count(5) == 1:
            return Packet(0x85, request.tag % 255 + 1, b"stale").encode()
        return Packet(0x40, 0, bytes([request.kind])).encode() + reply(request)

    with serving(ScriptedBoard(answer)) as path, Link(path, Role.CONTROLLER, timeout=60) as link:
        assert link.request(5, timeout=3) == b"\1\1"
        with pytest.raises(RefusedError):
            link.request(7)
        assert [link.receive().payload for _ in range(2)] == [b"\1", b"\5"]


def test_a_board_that_is_unplugged():
    with serving(ScriptedBoard(reply)) as path:
        link = Link(path, Role.CONTROLLER, timeout=60)
    with link, pytest.raises(LinkError, match="lost the board"):
        link.request(2)
