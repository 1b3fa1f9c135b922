"""A mode's frequency and damping against its amplitude."""

import math

import numpy as np

from identification.arrays import Floats
from identification.fit import Backbone
from identification.modal.pole_set import Poles
from identification.modal.spectrum import chi_squared_bound

_MOST_STRETCHES = 12
_BLOCKS_PER_STRETCH = 6
_FEWEST_BLOCKS = 4
_CLEAR = 5.0
"""The amplitude, in standard deviations of its noise, below which a phase means little."""


def backbone(poles: Poles, mode: int) -> Backbone | None:
    """None if the mode does not ring long enough for three stretches.

    The mode's complex envelope z is the fitted one plus the residual demodulated at its
    frequency. Over each stretch, the slope of ln z is the local pole less the carrier.
    """
    pole, rate = poles.values[mode], poles.trial.rate_hz
    amplitudes = poles.projection.amplitudes[:, mode, 0]
    listening = poles.weights * amplitudes.conj() / (poles.weights @ np.abs(amplitudes) ** 2)
    # The noise beside the mode is too high an estimate if the mode changes, and that over all
    # frequencies too low if the noise is coloured. The scatter of z decides between them.
    most = 2 * np.abs(listening) ** 2 @ poles.noise[mode]
    variance = min(2 * np.abs(listening) ** 2 @ poles.spectrum.broadband, most)
    length = _block_length(poles, mode, variance)
    count = poles.trial.steps // length
    if count < 3 * _FEWEST_BLOCKS:
        return None
    within, time_s = np.arange(length) / rate, np.arange(count) * length / rate
    blocks = poles.residual[:, : count * length].reshape(-1, count, length)
    carrier = np.exp(-1j * pole.imag * within)[:, None].view(np.float64)
    heard = listening @ (blocks @ carrier).view(complex)[..., 0]
    envelope = np.exp(pole.real * time_s) * np.exp(pole.real * within).mean()
    envelope = envelope + 2 * heard * np.exp(-1j * pole.imag * time_s) / length

    faint = np.flatnonzero(np.abs(envelope) < _CLEAR * math.sqrt(variance / length))
    count = int(faint[0]) if len(faint) else count
    if count < 3 * _FEWEST_BLOCKS:
        return None
    stretches = min(max(count // _BLOCKS_PER_STRETCH, 3), _MOST_STRETCHES)
    firsts = np.arange(stretches) * count // stretches
    member = np.searchsorted(firsts, np.arange(count), side="right") - 1
    envelope, time_s = envelope[:count], time_s[:count] + within.mean()

    # A weighted straight line through each stretch; row 0 is ln |z| and row 1 the phase.
    logs = np.array([np.log(np.abs(envelope)), np.unwrap(np.angle(envelope))])
    weights = np.abs(envelope) ** 2

    def total(values: Floats) -> Floats:
        return np.add.reduceat(weights * values, firsts, axis=-1)

    mass = total(np.ones(count))
    centres, levels = total(time_s) / mass, total(logs) / mass
    offsets = time_s - centres[member]
    slopes = total(logs * offsets) / total(offsets**2)
    scatter = total((logs - levels[:, member] - slopes[:, member] * offsets) ** 2)
    scatter /= np.bincount(member) - 2
    least = np.clip(3 * np.sort(scatter)[:, stretches // 2, None], variance / length, most / length)
    errors = np.sqrt(np.maximum(scatter, least) / total(offsets**2))
    natural = np.hypot(slopes[0], pole.imag + slopes[1])
    frequency = np.array([natural, errors[1]]) / (2 * np.pi)
    damping = np.array([-slopes[0], errors[0]]) / natural
    return Backbone(
        tuple(centres.tolist()),
        tuple((np.exp(levels[0]) * np.abs(amplitudes).max()).tolist()),
        tuple(frequency[0].tolist()),
        tuple(frequency[1].tolist()),
        tuple(damping[0].tolist()),
        tuple(damping[1].tolist()),
        frequency_varies=_varies(*frequency),
        damping_varies=_varies(*damping),
    )


def _block_length(poles: Poles, mode: int, variance: float) -> int:
    """In samples: whole cycles, enough to average out the nearest other mode."""
    pole, trial = poles.values[mode], poles.trial
    others = np.delete(poles.values.imag, mode)[
        np.delete(poles.shares, mode) > poles.shares[mode] / 100
    ]
    gap = np.abs(others - pole.imag).min(initial=pole.imag)
    period = 2 * np.pi * trial.rate_hz / pole.imag
    # The mode is followed until it meets the noise of one cycle.
    life = max(-math.log(variance / period) / 2, 1.0) / max(-pole.real / trial.rate_hz, 1e-12)
    even = min(trial.steps, life) / (_MOST_STRETCHES * _BLOCKS_PER_STRETCH)
    cycles = math.ceil(max(pole.imag / max(gap, 1e-9) - 0.5, even / period, 12 / period, 1.0))
    return round(float(cycles * period))


def _varies(values: Floats, errors: Floats) -> bool:
    """Whether a constant is refuted, with one false alarm in a thousand."""
    weights = errors**-2
    mean = values @ weights / weights.sum()
    return bool((values - mean) ** 2 @ weights > chi_squared_bound(len(values) - 1))


def describe_variation(number: int, curve: Backbone) -> str | None:
    """A sentence that gives the range, if there is one beyond the errors."""
    parts = []
    if curve.frequency_varies:
        parts.append(_range("frequency", curve.frequency_hz, curve.frequency_hz_std, 1.0, "Hz"))
    if curve.damping_varies:
        parts.append(_range("damping", curve.damping_ratio, curve.damping_ratio_std, 100.0, "%"))
    if not parts:
        return None
    return f"Mode {number} changes as it dies out: its {' and its '.join(parts)}."


def _range(
    what: str, values: tuple[float, ...], errors: tuple[float, ...], scale: float, unit: str
) -> str:
    """Between the extremes that are surest, with two digits of their difference at most."""
    margins = 2 * np.array(errors)
    highest, lowest = int((values - margins).argmax()), int((values + margins).argmin())
    first, last = (scale * values[index] for index in sorted((highest, lowest)))
    decimals = max(math.ceil(-math.log10(max(abs(last - first), 1e-9) / 5)), 0)
    verb = "rises" if last > first else "falls"
    return f"{what} {verb} from {first:.{decimals}f} to {last:.{decimals}f} {unit}"
