"""Which runs of a file, and which of their columns, become records."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from daq.errors import SourceError
from daq.formats.candidate import Candidate
from daq.formats.clock import find_clocks
from daq.formats.clock_parts import with_one_clock
from daq.formats.column_groups import is_spectrum, side_by_side
from daq.formats.labels import leaf, split_run, stem
from daq.formats.row_groups import by_rows
from daq.formats.runs import Run, find_runs, joined, runs_in_columns
from daq.formats.screening import reasons_to_leave_out
from daq.formats.table import Column, Table
from pullback.errors import argument

_LISTED = 12


@dataclass(frozen=True, eq=False)
class Selection:
    """What becomes one record: channels on one time base or on several."""

    parts: tuple[Candidate, ...]
    order: tuple[str, ...]
    """The channels' names."""
    run: str = ""
    """Empty unless several runs are read."""
    notes: tuple[str, ...] = ()


def select(tables: Sequence[Table], keys: Sequence[str | int] | None) -> list[Selection]:
    """For each run, the columns that `keys` name or number; by default, all that are sensors."""
    parts = [part for table in tables if table.columns for part in _simple_tables(table)]
    if parts and all(part.rows < 2 for part in parts):
        raise SourceError("it has fewer than two samples. Export the measurement again.")
    spectra = list(filter(is_spectrum, parts))
    histories = [part for part in parts if part.rows > 1 and part not in spectra]
    if spectra and not histories:
        raise SourceError("it holds a spectrum, not a time history. Export the waveform instead.")
    candidates = _candidates(histories)
    if not candidates:
        raise SourceError("it holds no column of samples. Export the measurement again.")
    runs, others = find_runs(candidates)
    if named := [run for run in runs if any(_is_label(key, run) for key in keys or ())]:
        keys = [key for key in keys or () if not any(_is_label(key, run) for run in named)]
        runs, others = named, []
    if keys:
        return _selections(_by_keys(runs, others, keys), [], [])
    remarks = [f"{_listing(run.channels)} (another rate or length)" for run in others]
    unread = [column.title for table in spectra for column in table.columns]
    runs, reasons = _screened(runs)
    return _selections(
        runs_in_columns(runs[0]) if len(runs) == 1 else runs, reasons + remarks, unread
    )


def _simple_tables(table: Table) -> Iterator[Table]:
    """Tables in which each row is one sample of every column."""
    for part in side_by_side(with_one_clock(table)):
        yield from (own for own in ([part] if is_spectrum(part) else by_rows(part)) if own.columns)


def _candidates(tables: list[Table]) -> list[Candidate]:
    found = []
    for table in tables:
        clocks = find_clocks(table)
        timing = clocks[0].column if clocks and clocks[0].kind != "counter" else None
        if columns := [column for column in table.columns if column is not timing]:
            found.append((table, clocks, columns))
    names = _distinct_names([column for *_, columns in found for column in columns])
    return [Candidate(t, clocks, {names[c]: c for c in columns}) for t, clocks, columns in found]


def _distinct_names(columns: list[Column]) -> dict[Column, str]:
    uses = Counter(column.name for column in columns)
    names = {
        column: column.name
        if column.name and uses[column.name] == 1
        else f"{column.name or 'column'} {column.number}"
        for column in columns
    }
    seen: Counter[str] = Counter()
    for column, name in names.items():
        seen[name] += 1
        names[column] = name if seen[name] == 1 else f"{name}.{seen[name]}"
    return names


def _is_label(key: str | int, run: Run) -> bool:
    plain = [re.sub(r"[\W_]", "", text).casefold() for text in (str(key), run.label)]
    return bool(run.label) and plain[0] == plain[1]


def _matching(channels: dict[str, Column], key: str | int) -> list[str]:
    """The names that a key stands for: by name, heading, number, or as a part of nested names."""
    text = str(key).strip()
    folded = text.casefold()
    for test in (
        lambda name, _: name == text,
        lambda name, c: folded in (name.casefold(), c.name.casefold(), c.label.casefold()),
        lambda _, column: str(column.number) == text,
        lambda name, _: name.casefold().startswith(f"{folded}."),
        lambda name, _: f".{folded}." in f"{name.casefold()}.",
        lambda name, _: split_run(name)[1].casefold() == folded,
    ):
        if found := [name for name, column in channels.items() if text and test(name, column)]:
            return found
    return []


def _listing(channels: dict[str, Column]) -> str:
    entries = [f'{column.number} "{name}"' for name, column in channels.items()]
    more = f" and {len(entries) - _LISTED} more" if len(entries) > _LISTED else ""
    return ", ".join(entries[:_LISTED]) + more


