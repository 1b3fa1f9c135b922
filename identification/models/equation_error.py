"""A start with no search, for models whose matrices are linear in their parameters.

Where every coordinate is measured, each mode must satisfy (K − ω² M) φ = 0 and
φᵀ C φ = 2 ζ ω φᵀ M φ, and those equations are linear in the unknowns.
"""

from collections.abc import Mapping

import numpy as np

from identification.arrays import Floats
from identification.models.context import MeasuredModes, ModelContext
from identification.models.linear import EquationsOfMotion, LinearModel

# However fine the data, a real structure's shapes follow the model no more closely than this.
_SHAPE_TOLERANCE = 1e-3


def balance_modes(
    model: LinearModel, context: ModelContext, typical: Mapping[str, float]
) -> dict[str, float] | None:
    """`typical`, changed so that the measured modes balance; None if a coordinate is unseen.

    Whatever the modes leave open stays at its typical value, the overall scale included.
    """
    names = [parameter.name for parameter in model.parameters]
    values = np.array([context.known.get(name, typical[name]) for name in names])
    active = np.flatnonzero([name not in context.known for name in names])
    equations = model.equations(values, context.trials[0], active)
    modes, observation = model.own_modes(context.modes[0]), equations.observation[0]
    if not np.abs(observation).sum(axis=0).all() or len(observation) < observation.shape[1]:
        return None
    shapes = np.asarray(
        np.linalg.solve(observation.T @ observation, observation.T @ modes.shapes.T)
    )

    sizes = _sizes((equations.mass, equations.stiffness))
    imbalance = _imbalance(equations, modes, shapes)
    if not model.holds_scale(context.known):
        # Nothing holds the scale, and zero would balance: keep the total mass as it is.
        masses = equations.mass.trace(axis1=1, axis2=2) / equations.mass[0].trace()
        masses[0] = 0.0
        imbalance = np.column_stack([imbalance, masses * np.linalg.norm(imbalance[1:].T * sizes)])
    change = _least_change(imbalance, sizes, 1e-7)
    values[active] += change

    # With M and K settled, what is left of the unknowns sets the damping.
    modal_mass = (shapes * (equations.mass @ shapes)).sum(axis=1)
    rates = (shapes * (equations.damping @ shapes)).sum(axis=1)
    rates[0] -= 2 * modes.damping_ratios * modes.frequencies * (np.append(1, change) @ modal_mass)
    rates /= (
        modal_mass[0] * modes.frequencies * np.hypot(modes.damping_std, 1e-3 * modes.damping_ratios)
    )
    dashpots = np.array([model.parameters[i].ratio_unit is not None for i in active], dtype=bool)
    sizes = _sizes((equations.damping,)) * (dashpots & (sizes == 0))
    values[active] += _least_change(rates, sizes, 1e-3)

    return dict(zip(names, values.tolist(), strict=True))


def measured_state(
    model: LinearModel, context: ModelContext, observation: Floats
) -> dict[str, float]:
    """The first trial's initial state and baselines, where every mode and coordinate is seen."""
    modes = model.own_modes(context.modes[0])
    if len(modes) < observation.shape[1] or context.trials[0].loads:
        return {}
    motion = np.linalg.solve(observation.T @ observation, observation.T) @ modes.deflections.T
    state = np.concatenate([motion.sum(axis=1), motion @ modes.poles]).real.tolist()
    return {**context.baselines, **{p.name: v for p, v in zip(model.state, state, strict=True)}}


def _imbalance(equations: EquationsOfMotion, modes: MeasuredModes, shapes: Floats) -> Floats:
    """The stack of (K − ω² M) φ and of φᵀ (K − ω² M) φ, flat, each over its own uncertainty."""
    inertia = equations.mass @ shapes * modes.frequencies**2
    forces = equations.stiffness @ shapes - inertia
    lengths = np.linalg.norm(shapes, axis=0)
    shape_error = np.hypot(modes.deflection_std.max(axis=1) / lengths, _SHAPE_TOLERANCE)
    stiffest = np.abs(equations.stiffness[0]).max()
    # Rayleigh's quotient is stationary, so an error of the shape enters it only squared.
    work = (shapes * inertia[0]).sum(axis=0)
    doubt = np.hypot(
        2 * work * modes.frequency_std / modes.frequencies, stiffest * (shape_error * lengths) ** 2
    )
    return np.hstack(
        [
            (forces / (stiffest * shape_error * lengths)).reshape(len(forces), -1),
            (shapes * forces).sum(axis=1) / doubt,
        ]
    )


def _least_change(imbalance: Floats, sizes: Floats, regularisation: float) -> Floats:
    """The change of the active parameters that brings a stack nearest to zero."""
    rows = imbalance[1:] * sizes[:, None]
    normal = rows @ rows.T
    normal.flat[:: len(normal) + 1] += regularisation**2 * normal.trace() or 1.0
    return np.asarray(-sizes * np.linalg.solve(normal, rows @ imbalance[0]))


def _sizes(matrices: tuple[Floats, ...]) -> Floats:
    """The change in each active parameter that would change a matrix by about its own size."""
    effects = np.zeros(len(matrices[0]) - 1)
    for stack in matrices:
        largest = np.abs(stack).max(axis=(1, 2))
        effects += largest[1:] / (largest[0] or np.inf)
    return np.asarray(np.divide(1.0, effects, out=np.zeros(len(effects)), where=effects > 0))
