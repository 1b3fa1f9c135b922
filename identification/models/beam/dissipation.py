"""A beam's damping, in the coordinates of its modes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identification.arrays import Floats
from identification.models import damping, stacks
from identification.models.beam.pairing import ModePairing
from identification.models.beam.tables import Damping
from identification.models.model import Parameter

_USUAL_RATIO = 0.01


@dataclass(frozen=True)
class Dissipation:
    """A ratio for each mode, α M + β K, or a bending moment EI (u″ + η u̇″)."""

    kind: Damping
    numbers: tuple[int, ...]
    """The modes, from 1, that have a ratio of their own. Any other takes that of the nearest."""
    count: int
    """Of the bending modes in use."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        ratios = damping.modal_parameters(self.count)
        return {
            "modal": tuple(ratios[number - 1] for number in self.numbers),
            "rayleigh": damping.RAYLEIGH_PARAMETERS,
            "kelvin-voigt": (Parameter("eta", "s", lower=0.0),),
            "none": (),
        }[self.kind]

    @cached_property
    def _nearest(self) -> list[int]:
        distances = np.abs(np.arange(1, self.count + 1)[:, None] - self.numbers)
        return list(distances.argmin(axis=1))

    def matrix(
        self, values: Floats, mass: Floats, stiffness: Floats, bending: Callable[[], Floats]
    ) -> Floats:
        """The stack of C, from those of its own parameters and of the reduced matrices."""
        if self.kind == "rayleigh":
            return damping.rayleigh_damping(mass, stiffness, values)
        if self.kind == "kelvin-voigt":
            return stacks.scaled(values[:, :, None], bending())
        viscous = np.zeros_like(mass)
        if self.kind == "modal":
            own = np.arange(-self.count, 0)
            critical = 2 * stacks.square_root(stacks.scaled(mass, stiffness)[:, own, own])
            viscous[:, own, own] = stacks.scaled(values[:, self._nearest], critical)
        return viscous

    def start(self, pairing: ModePairing) -> dict[str, float]:
        """Like the damping of the measured modes, or else 1 % in the first."""
        numbers, modes = pairing.seen(self.count)
        ratios = np.maximum(modes.damping_ratios, 1e-6) if modes else np.array([_USUAL_RATIO])
        frequencies = modes.frequencies if modes else pairing.frequencies[:1]
        if self.kind == "modal":
            values = np.interp(self.numbers, numbers or [1], ratios).tolist()
        elif self.kind == "rayleigh" and modes:
            values = list(damping.rayleigh_start(modes))
        elif self.kind == "rayleigh":
            values = [float(ratios[0] * frequencies[0]), float(ratios[0] / frequencies[0])]
        else:
            values = [float(np.exp(np.log(2 * ratios / frequencies).mean()))]
        return {p.name: value for p, value in zip(self.parameters, values, strict=False)}
