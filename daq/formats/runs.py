"""Which of a file's tables were recorded together, and which repeat the test.

Names decide first, then clocks and lengths, and only then the signals.

Dates that do not overlap are runs, and so are like tables that cover different times. Tables at the
same instants, or over the same span, are one test. Channels under equal names, in cells or at one
UFF point are runs unless they keep step. Under other names they are one test, unless clean decays
of like frequency start or drift apart. A clock that merely starts again gives a segment.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from functools import cached_property
from itertools import combinations

import numpy as np

from daq.formats.candidate import COMPARED_ROWS, Candidate
from daq.formats.comparison import Likeness, Oscillation, compare, oscillation_in
from daq.formats.labels import leaf, split_run, stem
from daq.formats.screening import is_constant, name_axes, shows_motion
from daq.formats.table import INSPECTED_ROWS, Column, is_number

_INDEX = re.compile(
    r"\.\d+(?=\.|$)|^(sheet|tabelle|feuil|hoja|foglio|planilha|untitled|group|log|data)"
    r"[\d\s_:/#-]*(?=\.[^\W\d])",
    re.IGNORECASE,
)
_KIND = re.compile(r"accel|gyro|magnet|gravity|orientation|compass|total|uncalib|linear")
"""Of a phone's files, which give the same names to their columns."""
_DATED_S = 1e8
"""Later times are those of a calendar, and so can be compared between tables."""
_SAME_RATE, _SAME_SPAN = 0.1, 0.05
_SAME_INSTANT = 0.02
"""Of a step."""
_FEWEST_ROWS = 50
_COMPARED_COLUMNS = 8


class _Names(IntEnum):
    """How much two tables' channels resemble each other."""

    OTHER_UNITS = auto()
    OTHER_AXES = auto()
    SAME_UNITS = auto()
    NUMBERED = auto()  # x1 and x2, or no names
    SAME = auto()  # roof.x and base.x
    INDEXED = auto()  # the same outright, or but for a cell's or sheet's number


class _Relation(Enum):
    TOGETHER = auto()
    RUNS = auto()
    RUNS_BY_SIGNALS = auto()
    NONE = auto()


