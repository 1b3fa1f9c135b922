"""A residual's spectrum: how loud the noise is, and what still stands out of it."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, takewhile

import numpy as np
from numpy.fft import rfft

from identification.arrays import Floats
from identification.models.fourier import fast_length

_BAND = 33
_SHORTEST = 64
_MOST_PEAKS = 150
DRIFT_BINS = 60
_DRIFTING = 15.0
"""In the spectrum's median. Noise that is only coloured stays below it."""
_DIED_AWAY = 3.0
"""By how much the second half of a window may be quieter by chance."""
# No sensor resolves less than this part of its signal, so anything below it is rounding.
_QUIETEST = 1e-7


def chi_squared_bound(freedom: int, tries: int = 1) -> float:
    """A χ² that so many tries pass at most once in a thousand (the Laurent-Massart bound)."""
    surprise = math.log(1000 * tries)
    return freedom + 2 * math.sqrt(freedom * surprise) + 2 * surprise


def chance_level(channels: int, samples: int) -> float:
    """A χ² with 2 × channels degrees of freedom that noise passes in one record of a thousand.

    It allows for as many tries as there are samples. A short
    record shows its own noise poorly, which raises the level as it does in an F test.
    """
    known_noise = chi_squared_bound(2 * channels, tries=samples)
    freedom = channels * max(samples - 6, 1)
    return freedom * math.expm1(known_noise / freedom)


def step_power(signals: Floats) -> Floats:
    """The lowest bins of the periodogram of successive differences: level, for a random walk."""
    return np.asarray(np.abs(rfft(np.diff(signals))[:, 1 : DRIFT_BINS + 1]) ** 2 + 1e-300)


