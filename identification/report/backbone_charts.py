"""The charts of how modes change with amplitude: backbones, and the steady response to a sine."""

from collections.abc import Sequence

import numpy as np

from identification.fit import Fit, Mode
from identification.fitting.sine_response import sine_response
from identification.report.chart import Chart, Colour, Lane, Series
from identification.report.charts import padded
from identification.report.rounding import significant

_COLOURS: tuple[Colour, ...] = ("secondary", "accent", "primary")
_MARKS = ("×", "●", "")


def backbones(fit: Fit, most: int | None = None) -> list[Mode]:
    """The measured modes that have a backbone, by frequency; the largest, if `most` is given."""
    modes = [mode for mode in fit.free_modes if mode.backbone and len(mode.backbone.time_s) > 1]
    largest = sorted(modes, key=lambda mode: -(mode.share or 0.0))[:most]
    return [mode for mode in modes if mode in largest]


def backbone_chart(fit: Fit, mode: Mode) -> Chart:
    """A mode's frequency and damping against its amplitude, in their 95 % band."""
    backbone = mode.backbone
    assert backbone is not None
    amplitude = np.array(backbone.amplitude[::-1])
    ends = [amplitude.min(), amplitude.max()]

    def lane(label: str, unit: str, factor: float, mean: float, *parts: Sequence[float]) -> Lane:
        values, errors = factor * np.array(parts, dtype=float)[:, ::-1]
        # The band's ends may be far wider than all that it shows.
        usual = np.minimum(1.96 * errors, 4 * np.median(errors))
        series = (
            Series(ends, [factor * mean] * 2, "mean", "accent", "dotted"),
            Series(amplitude, values - 1.96 * errors, "95 % band", "muted", "dotted"),
            Series(amplitude, values + 1.96 * errors, "", "muted", "dotted"),
            Series(amplitude, values, "backbone", "primary"),
        )
        return Lane(series, label, unit, padded(np.append(values - usual, values + usual), 0.15))

    lanes = (
        lane(
            "frequency",
            "Hz",
            1,
            mode.frequency_hz,
            backbone.frequency_hz,
            backbone.frequency_hz_std,
        ),
        lane(
            "damping",
            "%",
            100,
            mode.damping_ratio,
            backbone.damping_ratio,
            backbone.damping_ratio_std,
        ),
    )
    logarithmic = bool(ends[0] > 0 and ends[1] > 20 * ends[0])
    view = (ends[0] / 1.2, ends[1] * 1.2) if logarithmic else padded(amplitude)
    unit = _unit(fit, mode)
    return Chart(lanes, "amplitude" + f" ({unit})" * bool(unit), view, logarithmic)


def sine_chart(fit: Fit, mode: Mode) -> Chart:
    """The steady response near a mode's resonance at three forces, about its backbone."""
    backbone = mode.backbone
    assert backbone is not None
    curves = sine_response(fit, mode=fit.free_modes.index(mode) + 1)
    series = [Series(backbone.frequency_hz, backbone.amplitude, "backbone", "muted", "dotted")]
    for curve, colour, mark in zip(curves, _COLOURS, _MARKS, strict=True):
        label = f"{significant(100 * curve.force, 2)} % of the pull"
        series.append(Series(curve.frequency_hz, curve.amplitude, label, colour, mark=mark))
    largest = np.array([curves[-1].frequency_hz, curves[-1].amplitude])
    band = np.append(largest[0, largest[1] > curves[-1].peak / 6], backbone.frequency_hz)
    return Chart((Lane(tuple(series), "amplitude", _unit(fit, mode)),), "sine (Hz)", padded(band))


def _unit(fit: Fit, mode: Mode) -> str:
    """Backbones stored by version 0.1 do not name their channel."""
    largest = max(mode.shape, key=lambda name: abs(mode.shape[name]), default="")
    return fit.channels.get((mode.backbone and mode.backbone.channel) or largest, "")


def backbone_words(mode: Mode) -> str:
    """Such as "3.75 Hz: frequency changes"."""
    backbone = mode.backbone
    assert backbone is not None
    varying = ["frequency"] * backbone.frequency_varies + ["damping"] * backbone.damping_varies
    verb = "change" if len(varying) == 2 else "changes"
    finding = f"{' and '.join(varying)} {verb}" if varying else "no clear change"
    return f"{significant(mode.frequency_hz)} Hz: {finding}"
