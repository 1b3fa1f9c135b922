"""The error between a linear model's modes and the measured ones.

It has no phase to drift, so it suits a model that is only nearly right, and it is cheap enough
to search from many starts.
"""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from identification.arrays import Floats, Indices
from identification.estimators.problem import ModelProblem, NormalEquations
from identification.models import stacks
from identification.models.context import MeasuredModes, ModelContext
from identification.models.linear import EquationsOfMotion, LinearModel
from identification.models.model import NONE_ACTIVE, Model
from identification.models.trial import Trial

# How closely a good model of a real structure can be expected to match, however fine the data.
_FREQUENCY_TOLERANCE = 0.002
_DAMPING_TOLERANCE = 0.1
_SHAPE_TOLERANCE = 0.02


class _Targets:
    """One trial's measured ln ω, ζ and shapes, with the width that weights each."""

    def __init__(self, modes: MeasuredModes, trial: Trial) -> None:
        self.modes, self.trial = modes, trial
        kinds = np.array([s.translational or s.measures for s in trial.sensors], dtype=str)
        comparable = np.abs(modes.shapes)[:, None] * (kinds == kinds[:, None])
        errors = np.column_stack(
            [modes.frequency_std / modes.frequencies, modes.damping_std, modes.deflection_std]
        )
        tolerances = np.column_stack(
            [
                np.full(len(modes), _FREQUENCY_TOLERANCE),
                _DAMPING_TOLERANCE * np.abs(modes.damping_ratios) + 1e-6,
                _SHAPE_TOLERANCE * comparable.max(axis=2),
            ]
        )
        self.widths = np.hypot(errors, tolerances)
        self.noise = (errors / self.widths).ravel()
        self.shapes = modes.shapes / self.widths[:, 2:]


