"""An instrument that does what a test tells it to, and a recording of it."""

import time
from contextlib import contextmanager

from daq.drivers.driver import Driver
from daq.recording.recording import Recording
from daq.recording.settings import RecordingSettings
from tests.daq.store.samples import STREAM

PATIENCE_S = 60


class ScriptedDriver(Driver):
    """Each read takes a step: a block to give, an error to raise, or a condition to wait for."""

    def __init__(self, script, openings=(), stream=STREAM, held=()):
        self.script, self.openings, self.held = iter(script), iter(openings), list(held)
        self.default, self.is_open, self.forced = stream, False, 0
        self.awaited, self.exhausted = None, False

    def open(self):
        opening = next(self.openings, self.default)
        if isinstance(opening, Exception):
            raise opening
        self.is_open = True
        return opening

    def read(self):
        if self.awaited is None or self.awaited():
            self.awaited = None
            step = next(self.script, None)
            if isinstance(step, Exception):
                raise step
            if callable(step):
                self.awaited = step
            elif step is not None:
                return step
            self.exhausted = step is None
        time.sleep(0.002)
        return None

    def drain(self):
        return self.held

    def force_trigger(self):
        self.forced += 1

    def close(self):
        self.is_open = False


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


@contextmanager
def recording_of(driver, folder, settings=None, **options):
    """Runs to the end of the script unless it stops first. `events` has what it reported."""
    events = []
    settings = RecordingSettings(**settings or {})
    recording = Recording(driver, folder / "run.zarr", settings, listener=events.append, **options)
    recording.events = events
    with recording:
        yield recording
        until(lambda: driver.exhausted or recording.wait(0))


def recorded(driver, folder, settings=None, **options):
    with recording_of(driver, folder, settings, **options) as recording:
        return recording


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]
