"""A residual's spectrum: how loud the noise is, and what still stands out of it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len, rfft

from identification.arrays import Floats

_BAND = 33
_SHORTEST = 64
# No sensor resolves less than this part of its signal, so anything below it is rounding.
_QUIETEST = 1e-7


def chance_level(channels: int, samples: int) -> float:
    """A χ² with 2 × channels degrees of freedom that noise passes in one record of a thousand.

    It is the Laurent-Massart bound, allowing for as many tries as there are samples.
    """
    surprise = math.log(1000 * samples)
    return 2 * channels + 2 * math.sqrt(2 * channels * surprise) + 2 * surprise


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

    def around(self, frequency: float, reach: int) -> Floats:
        centre = min(round(frequency / self.bin_width), self.power.shape[1] - 1)
        return self.power[:, max(centre - reach, 0) : centre + reach + 1]


class Spectrum:
    """Seen whole and through ever shorter windows, since a damped mode lives only at the start."""

    def __init__(self, residual: Floats, rate_hz: float, signal_variance: Floats) -> None:
        self._channels, self._samples = residual.shape
        self._quietest = (_QUIETEST**2 * signal_variance)[:, None]
        self._views = [self._view(residual, rate_hz)]
        length = self._samples // 4
        while length >= _SHORTEST:
            self._views.append(self._view(residual[:, :length], rate_hz))
            length //= 4

    def _view(self, residual: Floats, rate_hz: float) -> _View:
        length = residual.shape[1]
        padded = next_fast_len(length, real=True)
        transform = rfft(residual, padded)
        power = (transform.real**2 + transform.imag**2) / length
        width = min(_BAND, power.shape[1])
        bands = power[:, : power.shape[1] // width * width].reshape(len(power), -1, width)
        # Noise's periodogram is exponential, with a median of ln 2 times its mean.
        floor = np.sort(bands)[..., width // 2] / math.log(2)
        bin_width = 2 * np.pi * rate_hz / padded
        return _View(length / rate_hz, bin_width, power, np.maximum(floor, self._quietest))

    @property
    def broadband(self) -> Floats:
        """Each channel's noise variance, narrow peaks left out."""
        return np.asarray(self._views[0].floor.mean(axis=1))

    def _view_of(self, pole: complex) -> _View:
        """The shortest view that holds nearly all of a mode's life."""
        lasting = [view for view in self._views if -pole.real * view.duration_s > 2]
        return lasting[-1] if lasting else self._views[0]

    def noise_at(self, pole: complex) -> Floats:
        """Each channel's noise level, as a variance, where and when this mode lives."""
        whole, own = self._views[0], self._view_of(pole)
        nearby = np.sort(own.around(pole.imag, _BAND // 3))
        local = nearby[:, nearby.shape[1] // 2] / math.log(2)
        return np.maximum(local, whole.floor[:, whole.band(pole.imag)])

    def excess_near(self, pole: complex, reach: float) -> Floats:
        """Each channel's energy within `reach` rad/s of a pole, beyond what noise could have."""
        whole = self._views[0]
        nearby = whole.around(pole.imag, math.ceil(reach / whole.bin_width) + 2)
        noise = 2 * whole.floor[:, whole.band(pole.imag)] * nearby.shape[1]
        return np.asarray(2 * np.maximum(nearby.sum(axis=1) - noise, 0.0))

    def peaks(self, level: float | None = None) -> list[complex]:
        """A rough pole for each peak whose χ² is over `level`, the clearest first."""
        level = chance_level(self._channels, self._samples) if level is None else level
        whole, found = self._views[0], []
        for view in self._views:
            bands = view.floor.shape[1]
            centres = (np.arange(bands) + 0.5) * view.bin_width / whole.bin_width
            same = np.minimum(centres.astype(int), whole.floor.shape[1] - 1)
            floor = np.repeat(np.maximum(view.floor, whole.floor[:, same]), _BAND, axis=1)
            count = min(floor.shape[1], view.power.shape[1])
            score = 2 * (view.power[:, :count] / floor[:, :count]).sum(axis=0)
            for index in np.flatnonzero(score[1:-1] > level) + 1:
                before, top, after = np.sqrt(score[index - 1 : index + 2])
                if top >= max(before, after):
                    between = index + (after - before) / (2 * top + max(before, after))
                    found.append((top, complex(-1.5 / view.duration_s, between * view.bin_width)))
        poles: list[complex] = []
        for _, pole in sorted(found, key=lambda peak: -peak[0]):
            # One mode shows in several views, each about four decay rates to the bin.
            if all(abs(pole.imag - p.imag) > -4 * min(pole.real, p.real) for p in poles):
                poles.append(pole)
        return poles
