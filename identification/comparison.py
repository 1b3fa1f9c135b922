"""What has changed between two states of a structure. Its field names are the JSON keys."""

from dataclasses import asdict, dataclass, field
from typing import Any

from identification.fit import Fit


@dataclass(frozen=True)
class Change:
    """One quantity before and after, each the mean over its releases."""

    name: str
    """A parameter's; or f1 and zeta1 for the mode that was the first before, and so on."""
    unit: str
    before: float
    after: float
    change_std: float
    """The standard error of after − before."""
    significant: bool
    p_value: float
    """The chance of so large a change in this one quantity, had nothing changed."""
    judged_by: str
    """"scatter" between releases, or the fits' own "errors"."""
    amplitude: float | None = None
    """Where the mode changes as it dies out: the amplitude at which both sides were read."""
    channel: str = ""
    """The channel of that amplitude, which is in its SI unit."""


@dataclass(frozen=True)
class ModePair:
    """One mode in both states, by its numbers from 1."""

    before: int
    after: int
    mac: float | None
    """None with fewer than two channels in common."""


@dataclass(frozen=True)
class Comparison:
    """Two states of a structure, and how they differ."""

    changes: tuple[Change, ...]
    pairs: tuple[ModePair, ...]
    mac: tuple[tuple[float | None, ...], ...]
    """A row for each mode before, and a column for each mode after."""
    before_hz: tuple[float, ...]
    after_hz: tuple[float, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    before: tuple[Fit, ...] = field(default=(), repr=False)
    after: tuple[Fit, ...] = field(default=(), repr=False)
    """The fits that were compared."""

    @property
    def changed(self) -> list[str]:
        """The names of the quantities that changed significantly."""
        return [change.name for change in self.changes if change.significant]

    def to_json(self) -> dict[str, Any]:
        """The comparison as plain JSON values."""
        return {
            "changes": [asdict(change) for change in self.changes],
            "pairs": [asdict(pair) for pair in self.pairs],
            "mac": [list(row) for row in self.mac],
            "before_hz": list(self.before_hz),
            "after_hz": list(self.after_hz),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "before": [fit.to_json() for fit in self.before],
            "after": [fit.to_json() for fit in self.after],
        }
