"""A structure given by its mass, damping and stiffness matrices, pulled at its last coordinate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simulators.structures.linear import LinearStructure
from simulators.structures.shear import added_masses, frame_of, storeys_seen
from simulators.structures.structure import Array, true_value

_KEYS = {"M": "mass", "C": "damping", "K": "stiffness"}


def is_written_out(model: Mapping[str, Any]) -> bool:
    """Whether this is a model of matrices that stand in the rig itself, not in files."""
    inline = all(isinstance(model.get(key, []), list) for key in _KEYS.values())
    return model.get("kind") == "matrices" and inline


def matrices_of(rig: Mapping[str, Any]) -> LinearStructure:
    """The rig's matrices, with a shear frame's in place of any that it leaves out."""
    model = rig["model"]
    given = {letter: np.array(model[key], float) for letter, key in _KEYS.items() if key in model}
    size = model.get("size") or next(map(len, given.values()), storeys_seen(rig))
    parameters: dict[str, float] = {}

    def settled(letter: str, default: Array) -> Array:
        matrix = given.get(letter, default).copy()
        for row, column in zip(*np.triu_indices(size), strict=True):
            name = f"{letter}{row + 1}{'_' * int(column >= 9)}{column + 1}"
            parameters[name] = true_value(model, name, float(matrix[row, column]))
            matrix[row, column] = matrix[column, row] = parameters[name]
        return matrix

    mass = settled("M", np.eye(size)) + np.diag(added_masses(rig, size))
    known = {"m1": abs(mass).max() or 1.0}
    frame = frame_of({"model": {"storeys": size, "known": known}})
    stiffness = settled("K", frame.stiffness)
    slowest = LinearStructure(mass, np.zeros_like(mass), stiffness, {}).modes[0].frequency_hz
    damping = settled("C", frame.modes[0].damping_ratio / (np.pi * slowest) * stiffness)
    return LinearStructure(mass, damping, stiffness, parameters)
