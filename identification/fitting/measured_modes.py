"""The modes of a trial with no physical model: the answer without a rig, and the check with one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identification.arrays import Complexes, Floats, Mask
from identification.errors import FitError
from identification.estimators.estimator import finish
from identification.estimators.gauss_newton import descend
from identification.estimators.time_history import TimeHistoryProblem, baseline_parameters
from identification.fit import Mode
from identification.fitting.backbone import backbone, describe_variation
from identification.fitting.model_modes import normalised_shape
from identification.modal.harmonics import harmonic_parents
from identification.modal.pole_set import FEWEST_CYCLES, Poles
from identification.modal.selection import find_poles
from identification.models.context import MeasuredModes, ModelContext
from identification.models.modal import ModalModel
from identification.models.model import NONE_ACTIVE
from identification.models.trial import Trial
from identification.uncertainty.optimum import Optimum

_FEWEST_SAMPLES = 12
# A backbone needs a mode with this part of the energy, and this many times the chance level.
_WELL_EXCITED = (0.005, 20.0)


@dataclass(frozen=True, eq=False)
class ModalFit:
    """The modal model fitted to one trial."""

    poles: Poles

    @classmethod
    def of(cls, trial: Trial, count: int | None = None, expected: int | None = None) -> "ModalFit":
        """Raises FitError if the trial shows no mode."""
        if trial.times is not None:
            raise FitError(
                "Samples at scattered times show no modes to start from. "
                "Give a physical model, with a [model.guess] or [model.bounds] for each unknown."
            )
        if trial.steps < _FEWEST_SAMPLES:
            raise FitError(f"The window holds only {trial.steps} samples. Widen it with --window.")
        poles = find_poles(trial, count, expected)
        swinging = poles.wander & (poles.cycles < FEWEST_CYCLES) & (poles.shares > 0.5)
        swinging &= -poles.values.real < poles.values.imag / 2
        if swinging.any() and (not len(poles.modes) or poles.cycles[swinging].max() > 0.4):
            raise FitError(
                f"The window holds too few cycles: about {poles.cycles[swinging].max():.1f}, "
                f"where {FEWEST_CYCLES:g} are needed. Widen it with --window, or record for longer."
            )
        if not len(poles.modes):
            heard = "only mains hum" if poles.hum.any() else "no vibration above the noise"
            raise FitError(
                f"The window holds {heard}, or too few cycles. Check --channels and --window."
            )
        return cls(poles)

    def without(self, unwanted: Mask) -> Trial:
        """The trial less what some of the poles explain."""
        trial = self.poles.trial
        if not unwanted.any():
            return trial
        part = self.poles.projection.part(np.flatnonzero(unwanted))
        return replace(trial, measured=trial.measured - part)

    @cached_property
    def optimum(self) -> Optimum:
        """The same fit as the modal model's, which gives it error bars."""
        poles, projection = self.poles, self.poles.projection
        trial = self.without(poles.hum | poles.wander)
        context = ModelContext(
            trial.sensors, tuple(load.at for load in trial.loads), trials=(trial,)
        )
        model = ModalModel(len(poles.modes), context)
        problem = TimeHistoryProblem(model, [trial], [poles.weights], {}, {})
        values = poles.values[poles.modes]
        start = np.concatenate(
            [
                np.column_stack([abs(values) / (2 * np.pi), -values.real / abs(values)]).ravel(),
                projection.amplitudes[:, poles.modes].swapaxes(1, 2).ravel().view(np.float64),
                projection.feedthrough.ravel(),
                projection.baselines.ravel(),
            ]
        )
        start = np.clip(start, problem.lower, problem.upper)
        return Optimum(problem, finish(descend(problem, start, 5, tolerance=0.2)), context)

    @property
    def baselines(self) -> dict[str, float]:
        names = (parameter.name for parameter in baseline_parameters(self.poles.trial))
        return dict(zip(names, self.poles.projection.baselines.ravel().tolist(), strict=True))

    @cached_property
    def _parents(self) -> dict[int, tuple[int, int]]:
        modes = self.poles.modes
        std = 2 * np.pi * self.optimum.covariance.std[: 2 * len(modes) : 2]
        return harmonic_parents(self.poles, std)

    @cached_property
    def measured(self) -> MeasuredModes:
        poles, deflections, spread = _modal_parts(self.optimum)
        std = self.optimum.covariance.std[: 2 * len(poles)]
        return MeasuredModes(
            poles=poles,
            frequency_std=2 * np.pi * std[::2],
            damping_std=std[1::2],
            deflections=deflections,
            deflection_std=np.sqrt((np.abs(spread) ** 2).sum(axis=0) / 2) + 1e-150,
            shares=self.poles.shares[self.poles.modes],
            harmonic=np.isin(np.arange(len(poles)), list(self._parents)),
        )

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        poles, (share, significance) = self.poles, _WELL_EXCITED
        excited = (poles.shares > share) & (poles.significance > significance)
        excited &= not poles.trial.loads
        pairs = zip(modes_of_modal_fit(self.optimum), poles.modes, strict=True)
        return tuple(
            replace(
                mode,
                harmonic=rank in self._parents,
                backbone=backbone(poles, index) if excited[index] else None,
            )
            for rank, (mode, index) in enumerate(pairs)
        )

    def warnings(self) -> list[str]:
        sentences = []
        for number, (mode, index) in enumerate(zip(self.modes, self.poles.modes, strict=True), 1):
            name = f"Mode {number} ({mode.frequency_hz:.4g} Hz)"
            if mode.harmonic:
                parent, multiple = self._parents[number - 1]
                sentences.append(
                    f"{name} looks like a harmonic, at {multiple} times the frequency of mode "
                    f"{parent + 1}, and may be no mode of the structure."
                )
            elif self.poles.significance[index] < 1:
                sentences.append(f"{name} does not stand out of the noise. Ask for fewer modes.")
            elif mode.damping_ratio < 2 * (mode.damping_ratio_std or 0.0):
                sentences.append(
                    f"{name} shows no decay: it may be driven, or be interference, "
                    "or need a longer window."
                )
            if mode.backbone and (variation := describe_variation(number, mode.backbone)):
                sentences.append(variation)
        return sentences


