"""The mean of estimates that may disagree by more than their errors."""

from collections.abc import Sequence

import numpy as np

from identification.arrays import Floats


def pooled(
    values: Sequence[float] | Floats, errors: Sequence[float] | Floats
) -> tuple[float, float]:
    """The weighted mean and its standard error."""
    weights = pooling_weights(values, errors)
    return float(weights @ values / weights.sum()), float(weights.sum() ** -0.5)


def pooling_weights(values: Sequence[float] | Floats, errors: Sequence[float] | Floats) -> Floats:
    """Paule and Mandel's: 1 / (error² + τ²), with the least τ that brings χ² to its expectation."""
    from scipy.optimize import brentq

    numbers = np.asarray(values, dtype=float)
    variances = np.maximum(np.square(errors), (1e-14 * np.abs(numbers).max()) ** 2 + 1e-300)

    def excess(between: float) -> float:
        weights = 1 / (variances + between**2)
        misses = numbers - weights @ numbers / weights.sum()
        return float(weights @ misses**2) - (len(numbers) - 1)

    between = 0.0
    if len(numbers) > 1 and excess(0.0) > 0:
        widest = 2 * float(np.ptp(numbers))
        between = brentq(excess, 0.0, widest, xtol=1e-6 * widest)
    return np.asarray(1 / (variances + between**2))