@dataclass(frozen=True, eq=False)
class _View:
    """The periodogram of the first `duration_s`, scaled so that white noise reads its variance."""

    duration_s: float
    bin_width: float
    """In rad/s."""
    power: Floats
    """Shape (channels, bins)."""
    floor: Floats
    """The median power in each band of bins, as a mean, shape (channels, bands)."""

    def band(self, frequency: float) -> int:
        return min(int(frequency / self.bin_width) // _BAND, self.floor.shape[1] - 1)

    def quiet(self, frequency: float) -> Floats:
        nearby = self.floor[:, self.band(frequency / 2) : self.band(1.5 * frequency) + 1]
        return np.asarray(np.sort(nearby)[:, nearby.shape[1] // 4])

    def around(self, frequency: float, reach: int) -> Floats:
        centre = min(round(frequency / self.bin_width), self.power.shape[1] - 1)
        return self.power[:, max(centre - reach, 0) : centre + reach + 1]


class Spectrum:
    """Seen whole and through ever shorter windows, since a damped mode lives only at the start."""

    def __init__(self, residual: Floats, rate_hz: float, signal_variance: Floats) -> None:
        self._channels, self._samples = residual.shape
        self._rate_hz = rate_hz
        self._variance = np.maximum(np.vecdot(residual, residual) / self._samples, 1e-300)[:, None]
        self._residual = residual
        self._quietest = (_QUIETEST**2 * signal_variance)[:, None]
        self._whole = self._view(self._samples)

    @cached_property
    def _views(self) -> list[_View]:
        lengths = takewhile(lambda n: n >= _SHORTEST, (self._samples >> k for k in count(2, 2)))
        return [self._whole, *map(self._view, lengths)]

    @cached_property
    def _late(self) -> _View:
        return self._view(self._samples - self._samples // 2, self._samples // 2)

    def _view(self, length: int, first: int = 0) -> _View:
        padded = fast_length(length)
        transform = rfft(self._residual[:, first : first + length], padded)
        power = (transform.real**2 + transform.imag**2) / length
        width = min(_BAND, power.shape[1])
        bands = power[:, : power.shape[1] // width * width].reshape(len(power), -1, width)
        # Noise's periodogram is exponential, with a median of ln 2 times its mean.
        floor = np.maximum(np.sort(bands)[..., width // 2] / math.log(2), self._quietest)
        bin_width = 2 * np.pi * self._rate_hz / padded
        return _View(length / self._rate_hz, bin_width, power, floor)

    @cached_property
    def broadband(self) -> Floats:
        """Each channel's noise variance, narrow peaks left out."""
        return np.asarray(self._whole.floor.mean(axis=1))

    @cached_property
    def median(self) -> Floats:
        """Each channel's noise variance, if all of its spectrum were as its median is."""
        middle = np.sort(self._whole.power)[:, self._whole.power.shape[1] // 2]
        return np.maximum(middle / math.log(2), self._quietest[:, 0])

    @property
    def drifting(self) -> bool:
        """Whether the lowest band of any channel stands far above the rest of its spectrum."""
        return bool((self._whole.floor[:, 0] > _DRIFTING * self.median).any())

    def _view_of(self, pole: complex) -> _View:
        """The shortest view that holds nearly all of a mode's life."""
        lasting = [view for view in self._views if -pole.real * view.duration_s > 2]
        return lasting[-1] if lasting else self._whole

    def floor_at(self, frequency: float) -> Floats:
        """Each channel's noise variance in the quieter bands within half of this many rad/s.

        A mode whose frequency changes spreads over many bins, and would raise a nearer floor. One
        that sweeps through them all raises this one too, but not in the window's second half.
        """
        return np.minimum(self._whole.quiet(frequency), _DIED_AWAY * self._late.quiet(frequency))

    def steady_at(self, frequency: float) -> Floats:
        """The most steady noise near this many rad/s that the window's second half allows."""
        return _DIED_AWAY * self._late.floor[:, self._late.band(frequency)]

    def noise_at(self, pole: complex) -> Floats:
        """Each channel's noise level, as a variance, where and when this mode lives."""
        whole, own = self._whole, self._view_of(pole)
        nearby = np.sort(own.around(pole.imag, _BAND // 3))
        local = nearby[:, nearby.shape[1] // 2] / math.log(2)
        return np.maximum(local, whole.floor[:, whole.band(pole.imag)])

    def excess_near(self, frequency: float, reach: float) -> Floats:
        """Each channel's energy within `reach` rad/s of a frequency, beyond that of noise."""
        whole = self._whole
        nearby = whole.around(frequency, math.ceil(reach / whole.bin_width) + 2)
        noise = 2 * whole.floor[:, whole.band(frequency)] * nearby.shape[1]
        return np.asarray(2 * np.maximum(nearby.sum(axis=1) - noise, 0.0))

    def peaks(self, level: float | None = None) -> list[complex]:
        """A rough pole for each peak with a χ² over `level`: by turns largest and clearest."""
        level = chance_level(self._channels, self._samples) if level is None else level
        whole, found = self._whole, list[tuple[float, complex, float]]()
        for view in self._views:
            bands = view.floor.shape[1]
            centres = (np.arange(bands) + 0.5) * view.bin_width / whole.bin_width
            same = np.minimum(centres.astype(int), whole.floor.shape[1] - 1)
            weights = 2 / np.maximum(view.floor, whole.floor[:, same])
            width = min(_BAND, view.power.shape[1])
            power = view.power[:, : bands * width].reshape(-1, bands, width)
            score = (power * weights[..., None]).sum(axis=0).ravel()
            at = np.flatnonzero(score[1:-1] > level) + 1
            at = at[score[at] >= np.maximum(score[at - 1], score[at + 1])]
            before, top, after = np.sqrt(score[at + np.array([[-1], [0], [1]])])
            between = at + (after - before) / (2 * top + np.maximum(before, after))
            rough = -1.5 / view.duration_s + 1j * view.bin_width * between
            sizes = (view.power[:, at] / self._variance).sum(axis=0)
            found += zip(top.tolist(), rough.tolist(), sizes.tolist(), strict=True)
        poles: dict[complex, float] = {}
        for _, pole, size in sorted(found, key=lambda peak: -peak[0]):
            # One mode shows in several views, each about four decay rates to the bin.
            if all(abs(pole.imag - p.imag) > -4 * min(pole.real, p.real) for p in poles):
                poles[pole] = size
                if len(poles) == _MOST_PEAKS:
                    break
        largest = sorted(poles, key=lambda pole: -poles[pole])
        return list(dict.fromkeys(chain.from_iterable(zip(largest, poles, strict=True))))
