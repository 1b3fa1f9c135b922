"""VXI-11's core channel: ONC RPC calls on one TCP connection, which carry whole messages."""

import struct
from collections import deque
from collections.abc import Callable

from simulators.instruments.loopback import Connection

_CREATE_LINK, _WRITE, _READ, _CLEAR = 10, 11, 12, 15
_LAST_FRAGMENT = 0x80000000
_REPLY, _MOST_BYTES = 1, 2**22
_IO_TIMEOUT = 15
_COUNT_REACHED, _END = 1, 4


class Vxi11:
    """One client's link. `answers` outlives it, as a scope's unread output does.

    With `restarts`, a read that leaves part of a message makes the next begin it again, as on the
    USB port of a Rigol DS1000Z.
    """

    def __init__(
        self,
        client: Connection,
        answers: deque[bytes],
        execute: Callable[[bytes], None],
        restarts: bool,
    ) -> None:
        self._client, self._answers, self._execute = client, answers, execute
        self._restarts = restarts
        self._received = b""

    def serve(self) -> None:
        """Answer calls until the client hangs up."""
        while True:
            call = self._next_call()
            identifier, *_, procedure = struct.unpack_from(">6I", call)
            arguments = call[24:]
            for _ in ("credentials", "verifier"):
                arguments = arguments[4 + len(_opaque(_unwrapped(arguments[4:]))) :]
            # Accepted, with no verifier, and carried out.
            reply = _words(identifier, _REPLY, 0, 0, 0, 0) + self._result(procedure, arguments)
            self._client.send(_words(_LAST_FRAGMENT | len(reply)) + reply)

    def _next_call(self) -> bytes:
        call, mark = b"", 0
        while not mark & _LAST_FRAGMENT:
            mark = int.from_bytes(self._take(4))
            call += self._take(mark & ~_LAST_FRAGMENT)
            if len(call) < 40 and mark & _LAST_FRAGMENT:
                raise ConnectionError("this is not an RPC call")
        return call

    def _take(self, count: int) -> bytes:
        while len(self._received) < count:
            self._received += self._client.receive()
        taken, self._received = self._received[:count], self._received[count:]
        return taken

    def _result(self, procedure: int, arguments: bytes) -> bytes:
        """The first word of each result is an error code."""
        if procedure == _CREATE_LINK:
            return _words(0, 1, 0, _MOST_BYTES)
        if procedure == _WRITE:
            message = _unwrapped(arguments[16:])
            self._execute(message)
            return _words(0, len(message))
        if procedure == _READ:
            return self._read(int.from_bytes(arguments[4:8]), int.from_bytes(arguments[8:12]))
        if procedure == _CLEAR:
            self._answers.clear()
        return _words(0)

    def _read(self, most: int, timeout_ms: int) -> bytes:
        if not self._answers:
            self._client.pause(timeout_ms / 1000)
            return _words(_IO_TIMEOUT, 0) + _opaque(b"")
        message = self._answers.popleft()
        if len(message) > most:
            self._answers.appendleft(message if self._restarts else message[most:])
        return _words(0, _COUNT_REACHED if len(message) > most else _END) + _opaque(message[:most])


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _opaque(data: bytes) -> bytes:
    """XDR's form: the length, the bytes, and padding to a whole word."""
    return _words(len(data)) + data + bytes(-len(data) % 4)


def _unwrapped(encoded: bytes) -> bytes:
    return encoded[4 : 4 + int.from_bytes(encoded[:4])]
