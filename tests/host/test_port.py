import ctypes
import os
import socket
import subprocess
import sys
import threading

import pytest

from tmled.host.port import LinkError, SerialPort

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these need a pseudo-terminal")

SIZE = 200_000
# Says when the first byte has come. Once told to, it takes the rest, and says whether it was all.
READER = f"""
import os, select, sys
port = int(sys.argv[1])
count = len(os.read(port, 1))
os.write(1, b">")
os.read(0, 1)
while count < {SIZE} and select.select([port], [], [], 10)[0]:
    count += len(os.read(port, 4096))
os.write(1, b"Y" if count == {SIZE} else b"N")
"""


@pytest.fixture
def terminal():
    ours, theirs = os.openpty()
    yield ours, os.ttyname(theirs)
    os.close(ours)
    os.close(theirs)


def test_a_packet_goes_out_whole_while_another_thread_holds_the_interpreter(terminal):
    port = SerialPort(terminal[1], 2_000_000, timeout=60)
    command = [sys.executable, "-c", READER, str(terminal[0])]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, pass_fds=terminal[:1], bufsize=0, **pipes) as reader:
        writer = threading.Thread(target=port.write, args=[b"x" * SIZE])
        writer.start()
        reader.stdout.read(1)
        holding, verdict = ctypes.PyDLL(None), ctypes.create_string_buffer(1)
        holding.write(reader.stdin.fileno(), b"!", 1)
        holding.read(reader.stdout.fileno(), verdict, 1)
        writer.join()
    port.close()
    assert verdict.raw == b"Y"


def test_a_port_that_takes_nothing(terminal):
    port = SerialPort(terminal[1], 1_000_000_000, timeout=0.1)
    with pytest.raises(LinkError, match="takes no more data"):
        port.write(bytes(SIZE))
    port.close()


def test_sockets_that_cannot_be_opened():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="refused; start `tmled virtual`"):
            SerialPort(f"socket://127.0.0.1:{deaf.getsockname()[1]}", 9600, timeout=1)
    for url in ("socket://", "socket://127.0.0.1", "socket://127.0.0.1:port"):
        with pytest.raises(LinkError, match="not socket://HOST:PORT"):
            SerialPort(url, 9600, timeout=1)
