"""A mode's frequency and damping against its amplitude, with their error band."""

import math

import numpy as np

from identification.arrays import Floats
from identification.fit import Backbone, DampingLaw, Mode, Value
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.trial import Sensor

_POINTS = 33
_WELL_KNOWN = 3.0
"""In a curve's median errors."""
_LEAST_RANGE = 2.0
"""The amplitude must fall by this factor before one plain law can be told from another."""
_CLOSE = 0.04
"""A plain law holds if it is within this part of the decay rate, or within the band."""
_TERMS = {"viscous": 0.0, "friction": -1.0, "drag": 1.0}
"""The power of the amplitude in each term of the decay rate."""


def backbone(
    law: AmplitudeLaw, spread: Floats, sensor: Sensor, varies: tuple[bool, bool]
) -> Backbone:
    """The curve over the law's range. `varies` says whether its decay rate and frequency do.

    `spread` (coefficients + 1, directions) is a factor of the covariance of the coefficients, and
    of the logarithm of the amplitudes' scale.

    A rich law is free to follow whatever disturbs the first cycle. The part of that cycle where
    the curve is poorly known is left out.
    """
    if law.constant:
        return _line(law, spread, sensor)
    whole = _curve(law, spread, sensor, varies, law.highest)
    errors = np.array([whole.frequency_hz_std, whole.damping_ratio_std])
    known = (errors <= _WELL_KNOWN * np.median(errors, axis=1, keepdims=True)).all(axis=0)
    if known[0]:
        return whole
    second_cycle = np.interp(1 / whole.frequency_hz[0], whole.time_s, whole.amplitude)
    top = max(whole.amplitude[min(known.argmax(), _POINTS // 4)], second_cycle)
    return _curve(law, spread, sensor, varies, float(top))


def _line(law: AmplitudeLaw, spread: Floats, sensor: Sensor) -> Backbone:
    """`_curve` for a constant pole, in closed form."""
    amplitude = np.linspace(math.sqrt(law.highest), math.sqrt(law.lowest), _POINTS) ** 2
    rate, turning = law.coefficients.tolist()
    pole = complex(-rate, turning)
    relative, hertz = (1j * spread[1] - spread[0]) / pole, abs(pole) / (2 * math.pi)
    viscous = {"viscous": Value(rate, math.hypot(*spread[0]), "1/s")}
    is_told = rate > 0 and law.highest >= _LEAST_RANGE * law.lowest
    return Backbone(
        time_s=tuple((np.log(law.highest / amplitude) / max(rate, 1e-300)).tolist()),
        amplitude=tuple(amplitude.tolist()),
        frequency_hz=(hertz,) * _POINTS,
        frequency_hz_std=(math.hypot(*relative.real) * hertz,) * _POINTS,
        damping_ratio=(rate / abs(pole),) * _POINTS,
        damping_ratio_std=(math.hypot(*relative.imag) * turning / abs(pole),) * _POINTS,
        frequency_varies=False,
        damping_varies=False,
        channel=sensor.name,
        unit=sensor.unit,
        order=sensor.order,
        damping_law=DampingLaw("viscous", "σ = viscous", viscous) if is_told else None,
    )


def _curve(
    law: AmplitudeLaw, spread: Floats, sensor: Sensor, varies: tuple[bool, bool], top: float
) -> Backbone:
    amplitude = np.linspace(math.sqrt(top), math.sqrt(law.lowest), _POINTS) ** 2
    stack = law.pole_stack(amplitude)
    by_scale = (stack[0] - law.poles(amplitude * 1.001)) / 0.001
    poles, moves = stack[0], spread.T @ np.vstack([stack[1:], by_scale])
    natural, relative = np.abs(poles), moves / poles
    above = np.append(law.highest, amplitude[:-1])
    rates = np.minimum(law.poles(np.sqrt(above * amplitude)).real, -1e-300)
    unit, ratio = sensor.unit, -poles.real / natural
    # Where the damping changes, a cycle's frequency is itself defined only to the order of ζ².
    spread_of_frequency = np.hypot(np.linalg.norm(relative.real, axis=0), varies[0] * ratio**2 / 2)
    # Dampers act on the action ω x², which falls faster or slower than a² if ω changes.
    stiffening = -by_scale.imag / poles.imag * bool(unit and varies[1])
    of_action = 1 + (0.5 - sensor.order) * stiffening
    hertz = natural / (2 * np.pi)
    hertz_std = spread_of_frequency * hertz
    ratio_std = np.linalg.norm(relative.imag, axis=0) * poles.imag / natural
    return Backbone(
        time_s=tuple(np.cumsum(np.log(above / amplitude) / -rates).tolist()),
        amplitude=tuple(amplitude.tolist()),
        frequency_hz=tuple(hertz.tolist()),
        frequency_hz_std=tuple(hertz_std.tolist()),
        damping_ratio=tuple(ratio.tolist()),
        damping_ratio_std=tuple(ratio_std.tolist()),
        frequency_varies=varies[1] and _differ(hertz, hertz_std),
        damping_varies=varies[0] and _differ(ratio, ratio_std),
        channel=sensor.name,
        unit=unit,
        order=sensor.order,
        damping_law=_plain_law(amplitude, -poles.real * of_action, -moves.real * of_action, unit),
    )


def _plain_law(amplitude: Floats, rate: Floats, spread: Floats, unit: str) -> DampingLaw | None:
    """The law of fewest terms that stays with the decay rate, by weighted least squares."""
    if amplitude[0] < _LEAST_RANGE * amplitude[-1] or rate.min() <= 0:
        return None
    allowed = np.maximum(2 * np.linalg.norm(spread, axis=0), _CLOSE * rate)
    units = {
        "viscous": "1/s",
        "friction": f"{unit or 1}/s",
        "drag": f"1/({unit} s)" if unit else "1/s",
    }
    words = {"viscous": "viscous", "friction": "friction / a", "drag": "drag × a"}

    def fitted(design: Floats, values: Floats, scale: Floats) -> tuple[Floats, Floats, bool]:
        """The coefficients, their standard errors, and whether the law holds."""
        weights = scale / allowed
        weighted = design.T * weights**2
        solver = np.linalg.solve(weighted @ design, weighted)
        coefficients = solver @ values
        misses = np.sort(np.abs(design @ coefficients - values) * weights)
        errors = np.linalg.norm(spread / scale @ solver.T, axis=0)
        return coefficients, errors, bool(misses[len(misses) * 9 // 10] < 1 and misses[-1] < 2)

    for names in _SUMS:
        if not names:
            design = np.column_stack([np.ones(len(rate)), np.log(amplitude)])
            (level, power), errors, holds = fitted(design, np.log(rate), rate)
            if holds:
                factor = Value(math.exp(level), math.exp(level) * errors[0], "1/s")
                coefficients = {"factor": factor, "power": Value(power, errors[1])}
                return DampingLaw("power", "σ = factor × a^power", coefficients)
            continue
        design = amplitude[:, None] ** np.array([_TERMS[name] for name in names])
        values, errors, holds = fitted(design, rate, np.ones(len(rate)))
        if holds and (values > 0).all():
            parts = zip(names, values.tolist(), errors.tolist(), strict=True)
            return DampingLaw(
                " + ".join(names),
                "σ = " + " + ".join(words[name] for name in names),
                {name: Value(value, error, units[name]) for name, value, error in parts},
            )
    return None


_SUMS: tuple[tuple[str, ...], ...] = (
    ("viscous",),
    ("friction",),
    ("drag",),
    ("viscous", "friction"),
    ("viscous", "drag"),
    (),
    ("viscous", "friction", "drag"),
)
"""In the order in which they are tried. The empty one stands for a power of the amplitude."""


def _differ(values: Floats, errors: Floats) -> bool:
    """Whether no level line stays within the 95 % band."""
    return bool((values - 2 * errors).max() > (values + 2 * errors).min())


def ranges(mode: Mode) -> dict[str, tuple[str, str, str]]:
    """For "frequency" and "damping", if they vary: the extremes in order of time, and unit."""
    curve, found = mode.backbone, {}
    if curve and curve.frequency_varies:
        ends = _extremes(mode.frequency_hz, curve.frequency_hz, curve.frequency_hz_std, 1)
        found["frequency"] = (*ends, "Hz")
    if curve and curve.damping_varies:
        ends = _extremes(mode.damping_ratio, curve.damping_ratio, curve.damping_ratio_std, 100)
        found["damping"] = (*ends, "%")
    return found


def _extremes(
    mean: float, values: tuple[float, ...], errors: tuple[float, ...], scale: float
) -> tuple[str, str]:
    """The surest ones, or the mean where that is beyond them; to two digits of their difference."""
    margins = 2 * np.array(errors)
    highest, lowest = int((values - margins).argmax()), int((values + margins).argmin())
    ends = [scale * max(values[highest], mean), scale * min(values[lowest], mean)]
    first, last = ends if highest < lowest else ends[::-1]
    decimals = max(math.ceil(-math.log10(max(abs(last - first), 1e-9) / 5)), 0)
    return f"{first:.{decimals}f}", f"{last:.{decimals}f}"


def describe_variation(number: int, mode: Mode) -> str | None:
    """A sentence that gives the range, if there is one beyond the errors."""
    parts = [
        f"{what} {'rises' if float(last) > float(first) else 'falls'} from {first} to {last} {unit}"
        for what, (first, last, unit) in ranges(mode).items()
    ]
    if not parts:
        return None
    return f"Mode {number} changes as it dies out: its {' and its '.join(parts)}."
