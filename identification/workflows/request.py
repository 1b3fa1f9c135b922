"""How one release is fitted, and the changes that a person can make to that."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import tomli_w

from daq.gaps import reach
from daq.record import Record
from daq.trigger.release import Release
from daq.trigger.search import find_releases
from identification.errors import RigError
from identification.rig import Rig
from identification.rig_file import parse_rig, with_model
from identification.workflows.options import Options

FEWEST_ROWS = 16
_MOST_VALUES = 1 << 26
"""One key may ask for a whole hour to be fitted, which would use up the memory."""
_VALUE_TABLES = ("known", "guess", "bounds", "prior")
_DAMPING = r"(c|zeta)\d+|alpha|beta"
_LINEAR = rf"[mk]\d+|{_DAMPING}"

MODELS: dict[str, dict[str, Any]] = {
    "modes alone, no structure": {"kind": "modal"},
    **{
        f"shear frame, {damping} damping": {"kind": "shear", "damping": damping, "nonlinear": None}
        for damping in ("modal", "storey", "rayleigh")
    },
    **{
        f"shear frame with {law}": {"kind": "shear", "nonlinear": [law]}
        for law in ("cubic", "drag", "friction", "bouc-wen")
    },
}
"""The `[model]` keys of the models that need nothing more said about them."""


@dataclass(frozen=True)
class FitRequest:
    """A window of a prepared record, and the options to fit it with.

    Each change gives a new request, or raises RigError or SourceError. Its options always say all
    that was changed, so that `identify` with them fits the same window in the same way.
    """

    record: Record
    release: Release
    options: Options

    @staticmethod
    def over(record: Record, options: Options, start_s: float, end_s: float) -> "FitRequest":
        """A stretch in which no release was found."""
        (found,) = find_releases(record, release=start_s, window=(start_s, end_s))
        first = replace(found, stop=min(found.stop, found.start + FEWEST_ROWS))
        return FitRequest(record, first, options).with_rows(found.start, found.stop)

    @property
    def rig(self) -> Rig:
        return self.options.rig_for(self.record)

    @property
    def release_s(self) -> float:
        return self.record.time_at(self.release.row)

    @property
    def skip_s(self) -> float:
        return self.record.time_at(self.release.start) - self.release_s

    @property
    def window_s(self) -> tuple[float, float]:
        end_s = self.record.time_at(self.release.stop - 1) + 1 / self.record.rate_hz
        return self.record.time_at(self.release.start), end_s

    @property
    def times_s(self) -> tuple[float | None, tuple[float, float]]:
        """The release and the window. A stretch that was given, or is driven, has no release."""
        given = self.options.start_is_given or any(
            channel.is_input for channel in self.rig.channels
        )
        return None if given and not self.skip_s else self.release_s, self.window_s

    def with_rows(self, start: int, stop: int) -> "FitRequest":
        """Another window, kept after the release, within its measurement and long enough to fit."""
        row, (_, last) = self.release.row, reach(self.record, self.release.row)
        stop = min(max(stop, min(start, self.release.start) + FEWEST_ROWS), last)
        start = max(min(start, stop - FEWEST_ROWS), row)
        most = max(_MOST_VALUES // len(self.record.channels), self.release.stop - row)
        if stop - start > most:
            raise RigError(f"A window may be at most {most / self.record.rate_hz:.0f} s long here.")
        return replace(self, release=replace(self.release, start=start, stop=stop)).pinned()

    def pinned(self) -> "FitRequest":
        """With options that name its window, which the detector might not find again."""
        options = replace(self.options, release=self.release_s, skip=None, window=self.window_s)
        return replace(self, options=options)

    def nudged(self, *, start_s: float = 0.0, end_s: float = 0.0) -> "FitRequest":
        """With an end of the window moved by about so long, and by at least one sample."""
        start, stop = (
            round(time_s * self.record.rate_hz) or (time_s > 0) - (time_s < 0)
            for time_s in (start_s, end_s)
        )
        return self.with_rows(self.release.start + start, self.release.stop + stop)

    def with_window(self, start_s: float | None, end_s: float | None) -> "FitRequest":
        """Another window, in seconds from the first sample. None keeps that end."""
        start_s = self.window_s[0] if start_s is None else start_s
        end_s = self.window_s[1] if end_s is None else end_s
        anew = FitRequest.over(self.record, self.options, start_s, end_s)
        if self.release.row <= anew.release.start < self.release.stop:
            return self.with_rows(anew.release.start, anew.release.stop)
        return anew

    def with_modes(self, count: int | None) -> "FitRequest":
        """Another number of modes; None leaves it to the data."""
        changed = replace(self, options=replace(self.options, modes=count))
        model = self.rig.model
        if "modes" in type(model).model_fields and (model.physical or model.degrees_of_freedom()):
            return changed._with_keys(modes=count)
        return changed

    def without(self, channel: str, fitted: Sequence[str]) -> "FitRequest":
        """With one of the channels that were fitted left out."""
        others = tuple(name for name in fitted if name != channel)
        if not others:
            raise RigError("The only channel cannot be left out.")
        record = self.record.select([c.name for c in self.record.channels if c.name != channel])
        return self.like(
            replace(self, record=record, options=replace(self.options, channels=others))
        )

    def like(self, other: "FitRequest") -> "FitRequest":
        """This window, with all else as in another request."""
        return replace(other.with_posterior(False), release=self.release).pinned()

    def with_posterior(self, wanted: bool) -> "FitRequest":
        return replace(self, options=replace(self.options, posterior=wanted))

    def with_model(self, keys: dict[str, Any], home: Rig) -> "FitRequest":
        """Other `[model]` keys. Coming back to the kind of the `home` rig brings its keys back."""
        kind = keys.get("kind", self.rig.model.kind)
        table: dict[str, Any] = next(
            (r.table.get("model", {}) for r in (self.rig, home) if r.model.kind == kind), {}
        )
        keys = {"kind": kind} | _values_that_stay(table, keys) | keys
        return self._with_keys(**(dict.fromkeys(self.rig.table.get("model", {})) | table | keys))

    def with_model_of(self, home: Rig) -> "FitRequest":
        """The model exactly as a rig has it."""
        cleared = dict.fromkeys(self.rig.table.get("model", {}))
        return self._with_keys(
            **(cleared | {"kind": home.model.kind} | home.table.get("model", {}))
        )

    def holding(self, name: str, value: float) -> "FitRequest":
        guess = {key: v for key, v in self.rig.model.guess.items() if key != name}
        return self._with_keys(known=self.rig.model.known | {name: value}, guess=guess or None)

    def freeing(self, name: str, value: float) -> "FitRequest":
        """Its value becomes its guess, since a beam has only the parts that its rig names."""
        known = {key: v for key, v in self.rig.model.known.items() if key != name}
        return self._with_keys(known=known or None, guess=self.rig.model.guess | {name: value})

    def _with_keys(self, **keys: Any) -> "FitRequest":
        rig = self.options.rig or _as_calibrated(self.rig, self.record)
        rig = with_model(rig, **({"kind": rig.model.kind} | keys))
        return replace(self, options=replace(self.options, rig=rig))


def parse_model(text: str) -> dict[str, Any]:
    """`[model]` keys typed on one line, with commas between them. Raises RigError."""
    try:
        keys: dict[str, Any] = tomllib.loads(f"model = {{{text.strip().rstrip(',')}}}")["model"]
    except tomllib.TOMLDecodeError:
        raise RigError(
            'Write the keys as in a rig, with commas: kind = "beam", known = {length = 0.5}'
        ) from None
    return keys


def _values_that_stay(table: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    """The tables of values, less those of a damping or of laws that are being replaced."""

    def stays(name: str) -> bool:
        if re.fullmatch(_DAMPING, name):
            damping = table.get("damping", "modal")
            return bool(keys.get("damping", damping) == damping)
        laws = table.get("nonlinear")
        return not laws or keys.get("nonlinear", laws) == laws or bool(re.fullmatch(_LINEAR, name))

    return {
        title: {name: value for name, value in table[title].items() if stays(name)} or None
        for title in _VALUE_TABLES
        if title in table
    }


def _as_calibrated(stored: Rig, record: Record) -> Rig:
    """A stored rig that, if passed, would not undo a later correction of the calibration."""
    entries = [dict(entry) for entry in stored.table.get("channel", [])]
    for entry in entries:
        if record.has_channel(entry["name"]):
            now = record.channels[record.index_of(entry["name"])]
            held = {
                "sensitivity": now.sensitivity,
                "unit": now.signal_unit,
                "measures": now.measures,
            }
            entry |= {key: value for key, value in held.items() if key in entry and value}
    return parse_rig(tomli_w.dumps(stored.table | {"channel": entries})) if entries else stored
