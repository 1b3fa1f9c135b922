"""The one way by which a driver reaches its instrument and the clock.

A driver wraps its client library in a *transport*: a class whose methods take and give plain data,
and raise only `InstrumentError`. So a conversation can be logged, and replayed with no instrument.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec, TypeVar, cast

Transport = TypeVar("Transport")
Arguments = ParamSpec("Arguments")


class Conversation:
    """A conversation with a real instrument, of which nothing is kept."""

    def __init__(self) -> None:
        self.now_s = 0.0
        """When the latest exchange ended. A driver reads no other clock."""
        self._began = time.perf_counter()

    def connect(
        self,
        kind: Callable[Arguments, Transport],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Transport:
        """A new transport, each call of whose methods is an exchange."""
        made = []
        self.exchange("connect", (), lambda: made.append(kind(*arguments, **keywords)))
        return cast(Transport, _Calls(self, made[0] if made else None))

    def exchange(self, name: str, arguments: tuple[Any, ...], call: Callable[[], Any]) -> Any:
        """The result of a transport's method."""
        try:
            return call()
        finally:
            self.now_s = round(time.perf_counter() - self._began, 6)

    def pause(self, seconds: float) -> None:
        """Give the instrument time."""
        time.sleep(seconds)


class _Calls:
    """Stands for a transport, and passes each call through the conversation."""

    def __init__(self, conversation: Conversation, transport: object) -> None:
        self._conversation, self._transport = conversation, transport

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, name)

    def _call(self, name: str, *arguments: Any) -> Any:
        return self._conversation.exchange(
            name, arguments, lambda: getattr(self._transport, name)(*arguments)
        )
