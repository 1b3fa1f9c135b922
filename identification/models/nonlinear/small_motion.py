"""The modes of small motion of any equations state' = rates(values, state), by differences."""

from collections.abc import Callable

import numpy as np

from identification.arrays import Complexes, Floats, Indices
from identification.models.model import ModelModes

Function = Callable[[Floats, Floats], Floats]

_STEP = 1e-7
_PARAMETER_STEP = 1e-4
_SMOOTH = 1e-3
"""A slope that changes by more than this part when its step is doubled is no slope: friction."""


def small_motion_modes(
    rates: Function, outputs: Function, values: Floats, active: Indices, size: int, orders: Indices
) -> ModelModes | None:
    """None if the equations have no smooth state of rest near zero, or do not oscillate there.

    `orders` are the time derivatives between each output and a deflection.
    """

    def modes_at(given: Floats) -> tuple[Complexes, Complexes]:
        rest = np.zeros(size)
        for _ in range(8):
            rest = rest - np.linalg.lstsq(_jacobian(rates, given, rest), rates(given, rest))[0]
        system = _jacobian(rates, given, rest)
        change = np.abs(system - _jacobian(rates, given, rest, 2 * _STEP)).max()
        if change > _SMOOTH * np.abs(system).max():
            raise ValueError("the equations are not smooth at rest")
        poles, vectors = np.linalg.eig(system)
        order = [at for at in np.argsort(np.abs(poles)) if poles[at].imag > 0]
        shapes = (_jacobian(outputs, given, rest) @ vectors[:, order]).T
        return poles[order].astype(complex), shapes / poles[order, None] ** orders

    with np.errstate(all="ignore"):
        poles, shapes = modes_at(values)
        if not len(poles):
            return None
        largest = np.arange(len(poles)), np.abs(shapes).argmax(axis=1)
        stack = [(poles, shapes)]
        for index in active:
            step = _PARAMETER_STEP * (abs(values[index]) or 1.0)
            moved, bent = modes_at(values + step * (np.arange(len(values)) == index))
            bent = bent * np.nan_to_num(shapes[largest] / bent[largest])[:, None]
            stack.append(((moved - poles) / step, (bent - shapes) / step))
    return ModelModes(*map(np.array, zip(*stack, strict=True)))


def _jacobian(function: Function, values: Floats, state: Floats, step: float = _STEP) -> Floats:
    shifts = step * np.eye(len(state))
    changes = [
        function(values, state + shift) - function(values, state - shift) for shift in shifts
    ]
    return np.transpose(changes) / (2 * step)
