"""The modal model: a sum of damped sinusoids, with no structure behind it."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from identification.arrays import Complexes, Floats, Indices
from identification.errors import RigError
from identification.models import stacks
from identification.models.basis import BasisResponse, basis_for
from identification.models.context import ModelContext
from identification.models.model import Model, ModelSettings, Parameter
from identification.models.response import Response
from identification.models.trial import Trial

MOST_MODES = 30


class ModalSettings(ModelSettings):
    """`kind = "modal"`, which is also what no rig means."""

    physical = False

    kind: str = "modal"
    modes: int | None = Field(default=None, ge=1, le=MOST_MODES)
    """By default, chosen from the data."""

    def degrees_of_freedom(self) -> int | None:
        return self.modes

    def build(self, context: ModelContext) -> Model:
        for place in context.load_places:
            if isinstance(place, str) and place != "base":
                raise RigError(f'A channel is at "{place}". Give a number, or "base".')
        found = max((len(modes) for modes in context.modes), default=MOST_MODES)
        return ModalModel(found if context.modes else self.modes or found, context)


class ModalModel(Model):
    """y_c(t) = Re Σ_r a_cr e^(λ_r t), where λ = 2π f (−ζ + i√(1 − ζ²)).

    The parameters are f1, zeta1, f2…; the state is the real and imaginary part of each a_cr.
    Each input u adds Re Σ_r b_cr (e^(λ_r t) * u) + d_c u, and b and d count as state too.
    """

    linear = True

    def __init__(self, count: int, context: ModelContext) -> None:
        self.count = count
        self.parameters = tuple(
            parameter
            for mode in range(1, count + 1)
            for parameter in (
                Parameter(f"f{mode}", "Hz", lower=0.0, positive=True),
                Parameter(f"zeta{mode}", lower=-0.5, upper=0.999),
            )
        )
        sources = ["", *(f" by input {index + 1}" for index in range(len(context.load_places)))]
        self.state = tuple(
            Parameter(
                f"{sensor.name} mode {mode + 1} {part}{source}", "" if source else sensor.unit
            )
            for sensor in context.sensors
            for source in sources
            for mode in range(count)
            for part in ("real", "imaginary")
        ) + tuple(
            Parameter(f"{sensor.name} direct{source}")
            for sensor in context.sensors
            for source in sources[1:]
        )
        self._layout = (len(context.sensors), len(sources), count)

    def amplitudes(self, state: Floats) -> Complexes:
        """a and then each b, shape (..., sensors, sources, modes), from states (..., state)."""
        parts = np.ascontiguousarray(state[..., : 2 * math.prod(self._layout)])
        return parts.view(complex).reshape(*state.shape[:-1], *self._layout)

    def poles(self, values: Floats, active: Indices) -> Complexes:
        """The stack of λ, in 1/s."""
        stack = stacks.seeded(values, active)
        frequencies, ratios = 2 * np.pi * stack[:, ::2], stack[:, 1::2]
        root = np.sqrt(1 - ratios[0] ** 2)
        poles: Complexes = frequencies * (1j * root - ratios[0])
        poles[1:] -= frequencies[0] * ratios[1:] * (1 + 1j * ratios[0] / root)
        return poles

    def respond(self, values: Floats, state: Floats, trial: Trial, active: Indices) -> Response:
        poles = self.poles(values, active)
        basis = basis_for(poles[0], trial)
        # The response is linear in the state, so a unit state gives its own sensitivity.
        states = np.vstack([state, np.eye(len(state))])
        rows = np.r_[0, 1 + len(active) : len(active) + len(states)]
        sensors, sources, count = self._layout
        amplitudes = self.amplitudes(states).swapaxes(0, 1)
        direct = states[:, 2 * sensors * sources * count :].reshape(len(states), sensors, -1)
        coefficients = np.zeros((sensors, len(active) + len(states), *basis.shape), dtype=complex)
        coefficients[:, :, 0, :, :-1][:, rows] = amplitudes
        coefficients[:, :, 0, 1:, -1][:, rows] = direct.swapaxes(0, 1)
        coefficients[:, 1 : 1 + len(active), 1, :, :-1] = amplitudes[:, :1] * poles[1:, None]
        return BasisResponse(basis, coefficients)

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        names = [parameter.name for parameter in self.parameters]
        for modes in context.modes:
            if len(modes) == self.count:
                pairs = np.column_stack([modes.frequencies / (2 * np.pi), modes.damping_ratios])
                yield dict(zip(names, pairs.ravel().tolist(), strict=True))
