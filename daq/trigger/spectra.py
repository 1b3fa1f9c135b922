"""Short-time spectra of a stretch, free of its offset and drift."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from daq.trigger.history import Floats

LOWEST_BIN = 2
"""A Hann window confines a constant to the bins below this, and so tells it from a line."""


def hann(size: int) -> Floats:
    """A periodic Hann window that sums to 2, so that a line's bin reads its amplitude."""
    return np.asarray((1 - np.cos(2 * np.pi * np.arange(size) / size)) * (2 / size))


def slope_spectra(
    values: Floats, size: int, frames: slice | NDArray[np.intp], length: int
) -> NDArray[np.complex64]:
    """Spectra of the first differences, in frames padded to `length`: (channels, frames, bins)."""
    slopes = np.diff(values).astype(np.float32)
    runs = sliding_window_view(slopes, size, axis=1)[:, frames]
    spectra = np.fft.rfft(runs * hann(size).astype(np.float32), length)
    return np.asarray(spectra, dtype=np.complex64)


def slope_gain(length: int) -> NDArray[np.float32]:
    """The factor by which taking differences multiplies each bin's power."""
    bins = np.maximum(np.arange(length // 2 + 1), 1)
    return np.asarray((2 * np.sin(np.pi * bins / length)) ** 2, dtype=np.float32)


def power_of(spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
    return np.asarray(spectra.real**2 + spectra.imag**2, dtype=np.float32)


def median(values: NDArray[np.floating]) -> float:
    """The middle order statistic; ten times quicker than numpy's median."""
    return float(np.partition(values.ravel(), values.size // 2)[values.size // 2])


def detrended(values: Floats) -> Floats:
    """Each channel less its straight line."""
    ramp = np.linspace(-1, 1, values.shape[1])
    level = values - values.mean(axis=1, keepdims=True)
    return np.asarray(level - np.outer(level @ ramp / max(ramp @ ramp, 1), ramp))
