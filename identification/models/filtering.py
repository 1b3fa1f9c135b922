"""Passes series through a chain, or takes a chain's effect off an input, by Fourier transform."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.fft import irfft, rfft
from numpy.lib.stride_tricks import sliding_window_view

from identification.arrays import Complexes, Floats
from identification.models.chain import Chain, butterworth_poles
from identification.models.fourier import fast_length
from identification.models.loads import Load

_LEAST_MARGIN, _MOST_MARGIN = 32, 1024
_MARGIN_PART = 50
"""Between those limits, a margin is the window over this."""
_NEAR_TAPS, _FAR_TAPS = 16, 12
_TRAINING_ROWS = 512
_SLIGHT_SHIFT = 2e-3
"""In samples. A clock that drifts by less is taken to first order, which is far quicker."""
_SPREAD = 8
"""So many samples on either side of a force may hold some of it once it is shifted."""


class Passage:
    """The linear map from a channel's true motion to its reading, over one window.

    A delay needs the motion just outside the window, and a transform needs smooth ends. So each
    series is continued both ways by the linear predictor that suits the channel's measurement.
    """

    def __init__(self, steps: int, rate_hz: float, measured: Floats | None, stated: Chain) -> None:
        self._steps, self._rate_hz = steps, rate_hz
        self._measured = measured
        shift = abs(stated.lag) * rate_hz + abs(stated.clock) * 1e-6 * steps
        usual = min(max(steps // _MARGIN_PART, _LEAST_MARGIN), _MOST_MARGIN)
        self._margin = usual + min(2 * math.ceil(shift), steps)
        self._length = fast_length(steps + 2 * self._margin)
        self._s = 2j * np.pi * np.fft.rfftfreq(self._length, 1 / rate_hz).astype(complex)

    @cached_property
    def _predictors(self) -> list[tuple[np.ndarray, Floats]]:
        """For the start and the end: which samples are used, and how, in each of the margin's."""
        ends = [None] * 2 if self._measured is None else [self._measured, self._measured[::-1]]
        return [_predictor(series, self._margin) for series in ends]

    def spectrum(self, series: Floats) -> Complexes:
        """Of series (..., steps) with their margins. The one before the start comes last."""
        margin = self._margin
        padded = np.zeros((*series.shape[:-1], self._length))
        padded[..., : self._steps] = series
        fade = np.cos(np.pi / 2 * np.clip(np.linspace(-0.5, 1, margin), 0, 1)) ** 2
        before, after = (
            (inward[..., :1] + (inward[..., taps] - inward[..., :1]) @ weights) * fade
            for inward, (taps, weights) in zip(
                (series, series[..., ::-1]), self._predictors, strict=True
            )
        )
        padded[..., -margin:] = before[..., ::-1]
        padded[..., self._steps : self._steps + margin] = after
        return np.asarray(rfft(padded))

    def reading(self, spectrum: Complexes, chain: Chain) -> Floats:
        """Right up to the filters' transients, which depend on what went before the window."""
        transfer = chain.transfer(self._s)
        transfer[0] = chain.gain
        reading = self._sampled(spectrum * transfer, chain.clock)
        if chain.high_pass:
            # The mean dies away as a transient does, which keeps this smooth at a corner of 0.
            fading = chain.transients("high_pass", np.arange(self._steps) / self._rate_hz)[0]
            reading -= chain.gain * spectrum[..., :1].real / self._length * (1 - fading)
        return reading

    def source(self, samples: Floats, chain: Chain) -> Floats:
        """What gave these readings, with the high-pass at rest at the first."""
        from scipy.integrate import cumulative_trapezoid

        rate = 1 + 1e-6 * chain.clock
        transfer = replace(chain, high_pass=0.0).transfer(self._s / rate)
        source = self._sampled(self.spectrum(samples) / transfer, 1e6 * (1 / rate - 1))
        # 1 / H is a polynomial in ω / s, which is to say in integrals.
        integral, step = source, 2 * np.pi * chain.high_pass / self._rate_hz
        for weight in np.poly(butterworth_poles(chain.high_pass_order))[1:] if step else ():
            integral = step * cumulative_trapezoid(integral, initial=0)
            source = source + weight.real * integral
        return source

    def _sampled(self, spectrum: Complexes, clock_ppm: float) -> Floats:
        if not clock_ppm:
            return np.asarray(irfft(spectrum, self._length)[..., : self._steps])
        if abs(clock_ppm) * 1e-6 * self._steps < _SLIGHT_SHIFT:
            shifts_s = 1e-6 * clock_ppm * np.arange(self._steps) / self._rate_hz
            return self._sampled(spectrum, 0) + shifts_s * self._sampled(spectrum * self._s, 0)
        from scipy.signal import czt

        both_sides = np.full(len(self._s), 2 / self._length)
        both_sides[[0, -1]] /= 2, 2 - self._length % 2
        turn = np.exp(2j * np.pi * (1 + 1e-6 * clock_ppm) / self._length)
        return np.asarray(czt(spectrum * both_sides, self._steps, turn).real)


def _predictor(series: Floats | None, margin: int) -> tuple[np.ndarray, Floats]:
    """Least squares for x[−j] − x[0], j = 1…margin, from some x[k] − x[0] with k > 0."""
    span = margin + 1 + max(margin, _NEAR_TAPS)
    if series is None or len(series) < span + 4 * (_NEAR_TAPS + _FAR_TAPS):
        # Too short to learn from: go on along the first step's slope.
        return np.array([1]), -np.minimum(np.arange(1.0, margin + 1), 2)[None]
    far = np.geomspace(_NEAR_TAPS, max(margin, _NEAR_TAPS), _FAR_TAPS).astype(int)
    taps = np.union1d(np.arange(1, _NEAR_TAPS + 1), far)
    stride = max(margin // _LEAST_MARGIN, 1)
    runs = sliding_window_view(series, span)[: stride * _TRAINING_ROWS : stride]
    runs = runs - runs[:, margin, None]
    weights = np.linalg.lstsq(runs[:, margin + taps], runs[:, margin - 1 :: -1], rcond=1e-6)[0]
    return taps, np.asarray(weights)


def true_load(load: Load, chain: Chain, rate_hz: float) -> Load:
    """The load that gave this one through its chain. It stays zero where there was none."""
    if chain.only_scales:
        return replace(load, polynomials=load.polynomials / chain.gain)
    from scipy.ndimage import maximum_filter1d

    samples = load.samples
    acting = np.abs(samples) > 1e-12 * np.abs(samples).max()
    shift = abs(chain.lag) * rate_hz + abs(chain.clock) * 1e-6 * len(samples)
    reach = _SPREAD + min(round(shift), len(samples))
    source = Passage(len(samples), rate_hz, samples, load.chain).source(samples, chain)
    source *= maximum_filter1d(acting, 2 * reach + 1)
    change = Load.sampled(load.at, source - samples, load.interpolation)
    return replace(load, polynomials=load.polynomials + change.polynomials)
