"""Runs the detector over the stream, and picks the samples to keep where only releases are kept."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from daq.drivers.driver import Block, BlockFlag, Stream
from daq.gaps import Gap
from daq.record import Record, Segment
from daq.recording.backlog import RecentBlocks
from daq.recording.events import Detected, RecordingEvent, Triggered
from daq.recording.settings import RecordingSettings
from daq.recording.storage import bytes_per_s
from daq.store.marks import Mark
from daq.trigger.detector import Detector
from daq.trigger.release import Release

_FEED_ROWS = 2**16
"""A scope's shot is calibrated in pieces, since in float64 it is eight times its size."""
_DETECTION_LAG_S = 30.0
"""The detector notices a release after about two cycles, which is long for a tall structure."""
_PLACING_MARGIN_S = 0.25
"""On noticing a release, the detector knows only roughly where it began."""


class Watch:
    """The detector on a live stream. It is fed by one thread; others may set `armed`, `forced`."""

    def __init__(
        self,
        source: str,
        stream: Stream,
        responses: Callable[[Record], Record],
        report: Callable[[RecordingEvent], None],
    ) -> None:
        self.armed = True
        self.forced = False
        self._rate_hz = stream.rate_hz
        self._report = report
        # Blocks pass through this buffer, so that they are calibrated as a record would be.
        self._piece = np.empty((_FEED_ROWS, len(stream.channels)), stream.dtype)
        whole = (Segment(0, _FEED_ROWS),)
        self._view = responses(Record(source, stream.rate_hz, stream.channels, whole, self._piece))
        self._detector = Detector(stream.rate_hz, self._view.channels)
        self._rows_fed = 0
        self._offset: int | None = None
        """The stream's index less the detector's row; None between segments."""
        self._under_way: int | None = None
        self._reported = False
        self._latest: tuple[int, Mark] | None = None
        """The last release that was reported, and its row, by which it may come again."""

    @property
    def released(self) -> bool:
        """Whether a release that will be reported is dying out now."""
        return self._under_way is not None and self._reported

    def feed(self, block: Block) -> int | None:
        """Look at a block. Returns the index of the earliest release that reaches into it."""
        settling = BlockFlag.SETTLING in block.flags
        missing = 0 if self._offset is None else block.first - self._rows_fed - self._offset
        gap = Gap.APART if settling else Gap.of(block.reason)
        # A break with no samples missing has no count of them.
        if (
            gap == Gap.COUNTED
            and missing <= 0
            and (missing or BlockFlag.NEW_SEGMENT in block.flags)
        ):
            gap = Gap.UNTIMED
        if gap != Gap.COUNTED:
            self.end_segment(resumes=gap == Gap.UNTIMED)
        elif missing:
            self._detector.skip(missing)
            self._rows_fed += missing
        if settling:
            return None
        if self.forced and self._offset is not None:
            self._detector.force()
            self.armed = self._reported = True
        self.forced = False
        self._offset = block.first - self._rows_fed
        seen = []
        for row in range(0, len(block.samples), _FEED_ROWS):
            count = min(_FEED_ROWS, len(block.samples) - row)
            self._piece[:count] = block.samples[row : row + count]
            self._rows_fed += count
            seen += self._follow(self._detector.feed(self._view.read(0, count)))
        if BlockFlag.ENDS_SEGMENT in block.flags:
            seen += self.end_segment()
        return min(seen, default=None)

    def end_segment(self, *, resumes: bool = False) -> list[int]:
        """Finish a release under way with the samples that it has. Returns where it began."""
        if self._offset is None:
            return []
        seen = self._follow(self._detector.end_segment(resumes=resumes))
        self._offset = None
        return seen

    def _follow(self, finished: list[Release]) -> list[int]:
        """Report what the detector has found, and return the indices of those releases."""
        assert self._offset is not None
        rows = []
        for release in finished:
            at, first, last = map(self._time_at, (release.row, release.start, release.stop - 1))
            if self._latest is not None and self._latest[0] == release.row:
                mark = replace(self._latest[1], last_s=last)
            else:
                mark = Mark(at, first, last, release.warnings)
                self._begin(release.row)
            if self._reported:
                self._latest = release.row, mark
                self._report(Detected(mark, release.ringing))
            if not release.ringing:
                self._under_way = None
            rows.append(release.row)
        if (pending := self._detector.pending) is None:
            self._under_way = None
        else:
            latest = 2 * _PLACING_MARGIN_S * self._rate_hz
            if self._under_way is not None and pending - self._under_way > latest:
                self._under_way = None  # what it followed until now was a bump
            self._begin(pending)
            rows.append(pending)
        return [row + self._offset for row in rows]

    def _begin(self, row: int) -> None:
        if self._under_way is None:
            self._under_way, self._reported = row, False
        if self.armed and not self._reported:
            self._reported = True
            self._report(Triggered(self._time_at(row)))

    def _time_at(self, row: int) -> float:
        assert self._offset is not None
        return (row + self._offset) / self._rate_hz


class ReleaseGate:
    """Lets through only releases, each from its pre-trigger on and as soon as it is noticed."""

    def __init__(self, stream: Stream, settings: RecordingSettings) -> None:
        kept_s = settings.pre_trigger + _PLACING_MARGIN_S
        self._pre_trigger = round(kept_s * stream.rate_hz)
        self._held = RecentBlocks(
            rows=round((kept_s + _DETECTION_LAG_S) * stream.rate_hz),
            max_bytes=kept_s * bytes_per_s(stream) + settings.buffer_mb * 1e6,
        )
        self._passed = 0

    def admit(self, block: Block, release: int | None) -> list[Block]:
        """The blocks to store now, given the index of the release that reaches into this one."""
        self._held.add(block)
        if release is None:
            return []
        blocks = self._held.since(max(release - self._pre_trigger, self._passed))
        if blocks and self._passed and blocks[0].first > self._passed:
            blocks[0] = replace(blocks[0], reason=blocks[0].reason or "next release")
        self._passed = block.stop
        return blocks