@dataclass(frozen=True, eq=False)
class Run:
    """One test: tables that were recorded together."""

    parts: tuple[Candidate, ...]
    label: str = ""
    """Its name, where the file gives one."""
    by_signals: bool = False
    """Only the signals tell it from the other runs."""
    order: tuple[str, ...] = ()
    """The channels' names, if they are wanted in another order than the file's."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.order or tuple(self.channels)

    @property
    def channels(self) -> dict[str, Column]:
        return {name: column for part in self.parts for name, column in part.channels.items()}

    @property
    def name(self) -> str:
        """What to write among the channels to choose it."""
        names = [name for p in self.parts for name, c in p.channels.items() if c in p.signals]
        groups = {name.removesuffix(leaf(name)).rstrip(".") for name in names}
        return self.label or (len(groups) == 1 and groups.pop()) or ",".join(names[:4])

    @property
    def rank(self) -> tuple[bool, bool, bool, bool, int]:
        """The greatest is the likeliest to be the measurement that the file was made for."""
        first = self.parts[0]
        timed = bool(first.clocks) or first.table.only_channels
        columns = self.channels.values()
        filled = sum(int(is_number(c.values[:INSPECTED_ROWS]).sum()) for c in columns)
        size = round(filled * max(first.table.rows / INSPECTED_ROWS, 1))
        alive = any(not is_constant(column) for part in self.parts for column in part.signals)
        return alive, timed, bool(self.label), any(map(shows_motion, columns)), size


@dataclass(frozen=True, eq=False)
class _Member:
    candidate: Candidate
    label: str

    @cached_property
    def oscillations(self) -> list[Oscillation | None]:
        return _oscillations(self.candidate, self.candidate.signals[:_COMPARED_COLUMNS])


def find_runs(candidates: Sequence[Candidate]) -> tuple[list[Run], list[Run]]:
    """The runs of the file's main test in the file's order, and whatever else it holds."""
    if len(candidates) == 1:
        return [Run(tuple(candidates))], []
    labels = [_label(candidate) for candidate in candidates]
    labels = labels if len(set(filter(None, labels))) > 1 else [""] * len(labels)
    groups = _grouped(list(map(_Member, candidates, labels)))
    tests = {Run(joined([m.candidate for m in g]), g[0].label): g[0] for g in groups}
    ranked = sorted(tests, key=lambda test: test.rank, reverse=True)
    main = ranked[0]
    found = {main: _Relation.RUNS_BY_SIGNALS}
    for test in ranked[1:]:
        relation = _relation(tests[main], tests[test])
        if relation is _Relation.TOGETHER:  # but set apart, since they agree only by chance
            relation = _Relation.RUNS_BY_SIGNALS
        taken = test.label and any(test.label == run.label for run in found)
        comparable = test.rank[:2] == main.rank[:2]
        if relation in (_Relation.RUNS, _Relation.RUNS_BY_SIGNALS) and comparable and not taken:
            found[test] = relation
    by_signals = _Relation.RUNS not in found.values()
    runs = [replace(test, by_signals=by_signals) for test in tests if test in found]
    return runs, [test for test in tests if test not in found]


def runs_in_columns(run: Run) -> list[Run]:
    """A run for each column, if they share a clock but their signals cannot be simultaneous."""
    (part, *others), columns = run.parts, list(run.channels.values())
    table, clocks = part.table, sum(clock.kind == "stamps" for clock in part.clocks)
    settled = table.unlabelled or table.only_channels or table.shares_clock or others or clocks > 1
    if settled or len(columns) < 2 or len({column.unit for column in columns}) > 1:
        return [run]
    if name_axes(columns) or _oscillations(part, columns[:1]) == [None]:
        return [run]
    apart = {Likeness.START_APART}
    if len({stem(leaf(column.name)) for column in columns}) == 1:
        apart.add(Likeness.DRIFT_APART)
    found = _oscillations(part, columns[:_COMPARED_COLUMNS])
    pairs = list(combinations(found, 2))
    if None in found or 2 * sum(compare(*pair) in apart for pair in pairs) <= len(pairs):
        return [run]
    alone = (replace(part, channels={name: column}) for name, column in part.channels.items())
    return [Run((own,), by_signals=True) for own in alone]


def joined(candidates: Sequence[Candidate]) -> tuple[Candidate, ...]:
    """With those that were sampled at the same instants made one."""
    parts: list[Candidate] = []
    for candidate in candidates:
        for at, part in enumerate(parts):
            if _same_instants(part, candidate):
                clocks = [*part.clocks, *candidate.clocks]
                parts[at] = Candidate(part.table, clocks, part.channels | candidate.channels)
                break
        else:
            parts.append(candidate)
    return tuple(parts)


def _label(candidate: Candidate) -> str:
    named = (split_run(column.name)[0] for column in candidate.table.columns)
    return candidate.table.run or next(filter(None, named), "")


def _grouped(members: list[_Member]) -> list[list[_Member]]:
    groups: list[list[_Member]] = []
    for member in members:
        together = (g for g in groups if _relation(g[0], member) is _Relation.TOGETHER)
        if group := next(together, None):
            group.append(member)
        else:
            groups.append([member])

    def agree_by_chance(group: list[_Member]) -> bool:
        """Two of a series of runs may happen to keep step."""
        first = group[0].candidate
        if group[0].label or _has_common_clock(first):
            return False
        alike = [m for m in members if _names(first, m.candidate) >= _Names.NUMBERED]
        apart = (_relation(group[0], m) is not _Relation.NONE for m in alike if m not in group)
        return all(member in alike for member in group) and any(apart)

    groups = [g for own in groups for g in ([[m] for m in own] if agree_by_chance(own) else [own])]
    return sorted(groups, key=lambda group: members.index(group[0]))


def _relation(one: _Member, other: _Member) -> _Relation:
    a, b = one.candidate, other.candidate
    if one.label != other.label:
        return _Relation.RUNS if one.label and other.label else _Relation.NONE
    names = _names(a, b)
    if _has_common_clock(a) and _has_common_clock(b):
        return _on_one_clock(a, b, names)
    if _same_instants(a, b):
        return _by_signals(_likeness(one, other, names), names)
    if min(a.table.rows, b.table.rows) < _FEWEST_ROWS or names is _Names.OTHER_UNITS:
        return _Relation.NONE
    same_rate = abs(a.step_s / b.step_s - 1) < _SAME_RATE
    if _overlap(a, b) > 1 - _SAME_SPAN and not same_rate:
        return _Relation.NONE  # a decimated copy, or a slower sensor
    if names >= _Names.SAME:
        return _Relation.RUNS
    return _on_own_clocks(one, other, names) if same_rate else _Relation.NONE


def _on_one_clock(a: Candidate, b: Candidate, names: _Names) -> _Relation:
    if _overlap(a, b) <= 0:
        return _Relation.RUNS if names >= _Names.NUMBERED else _Relation.NONE
    same_rate = abs(a.step_s / b.step_s - 1) < _SAME_RATE
    wanted = names > _Names.OTHER_UNITS or a.table.shares_clock
    together = _same_instants(a, b) or (wanted and same_rate and _overlap(a, b) > 0.5)
    return _Relation.TOGETHER if together else _Relation.NONE


def _by_signals(likeness: Likeness, names: _Names) -> _Relation:
    """For tables that were sampled at the same instants."""
    least_names = {
        Likeness.START_APART: _Names.SAME_UNITS,
        Likeness.DRIFT_APART: _Names.NUMBERED,
        Likeness.NO_COMMON_MODE: _Names.SAME,
        Likeness.UNCLEAR: _Names.INDEXED,
    }
    apart = likeness in least_names and names >= least_names[likeness]
    return _Relation.RUNS_BY_SIGNALS if apart else _Relation.TOGETHER


def _on_own_clocks(one: _Member, other: _Member, names: _Names) -> _Relation:
    """For tables of one rate, whose names leave it open."""
    a, b = one.candidate, other.candidate
    timed = all(own.stamps is not None or own.table.start_s is not None for own in (a, b))
    likeness = _likeness(one, other, names)
    if timed and _overlap(a, b) > 1 - _SAME_SPAN:
        return _by_signals(likeness, names)
    ringing = any(one.oscillations) and any(other.oscillations)
    is_excerpt = timed and names is not _Names.NUMBERED and _holds_excerpt(a, b)
    if not ringing or is_excerpt or (not timed and abs(a.table.rows - b.table.rows) <= 2):
        return _Relation.NONE
    return _Relation.RUNS if timed or names is _Names.NUMBERED else _Relation.NONE


def _holds_excerpt(a: Candidate, b: Candidate) -> bool:
    """Whether the shorter keeps step with a stretch of the longer."""
    short, long = sorted((a, b), key=lambda own: own.table.rows)
    (found,) = _oscillations(short, short.signals[:1])
    return compare(found, *_oscillations(long, long.signals[:1])) is Likeness.IN_STEP


def _names(a: Candidate, b: Candidate) -> _Names:
    # One run may have further columns, which its author worked out.
    columns = list(zip(a.signals, b.signals, strict=False))
    if not columns or any(c.unit != d.unit for c, d in columns):
        return _Names.OTHER_UNITS
    pairs = [(c.name, d.name) for c, d in columns]
    if any(_kinds_of_sensor(x) != _kinds_of_sensor(y) for x, y in pairs):
        return _Names.OTHER_UNITS
    indexed = all(x and _INDEX.sub("", x) == _INDEX.sub("", y) for x, y in pairs)
    if indexed or (a.table.repeats and b.table.repeats):
        return _Names.INDEXED
    if all(x and leaf(x) == leaf(y) and leaf(x) != "values" for x, y in pairs):
        return _Names.SAME
    if len(a.signals) != len(b.signals):
        return _Names.OTHER_UNITS
    if all(stem(leaf(x)) == stem(leaf(y)) for x, y in pairs):
        return _Names.NUMBERED
    return _Names.OTHER_AXES if name_axes([*a.signals, *b.signals]) else _Names.SAME_UNITS


def _kinds_of_sensor(name: str) -> list[str]:
    return _KIND.findall(name.removesuffix(leaf(name)).lower())


def _has_common_clock(candidate: Candidate) -> bool:
    return candidate.table.shares_clock or candidate.span_s[0] > _DATED_S


def _overlap(a: Candidate, b: Candidate) -> float:
    """The time that they share, as a part of the time that either covers."""
    starts, ends = zip(a.span_s, b.span_s, strict=True)
    return (min(ends) - max(starts)) / (max(ends) - min(starts))


def _same_instants(a: Candidate, b: Candidate) -> bool:
    if a.table.rows != b.table.rows or (a.stamps is None) != (b.stamps is None):
        return False
    return bool(np.abs(a.times_s - b.times_s).max() <= _SAME_INSTANT * a.step_s)


def _oscillations(candidate: Candidate, columns: list[Column]) -> list[Oscillation | None]:
    return [oscillation_in(candidate.times_s, c.values[:COMPARED_ROWS]) for c in columns]


def _likeness(one: _Member, other: _Member, names: _Names) -> Likeness:
    """That of the pair of corresponding channels that ring most clearly."""
    if names is _Names.OTHER_UNITS:
        return Likeness.UNCLEAR
    pairs = [(a, b) for a, b in zip(one.oscillations, other.oscillations, strict=False) if a and b]
    if not pairs:
        return Likeness.UNCLEAR
    return compare(*max(pairs, key=lambda pair: min(own.prominence for own in pair)))
