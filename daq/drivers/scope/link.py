"""Lines of text and binary blocks, exchanged with a VISA instrument."""

import re

from daq.drivers.conversation import Conversation
from daq.drivers.scope.answers import number_in
from daq.drivers.scope.visa import Visa, unreachable

_IDENTITY = re.compile(r"(\*IDN )?[A-Za-z][ -~]*,.*,")
_BLOCK_HEADER = re.compile(
    rb"[^#]*#(?:%b)" % b"|".join(rb"%d(\d{%d})" % (n, n) for n in range(1, 10))
)
_LENGTH_DIGITS = re.compile(rb"#([1-9])\Z")
_LONGEST_HEADER = 44
_QUIET_S = 0.2
# For a query that this model may lack, in which case it does not answer.
_UNSURE_S = 2.0


class Link:
    """Raises `InstrumentError` when the instrument is silent, and ValueError when it is garbled.

    After either, a late answer could be taken for the next, so it must be opened anew.
    """

    def __init__(
        self, address: str, library: str | None, timeout_s: float, conversation: Conversation
    ) -> None:
        self.address, self.pause = address, conversation.pause
        self._library, self._timeout_s, self._conversation = library, timeout_s, conversation
        self._is_open = False

    def open(self) -> str:
        """Connect, and give the answer to `*IDN?`."""
        self._visa = self._conversation.connect(Visa, self.address, self._library, self._timeout_s)
        self._is_open = True
        # Some scopes keep an unread answer for the next client.
        if not _IDENTITY.match(identity := self.query("*IDN?")):
            self._discard_answers()
            identity = self.query("*IDN?")
        return identity

    def close(self) -> None:
        """Hang up. Safe to call twice."""
        if self._is_open:
            self._is_open = False
            self._visa.close()

    def write(self, command: str) -> None:
        """Send one command: not every scope takes several on a line."""
        self._visa.write(command)

    def query(self, command: str) -> str:
        """The answer to a query."""
        return self._required(command, self._ask(command, self._timeout_s)).decode(
            "ascii", "replace"
        )

    def query_if_known(self, command: str) -> str | None:
        """The answer, or None from a scope that is there but does not know the query."""
        if (answer := self._ask(command, min(_UNSURE_S, self._timeout_s))) is not None:
            return answer.decode("ascii", "replace")
        # A scope that was only slow gives that answer before this one.
        if _IDENTITY.match(late := self.query("*IDN?")):
            return None
        self._required("*IDN?", self._visa.read_line(self._timeout_s))
        return late

    def number(self, command: str) -> float:
        """The answer as a number."""
        answer = self.query(command)
        if (value := number_in(answer)) is None:
            raise ValueError(f"it answered {command} with {answer[:40]!r}")
        return value

    def block(self, command: str) -> bytes:
        """The payload of an IEEE 488.2 block, after which a line feed is read."""
        self.write(command)
        data = b""
        while not (header := _BLOCK_HEADER.match(data[:_LONGEST_HEADER])):
            if len(data) >= _LONGEST_HEADER or data.lstrip().endswith(b"\n"):
                raise ValueError(f"its answer to {command} is not a block of data")
            digits = _LENGTH_DIGITS.search(data)
            data += self._required(command, self._visa.read_bytes(int(digits[1]) if digits else 1))
        end = header.end() + int(header[header.lastindex or 0])
        while len(data) <= end:
            data += self._required(command, self._visa.read_bytes(end + 1 - len(data)))
        if data[end:].strip():
            raise ValueError(f"its answer to {command} is longer than it says")
        return data[header.end() : end]

    def _ask(self, command: str, timeout_s: float) -> bytes | None:
        self.write(command)
        answer = self._visa.read_line(timeout_s)
        if answer is not None and not answer.strip():  # a Siglent ends a block with two line feeds
            answer = self._visa.read_line(timeout_s)
        return answer and answer.strip()

    def _required(self, command: str, answer: bytes | None) -> bytes:
        if not answer:
            raise unreachable(self.address, f"no answer to {command} in {self._timeout_s:g} s")
        return answer

    def _discard_answers(self) -> None:
        deadline = self._conversation.now_s + self._timeout_s
        while self._visa.read_line(_QUIET_S) and self._conversation.now_s < deadline:
            pass
