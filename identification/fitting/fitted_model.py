"""A fitted model set beside the measured modes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from identification.arrays import Floats
from identification.estimators.starts import completed
from identification.estimators.time_history import TimeHistoryProblem
from identification.fit import Mode
from identification.fitting import quality
from identification.fitting.measured_modes import ModalFit, modes_of_modal_fit
from identification.fitting.model_modes import disagreements, model_modes
from identification.fitting.solve import time_history_problem
from identification.models.model import ModelSettings
from identification.models.setup import Setup
from identification.uncertainty.optimum import Optimum


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model at its optimum, and how well it fits."""

    settings: ModelSettings
    setup: Setup
    modal_fits: tuple[ModalFit, ...]
    """One for each trial; none if any trial shows no mode."""
    labels: tuple[str, ...]
    """The words that name each trial in a warning."""
    optimum: Optimum
    why_modes: str | None = None
    """Why the model was fitted to the measured modes; None if to the time histories."""

    @cached_property
    def history(self) -> tuple[TimeHistoryProblem, Floats]:
        """The time-history problem, and its point for this structure."""
        problem = self.optimum.problem
        if not self.why_modes:
            return cast("TimeHistoryProblem", problem), self.optimum.point
        history = time_history_problem(problem.model, self.optimum.context, self.modal_fits)
        return history, completed(history, problem.named(self.optimum.point))

    @cached_property
    def misfits(self) -> list[Floats]:
        """Of the model; or, where that was fitted to the measured modes, of those."""
        if self.why_modes:
            return [fit.poles.residual for fit in self.modal_fits]
        return self.history[0].misfits(self.history[1])

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        if self.settings.physical:
            return model_modes(self.optimum)
        seen = self.modal_fits[0].modes
        modes = sorted(modes_of_modal_fit(self.optimum), key=lambda mode: mode.frequency_hz)
        nearest = [min(seen, key=lambda s: abs(s.frequency_hz - m.frequency_hz)) for m in modes]
        return tuple(
            replace(mode, harmonic=measured.harmonic, backbone=measured.backbone)
            if abs(measured.frequency_hz / mode.frequency_hz - 1) < 0.05
            else mode
            for mode, measured in zip(modes, nearest, strict=True)
        )

    @cached_property
    def disagreements(self) -> list[str]:
        model = self.optimum.problem.model
        # At the noise level, any difference is the measured modes' own error.
        at_noise = self.optimum.estimate.cost <= self.optimum.problem.noise_cost
        if not (self.settings.physical and model.linear) or (at_noise and not self.why_modes):
            return []
        sentences = []
        for index, fit in enumerate(self.modal_fits):
            modes = model_modes(self.optimum, index) if index else self.modes
            duration_s = None if self.why_modes else fit.poles.trial.duration_s
            own = model.own_modes(fit.measured)
            sentences += disagreements(modes, own, self.labels[index], duration_s)
        return sentences or quality.shortfall_warnings(model, self.modal_fits, self.misfits)

    @cached_property
    def unexplained(self) -> Floats:
        if self.modal_fits:
            return quality.unexplained_parts(self.modal_fits, self.misfits)
        return np.array([1 - quality.r_squared(self.optimum.problem.trials, self.misfits)])

    @property
    def fits_well(self) -> bool:
        return bool(self.unexplained.sum() <= quality.TOLERABLE_MISFIT) and not self.disagreements

    @property
    def drifts_out_of_phase(self) -> bool:
        """The model misses a mode, or leaves twice the residual that the measured modes leave."""
        problem = self.optimum.problem
        allowed = 2 * problem.noise_cost + 1e-6 * problem.observations
        return bool(self.disagreements) or self.optimum.estimate.cost > allowed
