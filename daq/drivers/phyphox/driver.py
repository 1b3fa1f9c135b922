"""The driver for a phone's accelerometer.

It presses play, clears nothing, and leaves the phone measuring. If its owner clears it, the samples
that were not yet fetched are lost, normally a tenth of a second's.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from daq.drivers.conversation import Conversation
from daq.drivers.driver import Block, BlockFlag, Driver, Stream, clipping
from daq.drivers.pace import aliasing, unevenness
from daq.drivers.phyphox.remote import Http, Remote
from daq.drivers.phyphox.settings import AXES, UNIT, PhyphoxSettings
from daq.drivers.phyphox.timeline import Samples, Spacing, Timeline
from daq.drivers.settings import ChannelSettings
from daq.errors import InstrumentError

_POLL_S = 0.08
_FEWEST_SAMPLES = 10
# The app rounds times to eight digits, and raises a threshold by the last of them.
_OVERLAP = 1e-6
# A sensor saturates just short of its stated range.
_USABLE_RANGE = 0.995


class PhyphoxDriver(Driver):
    """Asks for what is new, many times a second. The phone keeps its samples, so a dropped link
    loses none, and the driver takes up where it left off even when it is entered again."""

    def __init__(
        self,
        settings: PhyphoxSettings,
        channels: Sequence[ChannelSettings],
        conversation: Conversation,
    ) -> None:
        self._settings, self._conversation = settings, conversation
        self._wanted = tuple(channels) or tuple(ChannelSettings(name=axis) for axis in AXES)
        self._axes = settings.axes(self._wanted)
        self._spacing: Spacing | None = None
        self._pending: list[Samples] = []
        self._blocks: deque[Block] = deque()

    def open(self) -> Stream:
        address = self._settings.address
        self._remote = remote = Remote(self._conversation.connect(Http, address), address)
        self._experiment = experiment = remote.experiment(self._axes)
        model, limit = remote.phone(experiment.sensor)
        self._heard_at = self._conversation.now_s
        if self._spacing is None:
            self._begin()
            self._spacing = self._listen()
        rate_hz = float(f"{1 / self._spacing.interval_s:.9g}")
        self._timeline, self._in_segment = Timeline(self._spacing, rate_hz), False
        self._blocks.clear()
        limits = (-_USABLE_RANGE * limit, _USABLE_RANGE * limit) if limit else None
        return Stream(
            f'phyphox on {model}, "{experiment.title}"',
            rate_hz,
            tuple(c.channel(UNIT, limits=c.range or limits) for c in self._wanted),
            np.dtype(float),
            tuple(self._assumptions(rate_hz, self._spacing)),
        )

    def read(self) -> Block | None:
        if not (self._blocks or self._pending):
            self._poll()
        self._place_pending()
        if self._blocks:
            self._in_segment = True
            return self._blocks.popleft()
        if self._in_segment and self.activity:  # so that a release under way is fitted
            self._in_segment = False
            nothing = np.empty((0, len(self._axes)))
            return Block(nothing, self._timeline.next_index, BlockFlag.ENDS_SEGMENT)
        return None

    def drain(self) -> list[Block]:
        with suppress(InstrumentError):
            self._fetch()
        self._place_pending()
        blocks, self._blocks = list(self._blocks), deque()
        return blocks

    def close(self) -> None:
        pass  # no connection is kept, and the phone is left measuring so that it loses nothing

    def _begin(self) -> None:
        """Start after whatever the phone holds already, which is its owner's to keep."""
        starts, latest = self._remote.starts(), self._remote.latest(self._experiment)
        self._session, self._first_start = latest.session, starts[:1]
        self._fetched_s = float(latest.rows[:, 0].max(initial=-1.0))
        self._press, self._interruption, self._pending = -1, "", []
        if not latest.measuring:
            self._remote.start()

    def _listen(self) -> Spacing:
        settings, longest = self._settings, np.empty(0)
        deadline = self._conversation.now_s + settings.listen + settings.timeout
        while self._conversation.now_s < deadline:
            self._poll()
            longest = max((part.times_s for part in self._pending), key=len, default=longest)
            if len(longest) >= _FEWEST_SAMPLES and np.ptp(longest) >= settings.listen:
                return Spacing.of(longest)
        raise InstrumentError(
            f"The phone at {settings.address} gave only {len(longest)} samples. Press play in "
            "phyphox, and turn off its timed run."
        )

    def _poll(self) -> None:
        """Fetch, bearing with a silent or unreachable phone for the length of the timeout."""
        self._conversation.pause(_POLL_S)
        failure = InstrumentError(
            f"The phone at {self._settings.address} is measuring but gives no samples. "
            "Keep its screen on and phyphox in front."
        )
        try:
            self._fetch()
        except InstrumentError as error:
            failure = error
        if self._conversation.now_s - self._heard_at > self._settings.timeout:
            raise failure

    def _fetch(self) -> None:
        readings = self._remote.since(self._experiment, self._fetched_s * (1 - _OVERLAP))
        # Asked second, so that it shows every pause and clearing that precedes these samples.
        starts = self._remote.starts()
        if readings.session != self._session:
            self._experiment = self._remote.experiment(self._axes)
            self._session = readings.session
        cleared = self._first_start and starts[:1] != self._first_start
        self._first_start = starts[:1]
        self.activity = "" if readings.measuring else "paused on the phone"
        rows = readings.rows[readings.rows[:, 0] > self._fetched_s]
        if cleared:  # its time has begun again, so these were chosen by the wrong threshold
            self._fetched_s, self._interruption = -1.0, "cleared on the phone"
        elif len(rows) and starts:
            self._keep(rows, np.array(starts))
        if len(rows) or self.activity:
            self._heard_at = self._conversation.now_s

    def _keep(self, rows: np.ndarray, starts: np.ndarray) -> None:
        """Split the rows at each pause, which the experiment's time does not show."""
        self._fetched_s = float(rows[-1, 0])
        presses = np.maximum(np.searchsorted(starts[:, 0], rows[:, 0]) - 1, 0)
        for press in np.unique(presses).tolist():
            part, (experiment_s, clock_s) = rows[presses == press], starts[press]
            after = self._interruption or ("paused on the phone" if press != self._press else "")
            samples = Samples(part[:, 0] - experiment_s + clock_s, part[:, 1:], after)
            if self._pending and not after:
                samples = self._pending.pop().followed_by(samples)
            self._pending.append(samples)
            self._press, self._interruption = press, ""

    def _place_pending(self) -> None:
        pending, self._pending = self._pending, []
        for block in (block for samples in pending for block in self._timeline.blocks(samples)):
            flags = block.flags | clipping(block.samples, self.stream.channels)
            self._blocks.append(replace(block, flags=flags))

    def _assumptions(self, rate_hz: float, spacing: Spacing) -> Iterator[str]:
        if (asked_hz := self._settings.rate) and not math.isclose(rate_hz, asked_hz, rel_tol=1e-4):
            yield f"The phone runs at {rate_hz:.6g} Hz, not the {asked_hz:g} Hz of the rig."
        if self._experiment.sensor == "linear_acceleration":
            yield 'The phone filters out gravity, which alters slow motion; "with g" does not.'
        yield from unevenness(spacing.jitter)
        yield from aliasing(rate_hz)