class ModeMatchProblem(ModelProblem):
    """Σ of squared differences in log frequency, damping ratio and shape, over all trials."""

    model: LinearModel

    def __init__(
        self,
        model: LinearModel,
        trials: Sequence[Trial],
        modes: Sequence[MeasuredModes],
        known: Mapping[str, float],
        bounds: Mapping[str, tuple[float, float]],
    ) -> None:
        super().__init__(model, trials, (), known, bounds)
        self.modes = tuple(modes)
        self._targets = [
            _Targets(model.own_modes(measured), trial)
            for measured, trial in zip(modes, trials, strict=True)
        ]
        self.resolution = 1e-12
        self._set_noise(np.concatenate([targets.noise for targets in self._targets]))

    def _set_noise(self, noise: Floats) -> None:
        """`noise` is each weighted difference's standard error."""
        self._noise, self.observations = noise, len(noise)
        self.noise_cost = float((noise**2).sum() + 4 * np.sqrt(2 * (noise**4).sum())) + 1e-2

    @classmethod
    def of(cls, model: Model, context: ModelContext) -> Self | None:
        """None unless the model has mass and stiffness matrices, and modes were measured."""
        if not isinstance(model, LinearModel) or not context.modes:
            return None
        return cls(model, context.trials, context.modes, context.known, context.bounds)

    def holding(self, values: Mapping[str, float]) -> Self:
        known = {**self.known, **values}
        return type(self)(self.model, self.trials, self.modes, known, self.bounds)

    def with_model(self, model: Model, known: Mapping[str, float]) -> Self:
        assert isinstance(model, LinearModel)
        own = [targets.modes for targets in self._targets]
        return type(self)(model, self.trials, own, known, self.bounds)

    def gain_slopes(self, point: Floats) -> dict[str, Floats]:
        """A higher reading raises one entry of each shape, less what the shape's scale takes up."""
        slopes: dict[str, Floats] = {}
        values = self.model_values(point)
        for index, targets in enumerate(self._targets):
            stack = self._trial_mismatch(values, self.active, index)[1:]
            by_shape = stack.reshape(-1, *targets.widths.shape)[..., 2:]
            shapes = targets.shapes
            along = np.vecdot(by_shape, shapes) / np.maximum(np.vecdot(shapes, shapes), 1e-300)
            pulls = ((by_shape - along[..., None] * shapes) * shapes).sum(axis=1)
            for sensor, pull in zip(targets.trial.sensors, pulls.T, strict=True):
                slopes[sensor.name] = slopes.get(sensor.name, 0.0) + pull
        return slopes

    @property
    def observed(self) -> Floats:
        parts = []
        for targets in self._targets:
            modes = targets.modes
            measured = [np.log(modes.frequencies), modes.damping_ratios, modes.shapes]
            parts.append((np.column_stack(measured) / targets.widths).ravel())
        return np.concatenate(parts)

    def _mismatch(self, point: Floats, active: Indices) -> Floats:
        """The stack of weighted differences, model less measured."""
        values = self.model_values(point)
        return np.hstack([self._trial_mismatch(values, active, i) for i in range(len(self.trials))])

    def paired_modes(
        self, values: Floats, active: Indices, trial: int
    ) -> tuple[EquationsOfMotion, Floats, Floats]:
        """The equations, and the stacks of ω² and Φ with a column for each measured mode."""
        targets = self._targets[trial]
        equations = self.model.equations(values, targets.trial, active)
        squares, vectors = stacks.undamped_modes(equations.mass, equations.stiffness)
        paired = _pairing(squares[0], (equations.observation[0] @ vectors[0]).T, targets)
        return equations, squares[:, paired], vectors[..., paired]

    def _trial_mismatch(self, values: Floats, active: Indices, trial: int) -> Floats:
        targets = self._targets[trial]
        equations, squares, vectors = self.paired_modes(values, active, trial)
        seen = stacks.product(equations.observation, vectors).swapaxes(1, 2)
        rates = stacks.scaled(vectors, stacks.product(equations.damping, vectors)).sum(axis=1)

        mismatch = np.empty((len(squares), *targets.widths.shape))
        logs, ratios = mismatch[..., 0], mismatch[..., 1]
        logs[:] = squares / (2 * squares[0])
        ratios[:] = rates / (2 * np.sqrt(squares[0]))
        ratios[1:] -= ratios[0] * logs[1:]
        logs[0] = np.log(np.sqrt(squares[0]) / targets.modes.frequencies)
        ratios[0] -= targets.modes.damping_ratios
        mismatch[..., :2] /= targets.widths[:, :2]

        # A shape has no scale: take the one that fits best, which moves with the parameters too.
        shapes = seen / targets.widths[:, 2:]
        norms = np.maximum(np.vecdot(shapes[0], shapes[0]), 1e-300)
        scales = np.vecdot(shapes, targets.shapes) / norms
        scales[1:] -= 2 * scales[0] * np.vecdot(shapes[1:], shapes[0]) / norms
        mismatch[..., 2:] = stacks.scaled(scales[..., None], shapes)
        mismatch[0, :, 2:] -= targets.shapes
        return mismatch.reshape(len(mismatch), -1)

    def _residuals(self, point: Floats) -> Floats:
        return np.asarray(-self._mismatch(point, NONE_ACTIVE)[0])

    def _normal_equations(self, point: Floats) -> NormalEquations:
        mismatch = self._mismatch(point, self.active)
        products = mismatch @ mismatch.T
        return NormalEquations(float(products[0, 0]), -products[0, 1:], products[1:, 1:])

    def score_covariance(self, point: Floats, directions: Floats) -> Floats:
        """Each difference varies by its measured error, or by as much as the model misses it."""
        mismatch = self._mismatch(point, self.active)
        along = directions.T @ mismatch[1:]
        norms = np.vecdot(along, along)
        leverage = (along**2).sum(axis=0)
        spread = np.maximum(self._noise, np.abs(mismatch[0]) / np.maximum(1 - leverage, 0.01))
        return np.asarray((along * spread**2) @ along.T + np.diag(np.maximum(1 - norms, 0.0)))


def _pairing(squares: Floats, shapes: Floats, targets: _Targets) -> Indices:
    """The model's mode for each measured one, keeping their order, at the least total mismatch."""
    count, spare = len(targets.modes), len(squares) - len(targets.modes)
    if not spare:
        return np.arange(count)
    logs = np.log(np.maximum(squares, 1e-300) / targets.modes.frequencies[:, None] ** 2) / 2
    weighted = shapes / targets.widths[:, None, 2:]
    overlap = np.vecdot(weighted, targets.shapes[:, None]) ** 2
    # Far from the answer frequencies say little, so they are judged ten times more leniently.
    costs = (logs / (10 * targets.widths[:, :1])) ** 2
    costs -= overlap / np.maximum(np.vecdot(weighted, weighted), 1e-300)
    # totals[i, s]: the best for measured modes up to i, with s of the model's passed over.
    totals = costs[np.arange(count)[:, None], np.arange(count)[:, None] + np.arange(spare + 1)]
    for row in range(1, count):
        totals[row] += np.minimum.accumulate(totals[row - 1])
    paired, passed = np.arange(count), spare
    for row in reversed(range(count)):
        passed = int(totals[row, : passed + 1].argmin())
        paired[row] += passed
    return paired
