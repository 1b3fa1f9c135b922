"""A TCP server on 127.0.0.1 that gives each client a thread, and leaves none behind."""

import os
import select
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from simulators.errors import SimulatorError
from simulators.instruments.instrument import HOST

_POLL_S = 0.02
_FRAGMENT_SIZES = (1, 2, 7, 61)


class Connection:
    """One client. Every method raises ConnectionError once either side has hung up."""

    def __init__(self, peer: socket.socket, cut: Callable[[], bool], fragmented: bool) -> None:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.settimeout(_POLL_S)
        self._peer, self._cut, self._fragmented = peer, cut, fragmented

    def receive(self, wait_s: float = _POLL_S) -> bytes:
        """What the client has sent, or nothing after `wait_s`."""
        self._require_line()
        if not select.select([self._peer], [], [], wait_s)[0]:
            return b""
        if not (data := self._peer.recv(65536)):
            raise ConnectionError("the client hung up")
        return data

    def send(self, data: bytes) -> None:
        """Send all of it, however slowly the client reads."""
        rest = memoryview(data)
        for size in _FRAGMENT_SIZES if self._fragmented else ():
            if len(rest) > size:
                self._send_whole(rest[:size])
                rest = rest[size:]
                time.sleep(0.0005)
        self._send_whole(rest)

    def pause(self, seconds: float) -> None:
        """Do nothing for a while."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self._require_line()
            time.sleep(min(left, _POLL_S))

    def reset(self) -> None:
        """Break the connection at once, as an instrument that has restarted does."""
        linger = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
        self._peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        self._peer.close()

    def _send_whole(self, rest: memoryview) -> None:
        while rest:
            self._require_line()
            with suppress(TimeoutError):
                rest = rest[self._peer.send(rest) :]

    def _require_line(self) -> None:
        if self._cut():
            raise ConnectionError("the line is cut")


@contextmanager
def serve_tcp(
    serve_client: Callable[[Connection], None],
    port: int,
    unplugged: threading.Event,
    fragmented: bool,
) -> Iterator[int]:
    """Call `serve_client` for each client until it returns or the line is cut. Gives the port."""
    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError):
        raise SimulatorError(f"Port {port} is taken or not allowed; choose another.") from None
    stopping = threading.Event()
    clients: list[threading.Thread] = []

    def run_client(peer: socket.socket) -> None:
        with peer:
            with suppress(OSError):
                serve_client(
                    Connection(peer, lambda: stopping.is_set() or unplugged.is_set(), fragmented)
                )
            _hang_up(peer, stopping)

    def accept() -> None:
        while not stopping.is_set():
            if select.select([listener], [], [], _POLL_S)[0]:
                with suppress(OSError):
                    client = threading.Thread(
                        target=run_client, args=(listener.accept()[0],), daemon=True
                    )
                    client.start()
                    clients[:] = [*filter(threading.Thread.is_alive, clients), client]

    with listener:
        listener.setblocking(False)
        acceptor = threading.Thread(target=accept, name="simulator", daemon=True)
        acceptor.start()
        try:
            yield listener.getsockname()[1]
        finally:
            stopping.set()
            acceptor.join()
            for client in clients:
                client.join()


def _hang_up(peer: socket.socket, stopping: threading.Event) -> None:
    """Close in order: a reset would throw away what the client has not read yet."""
    with suppress(OSError):
        peer.shutdown(socket.SHUT_WR)
        while True:
            if select.select([peer], [], [], _POLL_S)[0] and not peer.recv(65536):
                return
            if stopping.is_set():
                return