def _modal_parts(optimum: Optimum) -> tuple[Complexes, Complexes, Complexes]:
    """The poles; the first trial's deflections (modes, sensors); and their covariance's factor."""
    problem, model = optimum.problem, optimum.problem.model
    assert isinstance(model, ModalModel)
    values = problem.expand(optimum.point)
    first = len(model.parameters)
    poles = model.poles(values[:first], NONE_ACTIVE)[0]
    amplitudes = model.amplitudes(np.vstack([values[first:], optimum.spread[first:].T]))
    # Each source of motion shows the same shape; take the one that shows it most clearly.
    variance = (np.abs(amplitudes[1:]) ** 2).sum(axis=0) + 1e-300
    clearest = (np.abs(amplitudes[0]) ** 2 / variance).sum(axis=0).argmax(axis=0)
    orders = np.array([sensor.order for sensor in problem.trials[0].sensors])
    chosen = amplitudes[:, :, clearest, np.arange(len(poles))].swapaxes(1, 2)
    deflections = chosen / poles[:, None] ** orders
    return poles, deflections[0], deflections[1:]


def modes_of_modal_fit(optimum: Optimum) -> tuple[Mode, ...]:
    """The modes of a fitted `ModalModel`, with the shapes seen in its first trial."""
    poles, deflections, spread = _modal_parts(optimum)
    trial = optimum.problem.trials[0]
    values = optimum.problem.model_values(optimum.point).tolist()
    std: Floats = np.linalg.norm(optimum.spread[: len(values)], axis=1)
    orders = np.array([sensor.order for sensor in trial.sensors])
    amplitudes = np.abs(deflections * poles[:, None] ** orders).max(axis=1)
    modes = []
    for index in range(len(poles)):
        shape, shape_std, _ = normalised_shape(trial.sensors, deflections[index], spread[:, index])
        modes.append(
            Mode(
                frequency_hz=values[2 * index],
                frequency_hz_std=float(std[2 * index]),
                damping_ratio=values[2 * index + 1],
                damping_ratio_std=float(std[2 * index + 1]),
                shape=shape,
                shape_std=shape_std,
                amplitude=None if trial.loads else float(amplitudes[index]),
            )
        )
    return tuple(modes)