def _by_keys(runs: list[Run], others: list[Run], keys: Sequence[str | int]) -> list[Run]:
    parts = [part for run in (*runs, *others) for part in run.parts]
    everything = {name: column for part in parts for name, column in part.channels.items()}
    common = [pair for names in _common_names(runs) for pair in names.items()] if runs[1:] else []
    matches = [
        _matching(everything, key) or [name for name, shown in common if shown == key]
        for key in keys
    ]
    for key in (key for key, found in zip(keys, matches, strict=True) if not found):
        clocks = {c.column.name: c.column for part in parts for c in part.clocks[:1]}
        problem = "is its time, not a channel" if _matching(clocks, key) else "is not in it"
        what = f"column {key}" if str(key).isdigit() else f'the column "{key}"'
        raise SourceError(f"{what} {problem}. Its channels are {_listing(everything)}.")
    wanted = [name for found in matches for name in found]
    if len(set(wanted)) < len(wanted):
        raise SourceError("one of its channels is asked for twice; name each once.")

    def narrowed(run: Run) -> Run:
        order = tuple(name for name in wanted if name in run.channels)
        kept = (
            replace(part, channels={n: part.channels[n] for n in order if n in part.channels})
            for part in run.parts
        )
        return replace(run, parts=tuple(part for part in kept if part.channels), order=order)

    touched = [run for run in map(narrowed, runs) if run.parts]
    whole = [run for run in touched if all(run.channels.keys() & found for found in matches)]
    if whole:
        return whole
    # Naming channels together overrules the signals, but not what the file says of its runs.
    if sum(len(run.order) for run in touched) == len(wanted) and not touched[0].by_signals:
        return touched
    chosen = joined(narrowed(Run(tuple(parts))).parts)
    if len(chosen) > 1 and any(p.stamps is None and p.table.start_s is None for p in chosen):
        raise SourceError(
            f"{', '.join(wanted)} differ in rate or length. "
            "Choose channels that were sampled together."
        )
    return [Run(chosen, order=tuple(wanted))]


def _screened(runs: list[Run]) -> tuple[list[Run], list[str]]:
    """The runs with only their sensors, and what has been left out and why."""
    kept: list[Run] = []
    reasons: dict[str, str] = {}
    for run in runs:
        parts = []
        for part in run.parts:
            reasons |= reasons_to_leave_out(part)
            if channels := {n: c for n, c in part.channels.items() if n not in reasons}:
                parts.append(replace(part, channels=channels))
        kept += [replace(run, parts=tuple(parts))] if parts else []
    if not kept:
        name, reason = next(iter(reasons.items()))
        raise SourceError(f'it holds no channel of samples: "{name}" is {reason or "a counter"}.')
    return kept, [f'"{name}" ({reason})' for name, reason in reasons.items() if reason]


def _selections(runs: list[Run], left_out: list[str], spectra: list[str]) -> list[Selection]:
    notes = []
    if left_out:
        listing = ", ".join(left_out[:_LISTED])
        notes.append(f"Left out unless named with {argument('channels')}: {listing}.")
    if spectra:
        notes = [" ".join([*notes, f"A spectrum is not read: {', '.join(spectra[:_LISTED])}."])]
    if len(runs) == 1:
        return [Selection(runs[0].parts, runs[0].names, notes=tuple(notes))]
    if runs[0].by_signals:
        notes.append(
            "Its signals do not keep step, so they are taken as separate runs. "
            f"If they were recorded together, name them all with {argument('channels')}."
        )
    selections = []
    for run, names in zip(runs, _common_names(runs), strict=True):
        parts = (
            replace(p, channels={names[n]: c for n, c in p.channels.items()}) for p in run.parts
        )
        selections.append(Selection(tuple(parts), tuple(names.values()), run.name, tuple(notes)))
    return selections


def _common_names(runs: list[Run]) -> list[dict[str, str]]:
    """For each run, its channels' names without whatever tells the runs apart."""

    def shortened(name: str) -> tuple[str, str, str]:
        rest = split_run(name)[1] or "channel"
        return rest, leaf(rest), stem(leaf(rest)) or "channel"

    own = [{name: name for name in run.names} for run in runs]
    choices = [[{n: shortened(n)[at] for n in run.names} for run in runs] for at in range(3)]
    distinct = [c for c in choices if all(len(set(each.values())) == len(each) for each in c)]
    agreeing = (c for c in distinct if len({tuple(each.values()) for each in c}) == 1)
    return next(agreeing, distinct[0] if distinct else own)
