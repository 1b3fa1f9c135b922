"""What the detector looked at in a source, and why it kept, trimmed or dropped each stretch."""

from contextlib import suppress
from dataclasses import dataclass

from daq.errors import SourceError
from daq.sources import Source
from daq.trigger.search import find_candidates, likeliest_of
from identification.control import Control
from identification.workflows.channels import responses_of
from identification.workflows.doubtful_decays import confirmed_by_fit
from identification.workflows.options import Options
from identification.workflows.source import CancelledError, OpenSource


@dataclass(frozen=True)
class Explanation:
    """One candidate, in seconds from the first sample of its source."""

    source: str
    run: str
    """Its name, in a file that holds several."""
    release_s: float
    window_s: tuple[float, float]
    frequency_hz: float
    """That of its slowest main line."""
    outcome: str
    """It is "kept" from its release on, "trimmed" to start later, or "dropped"."""
    reason: str


def explain(source: OpenSource, control: Control) -> list[Explanation]:
    """The candidates in order of time, whatever the options overrule. Raises CancelledError."""
    record = responses_of(source.watched(control), source.options)
    candidates, found = find_candidates(record), []
    if not any(one.kept for one in candidates) and (
        kept := confirmed_by_fit(record, likeliest_of(candidates))
    ):
        candidates = [kept if one.strength == kept.strength else one for one in candidates]
    for candidate in candidates:
        rows = candidate.window
        window_s = record.time_at(rows.start), record.time_at(rows.stop - 1) + 1 / record.rate_hz
        outcome = "kept" if rows.start == rows.row else "trimmed"
        found.append(
            Explanation(
                record.source,
                record.run,
                record.time_at(rows.row),
                window_s,
                candidate.frequency_hz,
                outcome if candidate.kept else "dropped",
                candidate.reason,
            )
        )
    return found


def explain_runs(
    source: Source, options: Options, control: Control
) -> dict[str, list[Explanation]]:
    """The candidates of each run of a source. Why a source cannot be read is for its fit to say."""
    found = {}
    with suppress(SourceError, OSError, CancelledError):
        for run in OpenSource.each_run(source, options):
            found[", ".join(filter(None, (run.record.source, run.record.run)))] = explain(
                run, control
            )
    return found
