"""Proposes where a decay may be, generously: wherever a line fades, or the signal moves over."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from daq.trigger.history import Floats, Stretch, averaged
from daq.trigger.spectra import LOWEST_BIN, detrended, power_of, slope_gain, slope_spectra

_SHORTEST_FRAME = 16
"""Samples. A shorter frame has no bins beside a line."""
_FRAME_RATIO = 4
"""A decay keeps half of its signal-to-noise ratio in a frame that is twice too long or short."""
_DISTINCT, _SIZE_BITS = 1.5, 5
"""The longest frame is so many times the next or more. So few binary digits transform quickly."""
_NOISE_FRAMES, _NOISE_VALUES = 32, 256
"""So many frames, and values of each, give the noise to a few percent."""
_SIGNIFICANT = 25.0
"""Times the median power. Noise passes it in one bin of thirty million."""
_QUIET = 1 / 8
"""The quantile from which the median is inferred, since handling may fill most of a record."""
_NOISE_BINS = 16
"""The fewest bins whose median is the noise, however strong a line among them."""
_BESIDE = np.array([-5, -4, -3, 3, 4, 5])
"""The bins just outside a line, in a frame of about two of its time constants."""
_FAINT_CHANNEL = 0.02
"""A channel with less than this of the best channel's share in a motion says nothing of it."""
_ROUNDING = 1e-13
"""Of its level: a channel that varies by less is constant."""
_MOST_PER_SIZE = 1000
"""Proposals for each length of frame, which bounds the work."""
_MOVE_CYCLES = 1 / 3
"""A released mass covers most of its way in a third of a period, whatever its damping."""


class Kind(Enum):
    """What was seen."""

    LINE = auto()
    PEAK = auto()
    """Broader than a line: a heavily damped mode, or just as often a rattle or handling."""
    MOVE = auto()
    """The signal goes from one level to another."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """Rows `first` up to `stop`, in which motion with about this period is dying away."""

    first: int
    stop: int
    period: float
    weights: Floats
    """Factors that make the channels comparable; 0 for those that do not show the motion."""
    energy: float
    """In units of each channel's variance times rows."""
    kind: Kind

    @property
    def middle(self) -> int:
        return (self.first + self.stop) // 2


def scales_of(stretch: Stretch) -> Floats:
    """One over each channel's standard deviation, so that units do not matter; 0 if it is dead."""
    if len(stretch) <= _SHORTEST_FRAME:
        return np.zeros(len(stretch.values))
    spread = detrended(stretch.values).std(axis=1)
    alive = spread > _ROUNDING * np.abs(stretch.values[:, [0, -1]]).max(axis=1)
    return np.asarray(np.divide(1, spread, out=np.zeros_like(spread), where=alive))


def propose(stretch: Stretch, scales: Floats) -> list[Proposal]:
    """The fading lines of a stretch from the strongest down, and then its moves."""
    if not scales.any():
        return []
    scaled = Stretch(stretch.weighted(scales), stretch.first, stretch.step)
    steps = np.abs(np.diff(scaled.values))
    bits = steps.min(axis=1, where=steps > 0, initial=np.inf).astype(np.float32)
    longest = _quick_size(len(stretch) - 1)
    sizes = [_SHORTEST_FRAME]
    while sizes[-1] * _FRAME_RATIO * _DISTINCT < longest:
        sizes.append(sizes[-1] * _FRAME_RATIO)
    lines = [
        line for size in {*sizes, longest} for line in _fading_lines(scaled, size, scales, bits)
    ]
    return sorted(lines, key=lambda line: -line.energy) + _moves(scaled, scales, bits)


def _quick_size(most: int) -> int:
    """The greatest length up to this that is quick to transform."""
    unit = 1 << max(most.bit_length() - _SIZE_BITS, 0)
    return most // unit * unit


