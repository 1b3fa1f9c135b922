"""The releases of a record, as marked during the test: found live, forced or rejected.

Marks are kept in seconds, which unlike rows do not shift when a chunk is lost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from daq.errors import SourceError
from daq.gaps import reach
from daq.record import Record
from daq.store.history import append_entry, read_entries
from daq.store.manifest import SETTLING, SURPLUS, read_manifest
from daq.trigger.release import Release
from daq.trigger.search import NoReleaseError, find_releases
from pullback.errors import argument


@dataclass(frozen=True)
class Mark:
    """A release by the times of three of its samples: its own, and the first and last to fit."""

    release_s: float
    first_s: float
    last_s: float
    warnings: tuple[str, ...] = ()

    def locate(self, record: Record, stretch: float = 1.0) -> Release | None:
        """Its rows; None if the record has lost them all.

        `stretch` is the factor by which another rate, given by the user, has lengthened all times.
        """
        if not record.segments:
            return None
        # A quarter of a step on, so that rounding cannot put a segment's first sample before it.
        times_s = (self.release_s, self.first_s, self.last_s)
        row, start, last = (record.row_at(stretch * t + 0.25 / record.rate_hz) for t in times_s)
        # A last sample that fell in a gap has become the one after the gap.
        late = (
            last < record.samples
            and record.time_at(last) > stretch * self.last_s + 0.5 / record.rate_hz
        )
        stop = min(last if late else last + 1, reach(record, start)[1])
        return Release(row, start, stop, self.warnings) if start < stop else None


def save_mark(store: Path, mark: Mark) -> None:
    """Keep a release that was found or forced while recording."""
    append_entry(store, "release", vars(mark))


def save_rejection(store: Path, mark: Mark, *, rejected: bool = True) -> None:
    """Leave a release out of later fits, or take it back in. Its samples stay."""
    append_entry(store, "rejection", vars(mark) | {"rejected": rejected})


def stored_marks(store: Path) -> dict[Mark, bool]:
    """Each marked release with its longest window, and whether it stands rejected."""
    latest: dict[float, Mark] = {}
    rejected: dict[float, bool] = {}
    for entry in read_entries(store, "release") + read_entries(store, "rejection"):
        mark = Mark(entry["release_s"], entry["first_s"], entry["last_s"], tuple(entry["warnings"]))
        latest[mark.release_s] = max(latest.get(mark.release_s, mark), mark, key=lambda m: m.last_s)
        rejected[mark.release_s] = entry.get("rejected", False)
    return {mark: rejected[time_s] for time_s, mark in latest.items()}


def releases_of(
    record: Record,
    *,
    release: float | None = None,
    skip: float | None = None,
    window: tuple[float | None, float | None] | None = None,
) -> list[Release]:
    """As `find_releases`, but a stored record's marks replace the detected releases they overlap.

    A `release` or `window` given by the user overrides every mark.
    """
    if record.store is None or release is not None or window is not None:
        return find_releases(record, release=release, skip=skip, window=window)
    manifest, _ = read_manifest(record.store)
    stretch = manifest.rate_hz / record.rate_hz
    marks = stored_marks(record.store)
    located = {mark.locate(record, stretch): rejected for mark, rejected in marks.items()}
    marked = [place for place in located if place is not None]
    try:
        found = find_releases(record, skip=skip)
    except NoReleaseError:
        if not marked:
            raise
        found = []
    ignored = [span for name in (SETTLING, SURPLUS) for span in manifest.flagged.get(name, [])]
    unmarked = [
        candidate
        for candidate in found
        if not _overlaps(candidate, marked)
        and not any(a <= record.time_at(candidate.row) / stretch < b for a, b in ignored)
    ]
    accepted = [with_skip(place, skip, record) for place in marked if not located[place]]
    if not accepted and not unmarked:
        cause = "was rejected" if marked else "came while its sensors were settling"
        raise SourceError(
            f"Every release in {record.source} {cause}. "
            f"To fit one all the same, give its time with {argument('release')}."
        )
    return sorted(accepted + unmarked, key=lambda place: place.row)


def _overlaps(release: Release, others: Sequence[Release]) -> bool:
    return any(other.row < release.stop and release.row < other.stop for other in others)


def with_skip(release: Release, skip: float | None, record: Record) -> Release:
    """The release with its fit starting `skip` seconds after it, if that is given."""
    if skip is None:
        return release
    start = release.row + round(skip * record.rate_hz)
    if start >= release.stop:
        raise SourceError(
            f"A skip of {skip:g} s leaves nothing of the release at "
            f"{record.time_at(release.row):.3f} s in {record.source}. Shorten it."
        )
    return replace(release, start=start)
