"""Fits as CSV, at full precision and in SI units, with no cell that a spreadsheet would run."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence

from identification.fit import Fit
from identification.uncertainty.scatter import physical_values

ENCODING = "utf-8-sig"
"""Without the byte-order mark, Excel takes the file for a Windows code page."""

_FIRST = ("source", "release_s", "window_start_s", "window_end_s", "model", "r_squared")
_LAST = ("converged", "fits_well", "verdict", "warnings", "error")
_MODE_FIELDS = ("frequency_hz", "frequency_hz_std", "damping_ratio", "damping_ratio_std")


def fits_csv(fits: Sequence[Fit], failures: Mapping[str, str] | None = None) -> str:
    """A row for each fit, then one for each source that gave none, from {source: message}."""
    rows = [_row(fit) for fit in fits]
    rows += [{"source": source, "error": message} for source, message in (failures or {}).items()]
    most_modes = max((len(fit.modes) for fit in fits), default=0)
    modes = [f"mode{n}_{field}" for n in range(1, most_modes + 1) for field in _MODE_FIELDS]
    names = dict.fromkeys([*_FIRST, *modes, *(name for row in rows for name in row)])
    headers = [name for name in names if name not in _LAST] + list(_LAST)
    return csv_text(headers, ([row.get(name) for name in headers] for row in rows))


def samples_csv(fits: Sequence[Fit]) -> str:
    """The weighted posterior samples. The weights of each fit sum to 1."""
    posteriors = [(fit, fit.posterior) for fit in fits if fit.posterior]
    names = list(dict.fromkeys(name for _, found in posteriors for name in found.samples))
    return csv_text(
        ["source", "release_s", "weight", *names],
        (
            [fit.source, fit.release_s, weight]
            + [found.samples[name][at] if name in found.samples else None for name in names]
            for fit, found in posteriors
            for at, weight in enumerate(found.weights)
        ),
    )


def csv_text(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV with CRLF line ends; write it with `newline=""`. None and NaN are empty cells."""
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(map(_cell, headers))
    writer.writerows(map(_cell, row) for row in rows)
    return file.getvalue()


def _row(fit: Fit) -> dict[str, object]:
    first = (fit.source, fit.release_s, *fit.window_s, fit.model, fit.r_squared)
    last = (fit.converged, fit.fits_well, fit.identifiability.verdict, " ".join(fit.warnings), None)
    row: dict[str, object] = dict(zip(_FIRST + _LAST, first + last, strict=True))
    for number, mode in enumerate(fit.modes, 1):
        row |= {f"mode{number}_{field}": getattr(mode, field) for field in _MODE_FIELDS}
        if mode.modal_mass:
            mass = f"mode{number}_modal_mass"
            row |= {mass: mode.modal_mass, f"{mass}_std": mode.modal_mass_std}
    for name, value in physical_values(fit).items():
        # A user's own equations may call a parameter "error".
        key = f"{name}_value" if name in row else name
        row |= {key: value.value, f"{name}_std": value.std, f"{name}_unit": value.unit}
        if total := fit.total_uncertainty.get(name):
            row |= {f"{name}_total_std": total.std, f"{name}_largest_source": total.largest_source}
    return row


def _cell(value: object) -> object:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
