"""Damping matrices that follow from the mass and the stiffness. All arguments are stacks."""

import numpy as np

from identification.arrays import Floats
from identification.models import stacks
from identification.models.context import MeasuredModes
from identification.models.model import Parameter

RAYLEIGH_PARAMETERS = (Parameter("alpha", "1/s", lower=0.0), Parameter("beta", "s", lower=0.0))


def modal_parameters(count: int) -> tuple[Parameter, ...]:
    """A damping ratio for each mode. Unbounded, that of a mode that is not seen runs away.

    A lone mode is always seen, and may be overdamped.
    """
    upper = 0.95 if count > 1 else np.inf
    return tuple(Parameter(f"zeta{mode + 1}", lower=0.0, upper=upper) for mode in range(count))


def modal_damping(mass: Floats, stiffness: Floats, ratios: Floats) -> Floats:
    """C = M Φ diag(2 ζ ω) Φᵀ M, with a ratio for each mode by rising frequency."""
    squares, shapes = stacks.undamped_modes(mass, stiffness)
    momenta = stacks.product(mass, shapes)
    rates = 2 * stacks.scaled(ratios, stacks.square_root(squares))
    return stacks.product(stacks.scaled(momenta, rates[:, None]), momenta.swapaxes(1, 2))


def rayleigh_damping(mass: Floats, stiffness: Floats, coefficients: Floats) -> Floats:
    """C = α M + β K."""
    alpha, beta = coefficients.T[:, :, None, None]
    return stacks.scaled(alpha, mass) + stacks.scaled(beta, stiffness)


def decay_rates(modes: MeasuredModes) -> Floats:
    """2 ζ ω of each mode, kept a little above zero so that it can start a fit."""
    return np.asarray(2 * np.maximum(modes.damping_ratios, 1e-6) * modes.frequencies)


def rayleigh_start(modes: MeasuredModes) -> tuple[float, float]:
    """α and β such that 2 ζ ω ≈ α + β ω² for the measured modes, neither negative."""
    rates = decay_rates(modes)
    terms = np.column_stack([1 / rates, modes.frequencies**2 / rates])
    alone = terms.sum(axis=0) / (terms**2).sum(axis=0)
    shares = np.linalg.lstsq(terms * alone, np.ones(len(rates)))[0]
    alpha, beta = alone * (shares if shares.min() >= 0 else shares > 0)
    return float(alpha), float(beta)
