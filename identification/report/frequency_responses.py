"""Hammer hits and their frequency responses, as charts and tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from identification.arrays import Floats
from identification.fit import Fit, FrequencyResponse, Hit
from identification.report import rounding
from identification.report.chart import Chart, Lane, Marker, Range, Series
from identification.report.listings import Listing, seconds
from identification.report.spreadsheet import csv_text

_DECADES = 5
_FEWEST_LINES = 4


def band_of(response: FrequencyResponse) -> Range:
    """The band over which the modes were fitted to it; or else all of it."""
    fitted = response.frequency_hz[np.isfinite(response.fitted)]
    return 0.0, float((fitted if len(fitted) else response.frequency_hz)[-1])


def response_chart(fit: Fit, response: FrequencyResponse, band_hz: Range, points: int) -> Chart:
    """The magnitude and phase, measured and fitted; and the coherence, of more than one hit.

    Where there are more lines than `points`, each point is that of the largest measured line.
    """
    first, stop = np.searchsorted(response.frequency_hz, band_hz).tolist()
    first = max(min(first, stop - _FEWEST_LINES), 0)
    groups = np.array_split(
        np.arange(first, max(stop, first + 1)), max(min(points, stop - first), 1)
    )
    rows = [group[np.abs(response.h1[group]).argmax()] for group in groups]
    hertz, measured, fitted = (
        a[rows] for a in (response.frequency_hz, response.h1, response.fitted)
    )

    def pair(one: Floats, other: Floats) -> tuple[Series, Series]:
        return Series(hertz, one, "measured"), Series(hertz, other, "fitted", "accent", mark="×")

    top = 2 * float(np.abs(measured).max()) or 1.0
    bottom = max(float(np.abs(measured).min()), top / 10**_DECADES)
    magnitudes = pair(np.abs(measured), np.abs(fitted))
    # Between modes the phase lies at 0° or 180°, so it wraps away from both.
    phases = pair(np.angle(-1j * measured, deg=True) + 90, np.angle(-1j * fitted, deg=True) + 90)
    lanes = [
        Lane(magnitudes, response.channel, response.unit, (bottom, top), log=True, weight=5),
        Lane(phases, "phase", "°", (-100.0, 280.0), weight=2),
    ]
    if response.hits > 1:
        least = [response.coherence[group].min() for group in groups]
        coherence = Series(hertz, least, colour="secondary")
        lanes.append(Lane((coherence,), "coherence", "", (0.0, 1.05), weight=2))
    markers = tuple(Marker(mode.frequency_hz, str(n)) for n, mode in enumerate(fit.modes, 1))
    return Chart(tuple(lanes), "frequency (Hz)", band_hz, markers=markers)


def response_words(response: FrequencyResponse) -> str:
    """Such as "a1 to F at 3, from 5 hits"."""
    hits = f"{response.hits} hit{'s' * (response.hits > 1)}"
    return f"{response.channel} to {response.force}, from {hits}"


def flags_of(hits: Sequence[Hit]) -> str:
    """What is wrong with any of these hits, such as "double, overload"; empty if nothing is."""
    flags = {
        "double": any(hit.double for hit in hits),
        "overload": any(hit.overloaded for hit in hits),
        "left out": not all(hit.used for hit in hits),
    }
    return ", ".join(word for word, applies in flags.items() if applies)


def hits_table(fit: Fit) -> Listing:
    """A row for each hit."""
    several = len({hit.source for hit in fit.hits}) > 1
    return Listing.of(
        "Hits",
        {
            "Hit": [
                f"{number} {Path(hit.source).name * several}".strip()
                for number, hit in enumerate(fit.hits, 1)
            ],
            "At (s)": [seconds(hit.time_s, fit.window_s) for hit in fit.hits],
            "Peak force": [rounding.significant(hit.peak, 3) for hit in fit.hits],
            "Remark": [flags_of([hit]) for hit in fit.hits],
        },
    )


def responses_csv(fits: Sequence[Fit]) -> str:
    """A row for each line of each frequency response, in SI units."""
    headers = (
        "source", "channel", "force", "unit", "frequency_hz",
        "real", "imaginary", "coherence", "fitted_real", "fitted_imaginary",
    )  # fmt: skip
    rows = []
    for fit in fits:
        for each in fit.frequency_responses:
            lines = np.transpose([each.frequency_hz, each.h1.real, each.h1.imag, each.coherence])
            for line, fitted in zip(lines.tolist(), each.fitted.tolist(), strict=True):
                model = (fitted.real, fitted.imag) if np.isfinite(fitted) else (None, None)
                rows.append([fit.source, each.channel, each.force, each.unit, *line, *model])
    return csv_text(headers, rows)
