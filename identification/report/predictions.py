"""A prediction as a table of plain text, and as CSV."""

from collections.abc import Iterator, Sequence

import numpy as np

from identification.arrays import Floats
from identification.fitting.sine_response import SineResponse
from identification.prediction import Prediction, Response
from identification.report.listings import Listing
from identification.report.rounding import significant, with_error
from identification.report.spreadsheet import csv_text


def peaks(prediction: Prediction) -> Listing:
    """Each place's predicted peak, and its error where it was measured too."""
    responses, errors = prediction.responses, prediction.rms_errors
    return Listing.of(
        "Prediction",
        {
            "Place": [_label(response) for response in responses],
            "Predicted peak": [significant(response.peak) for response in responses],
            "95 % interval": [
                " to ".join(map(significant, response.peak_interval or ()))
                for response in responses
            ],
            "RMS error": [
                significant(errors[r.name], 3) if r.channel and errors else "" for r in responses
            ],
            "Unit": [response.unit for response in responses],
        },
    )


def _label(response: Response) -> str:
    return response.name if response.channel else f"{response.name} {response.measures}"


def histories_csv(predictions: Sequence[Prediction]) -> str:
    """Time, each channel as predicted and as measured, other places, and standard deviations."""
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
    for response in prediction.responses:
        unit = f" ({response.unit})" * bool(response.unit)
        if not response.channel:
            yield f"{_label(response)} predicted{unit}", response.history
        if response.history_std is not None:
            yield f"{_label(response)} std{unit}", response.history_std


def sine_peaks(curves: Sequence[SineResponse]) -> Listing:
    """The peak of each steady response."""
    unit = f" ({curves[0].unit})" * bool(curves[0].unit)
    return Listing.of(
        f"Steady response of mode {curves[0].mode} to a sine, on {curves[0].channel}",
        {
            f"Peak{unit}": [significant(curve.peak) for curve in curves],
            "At (Hz)": [with_error(c.peak_frequency_hz, c.peak_frequency_hz_std) for c in curves],
            "Damping (%)": [significant(100 * curve.damping_ratio, 3) for curve in curves],
            "Force (% of the pull)": [significant(100 * curve.force, 3) for curve in curves],
            "Remark": ["beyond what was measured" * curve.extrapolated for curve in curves],
        },
    )


def sine_csv(curves: Sequence[SineResponse]) -> str:
    """A row for each point of each curve."""
    return csv_text(
        ["peak", "frequency (Hz)", "amplitude", "lag (deg)"],
        (
            [curve.peak, *point]
            for curve in curves
            for point in zip(curve.frequency_hz, curve.amplitude, curve.phase_deg, strict=True)
        ),
    )
