"""Whether two signals were recorded together, judged by their strongest oscillation.

Sensors on one structure start together and keep step. Where two close modes make them drift
apart, their envelopes beat. So two clean decays that start or drift apart are two runs.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from daq.formats.table import is_number

Floats = NDArray[np.float64]

_BAND = 0.15
"""Of the frequency. A filter this wide resolves about one cycle."""
_FEWEST_CYCLES = 3
_LINE_OVER_MEDIAN = 10
_IN_STEP = 0.99
_BEAT = 0.05
_QUIET = 0.1
_DRIFT_RAD = 1.0


class Likeness(Enum):
    IN_STEP = auto()
    START_APART = auto()
    DRIFT_APART = auto()
    NO_COMMON_MODE = auto()
    UNCLEAR = auto()


@dataclass(frozen=True, eq=False)
class Oscillation:
    """A signal without its trend, and its strongest line."""

    times: Floats
    values: Floats
    frequencies: Floats
    spectrum: Floats
    frequency: float
    prominence: float

    def has_line_at(self, frequency: float) -> bool:
        near = self.spectrum[np.abs(self.frequencies / frequency - 1) < _BAND]
        return len(near) < 3 or bool(near.max() > 2 * max(near[0], near[-1], np.median(near)))


def oscillation_in(times: Floats, samples: NDArray[np.number]) -> Oscillation | None:
    """None if no line stands out of the spectrum."""
    usable = is_number(samples)
    if usable.sum() < 10 * _FEWEST_CYCLES or times[-1] <= times[0]:
        return None
    even = np.linspace(times[0], times[-1], len(times))
    values = np.interp(even, times[usable], samples[usable].astype(np.float64))
    ramp = np.linspace(-1, 1, len(values))
    values -= values.mean()
    values -= ramp * (ramp @ values) / (ramp @ ramp)
    spectrum = np.abs(np.fft.rfft(values, 2 * len(values)))[2 * _FEWEST_CYCLES :]
    frequencies = np.fft.rfftfreq(2 * len(values), even[1] - even[0])[2 * _FEWEST_CYCLES :]
    peak = int(np.argmax(spectrum * np.sqrt(frequencies)))  # so that drift does not win
    if peak == 0 or not spectrum[peak] > _LINE_OVER_MEDIAN * np.median(spectrum):
        return None
    prominence = spectrum[peak] / np.linalg.norm(spectrum)
    return Oscillation(even, values, frequencies, spectrum, frequencies[peak], float(prominence))


def compare(one: Oscillation | None, other: Oscillation | None) -> Likeness:
    if one is None or other is None:
        return Likeness.UNCLEAR
    step = one.times[1] - one.times[0]
    resampled = np.interp(one.times, other.times, other.values, left=0, right=0)
    a, b = (_analytic(values, one.frequency * step) for values in (one.values, resampled))
    if abs(np.vdot(a, b)) > _IN_STEP * np.linalg.norm(a) * np.linalg.norm(b):
        return Likeness.IN_STEP
    if abs(other.frequency / one.frequency - 1) > _BAND:
        shared = one.has_line_at(other.frequency) or other.has_line_at(one.frequency)
        return Likeness.UNCLEAR if shared else Likeness.NO_COMMON_MODE
    if not b.any():
        return Likeness.UNCLEAR
    return _compare_decays(a / np.abs(a).max(), b / np.abs(b).max(), 1 / (one.frequency * step))


def _compare_decays(a: NDArray[np.complex128], b: NDArray[np.complex128], cycle: float) -> Likeness:
    """`cycle` is the period in samples."""
    envelopes = np.abs([a, b])
    if any(map(_beats, envelopes)):
        return Likeness.UNCLEAR
    onsets = np.argmax(envelopes > 0.5, axis=1)
    rise, latest = round(_FEWEST_CYCLES * cycle), int(onsets.max())
    if np.ptp(onsets) > rise:
        # A neighbour that is fed through a weak coupling starts late too, but slowly.
        around = envelopes[onsets.argmax(), latest - round(2 * cycle) : latest + round(2 * cycle)]
        sudden = around[0] < _QUIET and around.max() > 1 - _QUIET
        return Likeness.START_APART if sudden else Likeness.UNCLEAR
    both = slice(latest + round(cycle), len(a) - round(cycle))
    phase = np.unwrap(np.angle(a * b.conj())[both][envelopes[:, both].min(axis=0) > _QUIET])
    drifts = len(phase) > rise and abs(phase[-1] - phase[0]) > _DRIFT_RAD
    return Likeness.DRIFT_APART if drifts else Likeness.UNCLEAR


def _analytic(values: Floats, cycles_per_sample: float) -> NDArray[np.complex128]:
    # The padding keeps the end from wrapping round to the start.
    padding = min(len(values), round(2 / _BAND / cycles_per_sample))
    size = 1 << (len(values) + padding).bit_length()
    band = np.exp(-0.5 * ((np.fft.rfftfreq(size) / cycles_per_sample - 1) / _BAND) ** 2)
    return np.asarray(np.fft.ifft(np.fft.rfft(values, size) * band, size)[: len(values)])


def _beats(envelope: Floats) -> bool:
    """Whether it swells again on either side of its peak."""
    peak = int(envelope.argmax())
    sides = (envelope[peak:], envelope[peak::-1])
    return any((side - np.minimum.accumulate(side)).max() > _BEAT for side in sides)
