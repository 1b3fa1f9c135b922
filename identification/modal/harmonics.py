"""Tells the overtones of a strong mode from modes of their own."""

import numpy as np

from identification.arrays import Floats
from identification.modal.pole_set import Poles

_HIGHEST = 7
# A harmonic comes from a small nonlinearity, so it has a small part of its parent's energy.
_LARGEST_SHARE = 0.02
_CLEAR_MISFIT = 1e-4


def harmonic_parents(found: Poles, std: Floats) -> dict[int, tuple[int, int]]:
    """For each mode that looks like a harmonic: which mode it is of, and which multiple.

    The n-th power of e^(λt) has the pole nλ and much the same shape. So a harmonic lies at n
    times the frequency, within its error `std` (rad/s), and dies no slower than its parent. It
    may lie a little further off if the record shows that frequencies change as they die out.
    """
    poles, shares = found.values[found.modes], found.shares[found.modes]
    likeness = found.likeness[np.ix_(found.modes, found.modes)]
    misfit = found.misfit @ found.weights / (found.projection.signals.energy @ found.weights)
    wandering = min(misfit / _CLEAR_MISFIT, 1.0)
    parents: dict[int, tuple[int, int]] = {}
    for mode, pole in enumerate(poles):
        for parent in np.argsort(-shares):
            multiple, decay = round(pole.imag / poles[parent].imag), abs(poles[parent].real)
            if not 2 <= multiple <= _HIGHEST or shares[mode] > _LARGEST_SHARE * shares[parent]:
                continue
            slack = 5e-4 * pole.imag + wandering * (0.003 * pole.imag + multiple * decay / 2)
            tolerance = min(slack + 4 * std[mode], 0.03 * pole.imag)
            in_tune = abs(pole.imag - multiple * poles[parent].imag) < tolerance
            if in_tune and likeness[mode, parent] > 0.5 and -pole.real + 3 * std[mode] > decay / 3:
                parents[mode] = (int(parent), multiple)
                break
    return parents