def _fading_lines(scaled: Stretch, size: int, scales: Floats, bits: Floats) -> list[Proposal]:
    """Peaks of one spectrogram, each worth the amplitude that it loses by one frame later."""
    room = len(scaled) - 1 - size
    starts = np.minimum(np.arange(0, room + size // 2, size // 2), room)
    power = power_of(slope_spectra(scaled.values, size, starts, size))
    # Rounding to the last bit is noise too, though a quiet channel shows it only now and then.
    noise = np.maximum(_noise(power), bits[:, None, None] ** 2 / size * slope_gain(size))
    clear = np.maximum(power - _SIGNIFICANT * noise, 0)
    total = clear.sum(axis=0)
    middle = total[:, LOWEST_BIN:-1]
    peaks = (middle > total[:, LOWEST_BIN - 1 : -2]) & (middle >= total[:, LOWEST_BIN + 1 :])
    frames, bins = np.nonzero(peaks)
    bins += LOWEST_BIN
    # Nothing is known of what follows the last frames, so they count in full.
    later = total[np.minimum(frames + 2, len(starts) - 1), bins] * (frames + 2 < len(starts))
    lost = np.maximum(np.sqrt(total[frames, bins]) - np.sqrt(later), 0)
    energies = lost**2 / slope_gain(size)[bins] * size * scaled.step
    best = np.argsort(-energies)[: min(_MOST_PER_SIZE, np.count_nonzero(energies))]
    frames, bins, energies = frames[best], bins[best], energies[best]
    below, at, above = (np.sqrt(power[:, frames, bins + k].sum(axis=0)) for k in (-1, 0, 1))
    periods = size * scaled.step / (bins + 2 * (above - below) / (below + 2 * at + above))
    firsts = scaled.first + starts[frames] * scaled.step
    weights = _weights(clear[:, frames, bins].T.astype(float), scales)
    beside = np.clip(bins[:, None] + _BESIDE, 0, total.shape[1] - 1)
    gain = slope_gain(size)
    sides = (power[:, frames[:, None], beside] / gain[beside]).reshape(
        len(power), len(bins), 2, len(_BESIDE) // 2
    )
    around = gain[bins] * (sides.mean(axis=-1).max(axis=2) * (weights.T[scales > 0] > 0)).sum(
        axis=0
    )
    kinds = [Kind.LINE if sharp else Kind.PEAK for sharp in at**2 > _SIGNIFICANT * around]
    found = zip(firsts.tolist(), periods.tolist(), weights, energies.tolist(), kinds, strict=True)
    return [
        Proposal(first, first + size * scaled.step, period, factors, energy, kind)
        for first, period, factors, energy, kind in found
    ]


def _noise(power: np.ndarray) -> np.ndarray:
    """Each channel's median power over time and an octave of bins, shape (channels, 1, bins)."""
    channels, frames, bins = power.shape
    gain = slope_gain(2 * (bins - 1))
    level = power[:, :: frames // _NOISE_FRAMES + 1] / gain
    noise, low = np.empty((channels, 1, bins), np.float32), 0
    while low < bins:
        high = max(2 * low, _NOISE_BINS)
        band = level[:, :, min(low, max(bins - _NOISE_BINS, 0)) : high : high // _NOISE_VALUES + 1]
        band = band.reshape(channels, -1)
        rank = int(_QUIET * band.shape[1])
        noise[:, 0, low:high] = np.partition(band, rank, axis=1)[:, rank, None]
        low = high
    return np.asarray(noise * gain / -math.log2(1 - _QUIET))


def _weights(shares: Floats, scales: Floats) -> Floats:
    """For each row of `shares` (motions, live channels), a factor for every channel."""
    shares = shares / shares.max(axis=1, keepdims=True, initial=0)
    weights = np.zeros((len(shares), len(scales)))
    weights[:, scales > 0] = np.sqrt(shares) * (shares > _FAINT_CHANNEL)
    return weights * scales


def _moves(scaled: Stretch, scales: Floats, bits: Floats) -> list[Proposal]:
    """Changes of level, each at the time scale at which its square over its duration peaks."""
    moves, means, step = [], scaled.values, scaled.step
    while means.shape[1] > _SHORTEST_FRAME // 2:
        changes = (means[:, 2:] - means[:, :-2]) ** 2
        usual = np.median(
            changes[:, :: changes.shape[1] // _NOISE_VALUES + 1], axis=1, keepdims=True
        )
        clear = np.maximum(changes - _SIGNIFICANT * (_SIGNIFICANT * usual + bits[:, None] ** 2), 0)
        total = np.pad(clear.sum(axis=0), 1)
        peaks = np.flatnonzero((total[1:-1] > total[:-2]) & (total[1:-1] >= total[2:]))
        peaks = peaks[np.argsort(-total[peaks + 1])[:_MOST_PER_SIZE]]
        for at, weights in zip(peaks.tolist(), _weights(clear[:, peaks].T, scales), strict=True):
            first, energy = scaled.first + at * step, float(total[at + 1]) * step
            period = 2 * step / _MOVE_CYCLES
            moves.append(Proposal(first, first + 3 * step, period, weights, energy, Kind.MOVE))
        means, step = averaged(means, 2), 2 * step
    return sorted(moves, key=lambda move: -move.energy / move.period**2)
