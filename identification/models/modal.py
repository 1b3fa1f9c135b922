"""The modal model: a sum of modes, with no structure behind it."""

import math
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from pydantic import Field

from identification.arrays import Complexes, Floats, Indices
from identification.errors import RigError
from identification.models import stacks
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.basis import BasisResponse, basis_for, flatten
from identification.models.changing_mode import ChangingMode
from identification.models.context import ModelContext
from identification.models.model import Model, ModelSettings, Parameter
from identification.models.response import Response
from identification.models.trial import Trial

MOST_MODES = 30
_LAW_ACCURACY = 3e-5
"""Of a law's interpolated slopes, as a part of the response."""
_COARSE = 64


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
        if context.motions:
            return ModalModel.of(context)
        found = max((len(modes) for modes in context.modes), default=0)
        return ModalModel(found or self.modes or MOST_MODES, context)


class ModalModel(Model):
    """y_c(t) = Re Σ_r a_cr e^(λ_r t), where λ = 2π f (−ζ + i√(1 − ζ²)).

    The parameters are f1, zeta1, f2…; the state is the real and imaginary part of each a_cr.
    Each input u adds Re Σ_r b_cr (e^(λ_r t) * u) + d_c u, and b and d count as state too.

    A mode that changes with amplitude has its law's exponent in place of λt. Its f and ζ are then
    means, and the law's further coefficients follow all the modes' f and ζ among the parameters.
    """

    linear = True
    reads_through_chain = False

    def __init__(
        self,
        count: int,
        context: ModelContext,
        changing: Mapping[int, ChangingMode] | None = None,
        *,
        pooled: bool = False,
    ) -> None:
        self.count, self.changing = count, dict(changing or {})
        self.pooled = pooled
        """Each trial's amplitude says where on the laws it starts. A lone one starts at the top."""
        self._measured = dict(zip(context.trials, context.motions, strict=False))
        self.parameters = tuple(
            parameter
            for mode in range(1, count + 1)
            for parameter in (
                Parameter(f"f{mode}", "Hz", lower=0.0, positive=True),
                Parameter(f"zeta{mode}", lower=-0.5, upper=0.999),
            )
        )
        self._places = {}
        for mode, law in self.changing.items():
            own = law.parameters(mode + 1)
            first = len(self.parameters)
            self._places[mode] = np.r_[2 * mode, 2 * mode + 1, first : first + len(own)]
            self.parameters += own
        if self.changing:
            self.accuracy = _LAW_ACCURACY
        self.misfit = context.misfit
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

    @classmethod
    def of(cls, context: ModelContext) -> Self:
        """With the modes of the trial that shows most, and laws pooled over all trials."""
        most = max(context.motions, key=len)
        changing = {}
        for mode, motion in enumerate(most):
            same = [found for own in context.motions if (found := motion.counterpart(own, most))]
            if not all(each.law.constant for each in same):
                changing[mode] = ChangingMode.pooled(same, richer=context.misfit < _LAW_ACCURACY)
        return cls(len(most), context, changing, pooled=len(context.trials) > 1)

    def law(self, values: Floats, mode: int) -> tuple[AmplitudeLaw, Floats]:
        """A changing mode's law, and its coefficients' slopes, shape (parameters, coefficients)."""
        law, own = self.changing[mode].law_at(values[self._places[mode]])
        slopes = np.zeros((len(values), own.shape[1]))
        slopes[self._places[mode]] = own
        return law, slopes

    def amplitudes(self, state: Floats) -> Complexes:
        """a and then each b, shape (..., sensors, sources, modes), from states (..., state)."""
        parts = np.ascontiguousarray(state[..., : 2 * math.prod(self._layout)])
        return parts.view(complex).reshape(*state.shape[:-1], *self._layout)

    def poles(self, values: Floats, active: Indices) -> Complexes:
        """The stack of λ, in 1/s."""
        stack = stacks.seeded(values, active)
        frequencies, ratios = (
            2 * np.pi * stack[:, : 2 * self.count : 2],
            stack[:, 1 : 2 * self.count : 2],
        )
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
        if not self.changing:
            return BasisResponse(basis, flatten(coefficients))
        coefficients[..., list(self.changing)] = 0.0
        parts = [self._tabled(values, state, trial, active, mode) for mode in self.changing]
        tables, mixings = zip(*parts, strict=True)
        mixing = np.concatenate([flatten(coefficients), *mixings], axis=2)
        return BasisResponse(basis.extended(tables), mixing)

    def _tabled(
        self, values: Floats, state: Floats, trial: Trial, active: Indices, mode: int
    ) -> tuple[Floats, Floats]:
        """A changing mode's functions of time, and their coefficients in the response and slopes.

        The shapes are (functions, samples of its life) and (sensors, 1 + unknowns, functions).
        """
        law, by_parameter = self.law(values, mode)
        if self.changing[mode].strays(law):
            raise np.linalg.LinAlgError("the law is too far from the measured one")
        amplitudes, channel = self.amplitudes(state)[:, 0, mode], self.changing[mode].channel
        start = abs(amplitudes[channel]) if self.pooled else law.highest
        coarse = law.exponent(trial.time_s[::_COARSE], start).real
        life = _COARSE * (int((coarse > math.log(_LAW_ACCURACY / 10)).sum()) + 1)
        functions = law.exponent_stack(trial.time_s[:life], start)
        functions[0] = np.exp(functions[0])
        functions[1:] *= functions[0]
        sensors, first = len(amplitudes), 1 + len(active)
        mixing = np.zeros((sensors, first + len(state), len(functions)), dtype=complex)
        mixing[:, 0, 0] = amplitudes
        mixing[:, 1:first, 1:-1] = amplitudes[:, None, None] * by_parameter[active]
        for sensor in range(sensors):
            real = first + 2 * (sensor * self.count + mode)
            mixing[sensor, real : real + 2, 0] = 1, 1j
            if self.pooled and sensor == channel:
                by_part = np.array([amplitudes[channel].real, amplitudes[channel].imag]) / start**2
                mixing[:, real : real + 2, -1] = amplitudes[:, None] * by_part
        table = np.stack([functions.real, functions.imag], axis=1).reshape(2 * len(functions), -1)
        return table, mixing.conj().view(np.float64)

    def likely_state(self, values: Floats, trial: Trial) -> Floats | None:
        """The amplitudes that were measured, since a law's phase depends on where it starts."""
        if not self.changing or trial not in self._measured:
            return None
        amplitudes = np.zeros(self._layout, dtype=complex)
        most = max(self._measured.values(), key=len)
        for mode, motion in enumerate(most):
            found = motion.counterpart(self._measured[trial], most)
            # A mode that this trial does not show starts too small to matter.
            amplitudes[:, 0, mode] = (found or motion).amplitudes[:, 0] * (1.0 if found else 1e-4)
        return amplitudes.ravel().view(np.float64)

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        measured = [[motion.pole for motion in own] for own in context.motions]
        for poles in measured or [modes.poles.tolist() for modes in context.modes]:
            if len(poles) == self.count:
                values = np.zeros(len(self.parameters))
                pairs = [(abs(pole) / (2 * np.pi), -pole.real / abs(pole)) for pole in poles]
                values[: 2 * self.count] = np.ravel(pairs)
                for mode, law in self.changing.items():
                    values[self._places[mode]] = law.start
                yield {p.name: v for p, v in zip(self.parameters, values.tolist(), strict=True)}
