"""Takes the noise off a measured force wherever the force shows none of its own.

A model that is driven by a channel's noise responds where the structure did not, and the fit
then raises the damping to quieten it. So the force is zero where the channel is only noise, and
smooth where all its fast content is, as while a string is held.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from identification.arrays import Floats, Mask

_BLOCKS = 16
_SHORTEST_BLOCK = 12
_FEWEST_QUIET_BLOCKS = 3
_AS_QUIET = 2.0
"""A block is flat if its deviation is within this factor of the least."""
_CLEAR = 15.0
"""The force must peak this many deviations from its rest level."""
_BEYOND_NOISE = 5.0
"""In deviations. Gaussian noise goes so far once in two million samples."""
_SMOOTHEST_NOISE = 0.05
"""The least step between samples, over the deviation. A channel with less is a slow force."""
_LEAST_PULSE = 0.02
"""Of the largest. A hammer reads smaller ones in the air, from its own ringing and recoil."""
_OCTAVES = 7
_PROBES = 32
"""So many samples of the noise give a standard error to 12 %."""


@dataclass(frozen=True, eq=False)
class ForceNoise:
    """The noise of one force channel, and where the force stands out of it."""

    level: float
    """What the channel reads under no force."""
    quiet: Floats
    """Samples of the noise alone, about `level`."""
    acting: Mask
    kept: tuple[Mask, ...]
    """Over `span`: where each octave is kept, from the highest down. Lower ones are all kept."""
    span: slice
    """From the first sample at which the force acts to the last."""

    @classmethod
    def of(cls, samples: Floats) -> Self | None:
        """None unless the channel is at rest for a fifth of the time, and noisy there."""
        if (rest := _rest(samples)) is None:
            return None
        level, quiet = rest
        acting = _acting(samples - level, quiet)
        first, last = np.flatnonzero(acting)[[0, -1]]
        span = slice(int(first), int(last) + 1)
        return cls(level, quiet, acting, _kept(((samples - level) * acting)[span], quiet), span)

    def force(self, samples: Floats) -> Floats:
        """The channel's samples, less its rest level and its noise."""
        return self._cleaned((samples - self.level)[self.span])

    def remainders(self) -> Iterator[Floats]:
        """Examples of the noise that `force` leaves in, made from that of the quiet stretches."""
        rows = np.arange(self.span.stop - self.span.start)
        for probe in range(_PROBES):
            first = probe * len(self.quiet) // _PROBES
            yield self._cleaned(self.quiet.take(first + rows, mode="wrap"))

    def _cleaned(self, within: Floats) -> Floats:
        within = within * self.acting[self.span]
        for band, kept in zip(_octaves(within, len(self.kept)), self.kept, strict=True):
            within = within - band * ~kept
        whole = np.zeros(len(self.acting))
        whole[self.span] = within
        return whole * self.acting


def _rest(samples: Floats) -> tuple[float, Floats] | None:
    """The level and the noise of the flat stretches that lie nearest to zero."""
    width = len(samples) // _BLOCKS
    if width < _SHORTEST_BLOCK or not np.ptp(samples):
        return None
    blocks = samples[-_BLOCKS * width :].reshape(_BLOCKS, width)
    means, deviations = blocks.mean(axis=1), blocks.std(axis=1)
    # A coarse converter may hold one code throughout a block.
    least = max(deviations.min(), np.diff(np.unique(samples)).min() / 2)
    flat = deviations <= _AS_QUIET * least
    nearest = means[flat][np.abs(means[flat]).argmin()] if flat.any() else 0.0
    resting = flat & (np.abs(means - nearest) <= _AS_QUIET * least)
    if resting.sum() < _FEWEST_QUIET_BLOCKS:
        return None
    level = float(means[resting].mean())
    quiet = blocks[resting] - level
    peak, deviation = np.abs(samples - level).max(), quiet.std()
    noisy = np.diff(quiet).std() > _SMOOTHEST_NOISE * deviation > 0
    # A level that is comparable to the force is a preload, and no offset of the channel.
    clear = peak > max(_CLEAR * deviation, _AS_QUIET * abs(level))
    return (level, quiet.ravel()) if noisy and clear else None


def _acting(force: Floats, quiet: Floats) -> Mask:
    """Where a sample, or the mean of a run of those left over, is beyond the noise."""
    from scipy.ndimage import label, maximum, maximum_filter1d, uniform_filter1d

    acting, width = np.zeros(len(force), dtype=bool), 1
    while width == 1 or width * _BLOCKS <= len(quiet):
        deviation = max(uniform_filter1d(quiet, width, mode="wrap").std(), quiet.std() / width**0.5)
        means = uniform_filter1d(force * ~acting, width, mode="constant")
        # A pulse's flanks pass under the threshold, so a margin goes with it.
        acting |= maximum_filter1d(np.abs(means) > _BEYOND_NOISE * deviation, width + 8)
        width *= 4
    runs, count = label(acting)
    peaks = maximum(np.abs(force), runs, np.arange(1, count + 1))
    return np.append(False, peaks > _LEAST_PULSE * np.max(peaks))[runs]


def _kept(force: Floats, quiet: Floats) -> tuple[Mask, ...]:
    """An octave is kept near wherever it, any higher one, or the next lower one exceeds the noise.

    What remains is then a low-pass of the force, flat over all that could be seen of it.
    """
    from scipy.ndimage import maximum_filter1d

    count = min(_OCTAVES, max(min(len(force), len(quiet)) // _BLOCKS, 1).bit_length() - 1)
    seen, loud = np.zeros(len(force), dtype=bool), []
    bands = zip(_octaves(force, count), _octaves(quiet, count), strict=True)
    for octave, (band, noise) in enumerate(bands):
        period = 4 << octave
        seen = seen | maximum_filter1d(np.abs(band) > _BEYOND_NOISE * noise.std(), 4 * period + 1)
        loud.append(seen)
    return tuple(loud[1:])


def _octaves(samples: Floats, count: int) -> Iterator[Floats]:
    """The parts above a quarter of the sampling rate, from an eighth to a quarter, and so on."""
    from scipy.signal import butter, sosfiltfilt

    above = samples
    for octave in range(count):
        below = sosfiltfilt(butter(4, 0.5 ** (octave + 1), output="sos"), samples)
        yield above - below
        above = below
