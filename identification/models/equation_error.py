"""A start with no search, for models whose M and K are linear in their parameters.

Where every coordinate is measured, each mode must satisfy (K − ω² M) φ = 0, and those equations
are linear in the unknowns.
"""

from collections.abc import Mapping

import numpy as np

from identification.arrays import Floats
from identification.models.clues import Clues, MeasuredModes
from identification.models.linear import EquationsOfMotion, LinearModel


def coordinate_shapes(observation: Floats, modes: MeasuredModes) -> Floats | None:
    """The measured shapes in the model's coordinates, in columns; None if some are unseen."""
    shapes, _, rank, _ = np.linalg.lstsq(observation, modes.shapes.T)
    return np.asarray(shapes) if rank == observation.shape[1] else None


def balance_modes(
    model: LinearModel, clues: Clues, typical: Mapping[str, float]
) -> dict[str, float] | None:
    """`typical` with its masses and stiffnesses changed so that the measured modes balance.

    Whatever the modes leave open stays at its typical value, the overall scale included.
    """
    names = [parameter.name for parameter in model.parameters]
    values = np.array([clues.known.get(name, typical[name]) for name in names])
    active = np.flatnonzero([name not in clues.known for name in names])
    equations = model.equations(values, clues.trials[0], active)
    modes = model.own_modes(clues.modes[0])
    shapes = coordinate_shapes(equations.observation[0], modes)
    if shapes is None:
        return None
    sizes = _sizes(equations)
    inertia = equations.mass @ shapes * modes.frequencies**2
    # A mode's imbalance is uncertain by the error of its shape times the largest stiffness.
    blur = np.hypot(modes.deflection_std.max(axis=1), 1e-3 * np.abs(shapes).max(axis=0))
    imbalance = ((equations.stiffness @ shapes - inertia) / blur).reshape(len(inertia), -1)
    rows, wanted = imbalance[1:].T * sizes, -imbalance[0]
    weight = np.linalg.norm(rows)
    if not any(p.ratio_unit is not None and clues.known.get(p.name) for p in model.parameters):
        # Nothing holds the scale, and zero would balance: keep the total mass as it is.
        masses = equations.mass.trace(axis1=1, axis2=2)
        rows = np.vstack([rows, weight * masses[1:] * sizes / masses[0]])
        wanted = np.append(wanted, 0.0)
    ridge = (1e-7 * weight) ** 2 * np.eye(len(active))
    values[active] += sizes * np.linalg.solve(rows.T @ rows + ridge, rows.T @ wanted)
    return dict(zip(names, values.tolist(), strict=True))


def _sizes(equations: EquationsOfMotion) -> Floats:
    """The change in each active parameter that would change M or K by about its own size."""
    effects = sum(
        np.abs(stack[1:]).max(axis=(1, 2)) / np.abs(stack[0]).max()
        for stack in (equations.mass, equations.stiffness)
    )
    return np.divide(1.0, effects, out=np.zeros(len(equations.mass) - 1), where=effects > 0)
