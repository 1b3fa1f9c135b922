"""The steady response to a sine near resonance, from a mode's backbone.

Near one resonance the structure acts as the linear oscillator that it is at its present amplitude
x. Under a modal force F sin Ωt, with ω(x) and ζ(x) from the backbone,

    (ω² − Ω²)² + (2ζωΩ)² = (F / x)²,

which gives two frequencies Ω for each x below the peak, and so also the unstable branch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from identification.arrays import Floats
from identification.errors import RigError
from identification.fit import Backbone, Fit
from pullback.errors import argument

_POINTS = 48
_LOWEST = 0.1
"""Each curve runs down to this part of its peak."""


@dataclass(frozen=True)
class SineResponse:
    """One curve at a constant force. Its field names are the JSON keys."""

    mode: int
    channel: str
    unit: str
    peak: float
    """The amplitude at resonance, in `unit`."""
    peak_frequency_hz: float
    peak_frequency_hz_std: float
    damping_ratio: float
    """At the peak."""
    force: float
    """As a part of the force that would hold the mode at the start of the decay."""
    extrapolated: bool
    """The peak is beyond the amplitudes that were measured."""
    frequency_hz: tuple[float, ...]
    """Along the curve: up to the peak from below resonance, and down again."""
    amplitude: tuple[float, ...]
    phase_deg: tuple[float, ...]
    """The displacement's lag behind the force."""

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))


def sine_response(
    fit: Fit, peaks: Sequence[float] | None = None, *, mode: int | None = None
) -> list[SineResponse]:
    """A curve for each amplitude at resonance, in the unit of the mode's backbone.

    By default the mode is the largest, and the peaks are a quarter, half and all of its start.
    """
    modes = fit.free_modes
    number = mode or 1 + int(np.argmax([each.share or 0.0 for each in modes] or [0]))
    if not 1 <= number <= len(modes) or (curve := modes[number - 1].backbone) is None:
        raise RigError(f"The fit has no backbone for mode {number}. It takes a free decay.")
    top = max(curve.amplitude)
    wanted = [top / 4, top / 2, top] if peaks is None else np.ravel(peaks).tolist()
    if not all(0 < peak < np.inf for peak in wanted):
        raise RigError(f"Each of {argument('peaks', '--sine')} must be a positive amplitude.")
    return [_curve(curve, number, peak) for peak in wanted]


def _along(curve: Backbone, name: str, amplitude: Floats) -> tuple[Floats, Floats]:
    """A quantity of the backbone at any amplitudes, and its standard error.

    It is level below the measured range. Above that it goes on along the last third's slope, and
    half of that continuation is added to the error.
    """
    known = np.array(curve.amplitude[::-1])
    values, errors = (np.array(getattr(curve, key)[::-1]) for key in (name, f"{name}_std"))
    third = slice(2 * len(known) // 3, None)
    slope = np.polyfit(known[third], values[third], 1)[0] if len(known) > 3 else 0.0
    beyond = slope * np.maximum(amplitude - known[-1], 0)
    return (
        np.interp(amplitude, known, values) + beyond,
        np.hypot(np.interp(amplitude, known, errors), beyond / 2),
    )


def _curve(curve: Backbone, number: int, peak: float) -> SineResponse:
    # What the channel would read in a free decay with the same displacement; closest at the peak.
    free = peak * (1 - (1 - _LOWEST) * np.linspace(0, 1, _POINTS) ** 2)
    hertz, hertz_std = _along(curve, "frequency_hz", free)
    ratio = np.maximum(_along(curve, "damping_ratio", free)[0], 1e-9)
    x = free / hertz**curve.order
    force = x[0] * hertz[0] ** 2 * 2 * ratio[0] * np.sqrt(1 - ratio[0] ** 2)
    middle = hertz**2 * (1 - 2 * ratio**2)
    spread = np.sqrt(np.maximum(middle**2 - hertz**4 + (force / x) ** 2, 0.0))
    order = np.r_[_POINTS - 1 : 0 : -1, :_POINTS]
    sine = np.sqrt(np.maximum(np.append((middle - spread)[:0:-1], middle + spread), 0.0))
    lag = np.arctan2(2 * (ratio * hertz)[order] * sine, hertz[order] ** 2 - sine**2)
    top = max(curve.amplitude)
    return SineResponse(
        mode=number,
        channel=curve.channel,
        unit=curve.unit,
        peak=float(peak),
        peak_frequency_hz=float(sine[_POINTS - 1]),
        peak_frequency_hz_std=float(hertz_std[0]),
        damping_ratio=float(ratio[0]),
        force=float(force / top / curve.frequency_hz[0] ** (2 - curve.order)),
        extrapolated=bool(peak > top),
        frequency_hz=tuple(sine.tolist()),
        amplitude=tuple((x[order] * sine**curve.order).tolist()),
        phase_deg=tuple(np.degrees(lag).tolist()),
    )
