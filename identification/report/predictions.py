"""A prediction as a table of plain text, and as CSV."""

from collections.abc import Iterator, Sequence

import numpy as np

from identification.arrays import Floats
from identification.predict import Prediction
from identification.report.listings import Listing
from identification.report.rounding import significant
from identification.report.spreadsheet import csv_text


def peaks(prediction: Prediction) -> Listing:
    """Each channel's predicted peak, and its error where it was measured too."""
    names, errors = list(prediction.channels), prediction.rms_errors
    return Listing.of(
        "Prediction",
        {
            "Channel": names,
            "Predicted peak": [significant(prediction.peaks[name]) for name in names],
            "RMS error": [significant(errors[name], 3) if name in errors else "" for name in names],
            "Unit": list(prediction.channels.values()),
        },
    )


def histories_csv(predictions: Sequence[Prediction]) -> str:
    """Time, and each channel as predicted and as measured. Windows follow one another."""
    columns = [dict(_columns(prediction)) for prediction in predictions]
    headers = list(dict.fromkeys(header for window in columns for header in window))
    return csv_text(
        headers,
        (
            row
            for window in columns
            for row in np.column_stack(
                np.broadcast_arrays(*(window.get(header, np.nan) for header in headers))
            ).tolist()
        ),
    )


def _columns(prediction: Prediction) -> Iterator[tuple[str, Floats]]:
    curves = prediction.curves
    yield "time (s)", curves.time_s
    for kind, histories in (("predicted", curves.fitted), ("measured", curves.measured)):
        if histories is not None:
            for (name, unit), values in zip(prediction.channels.items(), histories, strict=True):
                yield f"{name} {kind}" + f" ({unit})" * bool(unit), values
