"""The driver for oscilloscopes: arm, wait, read the whole memory, arm again."""

import math
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from daq.drivers.conversation import Conversation
from daq.drivers.driver import Block, Driver, Stream
from daq.drivers.scope.dialects.dialect import Dialect, Layout, State
from daq.drivers.scope.dialects.registry import DIALECTS, channel_count, dialect_of
from daq.drivers.scope.link import Link, network_scopes, usb_scopes
from daq.drivers.scope.settings import ScopeSettings
from daq.drivers.scope.shot import Setup, Shot, transfer
from daq.drivers.settings import ChannelSettings
from daq.errors import InstrumentError

_POLL_S = 0.05
_SLOWEST_TO_ARM_S = 2.0
_FORCE_AGAIN_S = 2.0
_RECOVERY_ATTEMPTS = 5
# A scope's timebase may make a shot up to five times as long as was asked.
_TRIAL_LENGTHS = 6

Steps = Generator[None, None, Shot]
"""A generator that yields often, so that `read` returns promptly, and returns the shot."""


@dataclass(frozen=True)
class _Trial:
    """What the trial shot showed. It holds for the whole record, across reconnections."""

    identity: str
    stream: Stream
    layouts: tuple[Layout, ...]
    length_s: float
    level_v: float


class ScopeDriver(Driver):
    """Each shot is a segment. The first is a forced trial, taken while opening.

    The trial tests every step before a release depends on it, and gives the true rate, the
    scaling and the noise. Entered again after a failure, the driver first fetches any shot that
    the scope took meanwhile.
    """

    find_attached = staticmethod(usb_scopes)
    find_on_network = staticmethod(network_scopes)

    def __init__(
        self,
        settings: ScopeSettings,
        channels: Sequence[ChannelSettings],
        conversation: Conversation,
    ) -> None:
        self._settings, self._wanted = settings, tuple(channels) or (ChannelSettings(name="CH1"),)
        self._setup = Setup.of(settings, self._wanted)
        self._link = Link(settings.address, settings.visa, settings.timeout)
        self._trial: _Trial | None = None
        self._fingerprint: bytes | None = None
        self._blocks: deque[Block] = deque()
        self._shot_due = False
        """The scope has been seen to arm, and what it took has not been read."""
        self._triggered = self._force_wanted = False
        self._recoveries = 0

    def open(self) -> Stream:
        self._blocks.clear()
        self._next, self._opened_at = 0, time.monotonic()
        with self._garbled_as_error():
            identity = self._link.open()
            if self._trial is None or identity != self._trial.identity:
                self._trial = self._take_trial(identity)
                self._work = self._shots(self._trial, reconnected=False)
            else:
                self._dialect.prepare()
                self._work = self._shots(self._trial, reconnected=True)
        self.activity = "arming"
        return self._trial.stream

    def read(self) -> Block | None:
        if not self._blocks:
            with self._garbled_as_error():
                next(self._work, None)
        return self._blocks.popleft() if self._blocks else None

    def drain(self) -> list[Block]:
        """Waits for a shot that has been triggered."""
        with suppress(InstrumentError, StopIteration), self._garbled_as_error():
            if self._shot_due and not self._triggered:
                next(self._work)
            deadline = (
                time.monotonic() + _TRIAL_LENGTHS * self._settings.duration + self._settings.timeout
            )
            while self._shot_due and self._triggered and time.monotonic() < deadline:
                next(self._work)
        blocks, self._blocks = list(self._blocks), deque()
        return blocks

    def force_trigger(self) -> None:
        self._force_wanted = True

    def close(self) -> None:
        self._link.close()

    def _take_trial(self, identity: str) -> _Trial:
        """Configure a scope that is new to this driver, and take the trial shot."""
        settings, setup = self._settings, self._setup
        self._trial = None
        self._dialect = dialect = self._choose_dialect(identity)
        dialect.prepare()
        setup.apply(dialect, channel_count(identity))
        setup.set_trigger(dialect, None)
        refusals = [f"The scope refused a setting: {error}" for error in dialect.errors()]
        self._fingerprint, self._force_wanted = None, True
        trial = _finish(self._take(_TRIAL_LENGTHS * settings.duration + settings.timeout))
        assumptions = [*setup.differences(trial), *refusals]
        if (level_v := settings.trigger_level) is None:
            level_v = setup.level_clear_of(trial)
            name = self._wanted[setup.trigger_column].name
            assumptions.append(f'It triggers when "{name}" crosses {level_v:g} V (trigger_level).')
        channels = tuple(
            wanted.channel("V", gain=layout.gain, zero=layout.zero, limits=dialect.code_limits)
            for wanted, layout in zip(self._wanted, trial.layouts, strict=True)
        )
        rate_hz = float(f"{1 / trial.layouts[0].interval_s:.9g}")
        stream = Stream(
            identity, rate_hz, channels, trial.codes.dtype, tuple(assumptions), in_shots=True
        )
        self._queue(trial, stream)
        return _Trial(identity, stream, trial.layouts, trial.length_s, level_v)

    def _choose_dialect(self, identity: str) -> Dialect:
        name = self._settings.dialect or dialect_of(identity)
        if name is None:
            raise InstrumentError(
                f'"{identity[:80]}" is not a scope that Pullback knows. If it has the commands of '
                f"one that is, set dialect to one of {', '.join(DIALECTS)}."
            )
        if (highest := max(self._setup.horizontal.numbers)) > channel_count(identity):
            raise InstrumentError(f'"{identity[:80]}" has no CH{highest}. Correct that input.')
        return DIALECTS[name](self._link)

    def _shots(self, trial: _Trial, reconnected: bool) -> Iterator[None]:
        if reconnected:
            yield from self._recover_shot(trial)
            self._setup.apply(self._dialect, channel_count(trial.identity))
        self._setup.set_trigger(self._dialect, trial.level_v)
        while True:
            shot = yield from self._take(self._settings.wait + trial.length_s)
            self._accept(shot, trial)
            yield  # arming destroys the scope's copy, so this one is handed on first

    def _recover_shot(self, trial: _Trial) -> Iterator[None]:
        """Fetch the shot that the scope took, or is taking, while it was out of reach."""
        self._recoveries += 1
        self._shot_due &= self._recoveries <= _RECOVERY_ATTEMPTS
        deadline = time.monotonic() + trial.length_s + _SLOWEST_TO_ARM_S
        while self._shot_due and (state := self._dialect.state()) in (State.BUSY, State.STOPPED):
            if state is State.STOPPED:
                if shot := (yield from self._fetch()):
                    self._accept(shot, trial)
            elif time.monotonic() > deadline:
                break
            yield from _pause()

    def _take(self, wait_s: float) -> Steps:
        """The next shot that has not been read before."""
        deadline = time.monotonic() + wait_s
        while True:
            yield from self._arm_and_wait(deadline)
            # A scope that was never seen to arm may have been quick, or may still show an old shot.
            if (self._shot_due or self._fingerprint) and (shot := (yield from self._fetch())):
                return shot

    def _arm_and_wait(self, deadline: float) -> Iterator[None]:
        self._shot_due = self._triggered = waited = False
        self._recoveries = 0
        self._dialect.arm()
        armed_at, forced_at = time.monotonic(), -math.inf
        while (now := time.monotonic()) < deadline:
            state = self._dialect.state()
            if state is State.STOPPED and (self._shot_due or now - armed_at > _SLOWEST_TO_ARM_S):
                return
            self._shot_due |= state is not State.STOPPED
            self._triggered = waited and state is State.BUSY
            waited |= state is State.WAITING
            self._report("triggered" if self._triggered else "armed" if waited else "arming")
            # A scope ignores a trigger that comes before it has all its pre-trigger points.
            if self._force_wanted and state is State.WAITING and now - forced_at > _FORCE_AGAIN_S:
                forced_at = now
                self._dialect.force()
            yield from _pause()
        raise InstrumentError(self._why_no_shot(waited))

    def _fetch(self) -> Generator[None, None, Shot | None]:
        """The shot in memory, unless it is the one that was read last."""
        self._report("reading the shot")
        self._triggered, self._stopped_at = True, time.monotonic()
        shot = yield from transfer(self._dialect, self._setup.horizontal.numbers)
        previous, self._fingerprint = self._fingerprint, shot.fingerprint()
        self._shot_due = self._force_wanted = False
        return None if self._fingerprint == previous else shot

    def _accept(self, shot: Shot, trial: _Trial) -> None:
        if not shot.is_scaled_like(trial.layouts):
            raise InstrumentError(
                "The scope's scale or timebase was changed, so its shot does not fit the record. "
                "Leave its knobs alone, and set range and duration in the rig."
            )
        self._queue(shot, trial.stream)

    def _queue(self, shot: Shot, stream: Stream) -> None:
        """Place a shot in time by this computer's clock, which is good to about a second."""
        began_s = self._stopped_at - self._opened_at - shot.length_s
        first = max(round(began_s * stream.rate_hz), self._next)
        self._blocks += shot.blocks(first, stream.channels)
        self._next = first + len(shot.codes)

    def _report(self, activity: str) -> None:
        self.activity = activity if self._trial else "taking a trial shot"

    def _why_no_shot(self, waited: bool) -> str:
        if self._trial is None or not waited or self._triggered:
            return (
                f"The scope at {self._settings.address} does not complete a single shot. "
                "Restore its default setup, and check dialect."
            )
        return (
            f"The scope did not trigger in {self._settings.wait:g} s. Bring trigger_level "
            f"({self._trial.level_v:g} V) nearer the signal, or raise wait."
        )

    @contextmanager
    def _garbled_as_error(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, ArithmeticError) as error:
            raise InstrumentError(
                f"The scope at {self._settings.address} makes no sense: {error}. "
                "Check that nothing else talks to it, and check dialect."
            ) from None


def _pause() -> Iterator[None]:
    time.sleep(_POLL_S)
    yield


def _finish(steps: Steps) -> Shot:
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        shot: Shot = stop.value
        return shot
