"""Tells the overtones of a strong mode from modes of their own."""

import numpy as np

from identification.arrays import Complexes, Floats

_HIGHEST = 7
# A harmonic comes from a small nonlinearity, so it has a small part of its parent's energy.
_LARGEST_SHARE = 0.02


def harmonic_parents(poles: Complexes, shares: Floats, std: Floats) -> dict[int, tuple[int, int]]:
    """For each mode that looks like a harmonic: which mode it is of, and which multiple.

    The n-th power of e^(λt) has the pole nλ, so a harmonic lies at n times the frequency, to
    within its own width and error `std` (rad/s), and dies no slower than its parent.
    """
    parents: dict[int, tuple[int, int]] = {}
    for mode, pole in enumerate(poles):
        for parent in np.argsort(-shares):
            multiple = round(pole.imag / poles[parent].imag)
            if not 2 <= multiple <= _HIGHEST or shares[mode] > _LARGEST_SHARE * shares[parent]:
                continue
            decay = abs(poles[parent].real)
            tolerance = 0.003 * pole.imag + multiple * decay / 2 + 3 * std[mode]
            in_tune = abs(pole.imag - multiple * poles[parent].imag) < min(
                tolerance, 0.03 * pole.imag
            )
            if in_tune and -pole.real + 3 * std[mode] > decay / 3:
                parents[mode] = (int(parent), multiple)
                break
    return parents
