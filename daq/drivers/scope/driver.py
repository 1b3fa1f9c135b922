"""The driver for oscilloscopes: arm, wait, read the whole memory, arm again.

A shot is never stored twice: the scope must be seen to leave its stopped state, or else its memory
must differ from the last shot's.
"""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from daq.drivers.conversation import Conversation
from daq.drivers.driver import Block, Caution, Driver, Stream
from daq.drivers.scope.dialects.dialect import Dialect, Layout, State
from daq.drivers.scope.dialects.registry import DIALECTS, channel_count, dialect_of
from daq.drivers.scope.link import Link
from daq.drivers.scope.settings import ScopeSettings
from daq.drivers.scope.shot import Setup, Shot, transfer
from daq.drivers.scope.visa import network_scopes, usb_scopes
from daq.drivers.settings import ChannelSettings
from daq.errors import InstrumentError

_POLL_S = 0.05
_SLOWEST_TO_ARM_S = 2.0
_FORCE_AGAIN_S = 2.0
_RECOVERY_ATTEMPTS = 5
_TRIAL_STEPS = {
    "arming": "arming",
    "armed": "forcing a trigger",
    "triggered": "waiting for the sweep to end",
    "reading the shot": "reading the memory",
}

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
        self._link = Link(settings.address, settings.visa, settings.timeout, conversation)
        self._conversation = conversation
        self._trial: _Trial | None = None
        self._fingerprint: bytes | None = None
        self._blocks: deque[Block] = deque()
        self._shot_due = False
        """The scope has been seen to arm, and what it took has not been read."""
        self._triggered = self._force_wanted = False
        self._recoveries = 0
        self._force_way = 0
        """Which of the dialect's ways of forcing was tried last, and so is tried first."""
        self._was_forced = False

    def open(self) -> Stream:
        self._blocks.clear()
        with self._garbled_as_error():
            identity = self._link.open()
            self._next, self._opened_at = 0, self._now_s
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
            deadline = self._now_s + self._length_s + self._settings.timeout
            while self._shot_due and self._triggered and self._now_s < deadline:
                next(self._work)
        blocks, self._blocks = list(self._blocks), deque()
        return blocks

    def force_trigger(self) -> None:
        self._force_wanted = True

    def close(self) -> None:
        self._link.close()

    @property
    def _now_s(self) -> float:
        return self._conversation.now_s

    def _take_trial(self, identity: str) -> _Trial:
        """Configure a scope that is new to this driver, and take the trial shot."""
        settings, setup = self._settings, self._setup
        self._trial, self._complaints = None, list[str]()
        self._dialect = dialect = self._choose_dialect(identity)
        with self._trial_step("setting the channels"):
            dialect.prepare()
            setup.set_channels(dialect, channel_count(identity))
        with self._trial_step("setting the timebase"):
            self._length_s = dialect.set_horizontal(setup.horizontal)
        with self._trial_step("setting the trigger"):
            setup.set_trigger(dialect, None)
            self._complaints = dialect.complaints()
        self._fingerprint, self._force_wanted, self._force_way = None, True, 0
        with self._trial_step("arming"):
            wait_s = (len(dialect.forces) + 1) * self._patience_s + settings.timeout
            trial = _finish(self._take(wait_s))
        assumptions = [*setup.differences(trial)]
        if (level_v := settings.trigger_level) is None:
            level_v = setup.level_clear_of(trial)
            name = self._wanted[setup.trigger_column].name
            assumptions.append(f'It triggers when "{name}" crosses {level_v:g} V (trigger_level).')
        with self._trial_step("setting the trigger's level"):
            dialect.errors()  # a way of forcing that it lacks is no complaint
            setup.set_trigger(dialect, level_v)
            assumptions += map(Caution, dict.fromkeys(self._complaints + dialect.complaints()))
        if dialect.unconfirmed:
            assumptions.append(f"It does not report {', '.join(dialect.unconfirmed)}.")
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
            self._setup.set_channels(self._dialect, channel_count(trial.identity))
            self._dialect.set_horizontal(self._setup.horizontal)
            self._setup.set_trigger(self._dialect, trial.level_v)
        while True:
            self._was_forced = False
            shot = yield from self._take(self._settings.wait + trial.length_s)
            self._accept(shot, trial)
            yield  # arming destroys the scope's copy, so this one is handed on first
            if self._was_forced:
                self._setup.set_trigger(self._dialect, trial.level_v)

    def _recover_shot(self, trial: _Trial) -> Iterator[None]:
        """Fetch the shot that the scope took, or is taking, while it was out of reach."""
        self._recoveries += 1
        self._shot_due &= self._recoveries <= _RECOVERY_ATTEMPTS
        deadline = self._now_s + trial.length_s + _SLOWEST_TO_ARM_S
        while self._shot_due and (state := self._dialect.state()) in (State.BUSY, State.STOPPED):
            if state is State.STOPPED:
                if shot := (yield from self._fetch()):
                    self._accept(shot, trial)
            elif self._now_s > deadline:
                break
            yield from self._pause()

    def _take(self, wait_s: float) -> Steps:
        """The next shot that has not been read before."""
        deadline = self._now_s + wait_s
        while True:
            yield from self._arm_and_wait(deadline)
            # A scope that was never seen to arm may have been quick, or may still show an old shot.
            if (self._shot_due or self._fingerprint) and (shot := (yield from self._fetch())):
                return shot

    def _arm_and_wait(self, deadline: float) -> Iterator[None]:
        self._shot_due = self._triggered = waited = False
        self._recoveries = 0
        self._forced_since: float | None = None
        self._dialect.arm()
        armed_at, state = self._now_s, State.STOPPED
        while (now := self._now_s) < deadline:
            state = self._dialect.state()
            if state is State.STOPPED and (self._shot_due or now - armed_at > _SLOWEST_TO_ARM_S):
                return
            self._shot_due |= state is not State.STOPPED
            self._triggered = waited and state is State.BUSY
            waited |= state is State.WAITING
            self._report("triggered" if self._triggered else "armed" if waited else "arming")
            if self._force_wanted:
                self._force(state)
            yield from self._pause()
        raise InstrumentError(self._why_no_shot(state, waited))

    @property
    def _patience_s(self) -> float:
        """How long a way of forcing is given. Some scopes say "waiting" until the shot is over."""
        return self._length_s + _FORCE_AGAIN_S

    def _force(self, state: State) -> None:
        """Force a waiting scope again and again, and in the next way if that does nothing."""
        now, ways = self._now_s, self._dialect.forces
        overdue = self._forced_since is not None and now - self._forced_since > self._patience_s
        if state is State.FREE_RUNNING and overdue:
            self._dialect.stop()
        # A scope ignores a trigger that comes before it has all its pre-trigger points.
        if state is not State.WAITING:
            return
        if overdue:
            self._force_way, self._forced_since = (self._force_way + 1) % len(ways), None
        if self._forced_since is None:
            self._forced_since, self._force_at = now, now
        if now >= self._force_at:
            self._dialect.send(ways[self._force_way])
            self._force_at, self._was_forced = now + _FORCE_AGAIN_S, True

    def _fetch(self) -> Generator[None, None, Shot | None]:
        """The shot in memory, unless it is the one that was read last."""
        self._report("reading the shot")
        self._triggered, self._stopped_at = True, self._now_s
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
        self._step = _TRIAL_STEPS[activity]

    def _pause(self) -> Iterator[None]:
        self._conversation.pause(_POLL_S)
        yield

    def _why_no_shot(self, state: State, waited: bool) -> str:
        if self._trial and waited and not self._triggered:
            return (
                f"The scope did not trigger in {self._settings.wait:g} s. Bring trigger_level "
                f"({self._trial.level_v:g} V) nearer the signal, or raise wait."
            )
        ways = ", ".join(f'"{way}"' for way in self._dialect.forces)
        return (
            f"The scope at {self._settings.address} "
            + {
                State.STOPPED: "stays stopped. Turn off its waveform recording, and check dialect.",
                State.FREE_RUNNING: "keeps sweeping or rolling. Turn off its roll or scan mode.",
                State.WAITING: f"waits for a trigger, and ignores {ways}. Check dialect.",
                State.BUSY: "does not end its sweep. Turn off its averaging and segmented memory.",
            }[state]
        )

    @contextmanager
    def _trial_step(self, step: str) -> Iterator[None]:
        """Says in any error at which step the trial failed, and which settings did not hold."""
        self._step = step
        try:
            with self._garbled_as_error():
                yield
        except InstrumentError as error:
            failed = f"The trial shot failed while {self._step}."
            raise InstrumentError(" ".join([failed, str(error), *self._complaints[:3]])) from None

    @contextmanager
    def _garbled_as_error(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, ArithmeticError) as error:
            raise InstrumentError(
                f"The scope at {self._settings.address} makes no sense: {error}. "
                "Check that nothing else talks to it, and check dialect."
            ) from None


def _finish(steps: Steps) -> Shot:
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        shot: Shot = stop.value
        return shot
