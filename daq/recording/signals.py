"""Turns the signals that would end the program into an orderly stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Ctrl-C, kill, a dropped SSH connection, and Ctrl-Break on Windows.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def on_termination(handler: Callable[[], None]) -> Iterator[None]:
    """Call `handler` in place of dying. Only the main thread can arrange that."""
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):  # as under nohup
                previous[number] = signal.signal(number, lambda *_: handler())
    try:
        yield
    finally:
        for number, action in previous.items():
            signal.signal(number, action)
