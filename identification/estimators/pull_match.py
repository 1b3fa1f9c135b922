"""Matches a linear model to the measured modes, and to the deflection that a known pull held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Floats, Indices
from identification.estimators.mode_match import ModeMatchProblem
from identification.models import stacks
from identification.models.context import MeasuredModes
from identification.models.held_state import held_state
from identification.models.linear import LinearModel
from identification.models.trial import Trial

_HELD_TOLERANCE = 0.02
"""How closely a good model of a real structure can be expected to match a held deflection."""


@dataclass(frozen=True, eq=False)
class HeldModes:
    """The notable modes of one pulled trial."""

    trial: int
    rows: Indices
    """Among the measured modes that the model is meant to explain."""
    frequencies: Floats
    """In rad/s."""
    projections: Floats
    """Each row takes deflections at the sensors to a multiple of the mode's held deflection."""
    parts: Floats
    """Each sensor's part in that, shape (modes, sensors)."""
    errors: Floats
    """Relative."""
    phases: Floats

    @staticmethod
    def of(index: int, modes: MeasuredModes, trial: Trial) -> "HeldModes":
        """Gauges of strain and moment are not used, as their readings depend on the section."""
        held = held_state(modes, trial)
        used = [s.translational or s.rotational for s in trial.sensors]
        weighted = modes.shapes / modes.deflection_std**2 * used
        sizes = np.vecdot(weighted, modes.shapes) * held.factors
        rows = np.flatnonzero(held.notable & (sizes != 0))
        return HeldModes(
            index,
            rows,
            modes.frequencies[rows],
            weighted[rows] / sizes[rows, None],
            (weighted * modes.shapes * held.factors[:, None])[rows] / sizes[rows, None],
            held.errors[rows],
            held.phases[rows],
        )


class PullMatchProblem(ModeMatchProblem):
    """Adds, for each notable mode, the squared logarithm of the model's held deflection over the
    measured one. No overall scale is then left open, and one sensor may fix a whole frame.
    """

    def __init__(
        self,
        model: LinearModel,
        trials: Sequence[Trial],
        modes: Sequence[MeasuredModes],
        known: Mapping[str, float],
        bounds: Mapping[str, tuple[float, float]],
    ) -> None:
        super().__init__(model, trials, modes, known, bounds)
        every = (
            HeldModes.of(index, model.own_modes(modes[index]), trial)
            for index, trial in enumerate(trials)
            if trial.pull
        )
        self.held = [each for each in every if len(each.rows)]
        errors = np.concatenate([[], *(each.errors for each in self.held)])
        self._widths = np.hypot(errors, _HELD_TOLERANCE)
        self._set_noise(np.append(self._noise, errors / self._widths))

    def log_ratios(self, values: Floats, active: Indices, held: HeldModes) -> Floats:
        """The stack of ln |model's held deflection / the measured one|, for each mode."""
        trial = self.trials[held.trial]
        assert trial.pull is not None
        equations, squares, vectors = self.paired_modes(values, active, held.trial)
        squares, vectors = squares[:, held.rows], vectors[..., held.rows]
        seen = stacks.product(equations.observation, vectors)
        if (sensor := trial.pull.sensor_among(trial.sensors)) is None:
            # By reciprocity, a force loads each coordinate as a sensor in its place would read it.
            there = replace(trial, sensors=(trial.pull.place,))
            loaded = stacks.product(
                self.model.equations(values, there, active).observation, vectors
            )
        else:
            loaded = seen[:, [sensor]]
        projected = (seen * held.projections.T).sum(axis=1)
        logs = _log(projected) + _log(loaded[:, 0]) - _log(squares)
        logs[0] += np.log(trial.pull.force_n)
        return logs

    @property
    def observed(self) -> Floats:
        return np.append(super().observed, np.zeros(len(self._widths)))

    def gain_slopes(self, point: Floats) -> dict[str, Floats]:
        """A higher reading also raises each measured held deflection, by that sensor's part."""
        slopes, values = super().gain_slopes(point), self.model_values(point)
        for held in self.held:
            weights = 1 / (held.errors**2 + _HELD_TOLERANCE**2)
            by_sensor = (self.log_ratios(values, self.active, held)[1:] * weights) @ held.parts
            for sensor, slope in zip(self.trials[held.trial].sensors, by_sensor.T, strict=True):
                slopes[sensor.name] = slopes[sensor.name] + slope
        return slopes

    def _mismatch(self, point: Floats, active: Indices) -> Floats:
        values = self.model_values(point)
        logs = np.hstack([self.log_ratios(values, active, each) for each in self.held])
        return np.hstack([super()._mismatch(point, active), logs / self._widths])


def _log(stack: Floats) -> Floats:
    """The stack of ln |x|."""
    safe = np.where(stack[0] == 0, 1e-300, stack[0])
    return np.vstack([np.log(np.abs(safe)), stack[1:] / safe])
