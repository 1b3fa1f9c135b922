"""A solved model set beside the free modes, and the choice of what it is fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from identification.arrays import Floats
from identification.estimators.starts import completed
from identification.estimators.time_history import TimeHistoryProblem
from identification.fit import Mode
from identification.fitting import quality
from identification.fitting.measured_modes import ModalFit, modes_of_modal_fit
from identification.fitting.model_modes import disagreements, model_modes
from identification.fitting.solve import Solver, time_history_problem
from identification.fitting.summary import (
    Origin,
)
from identification.models.model import ModelSettings
from identification.models.setup import Setup
from identification.uncertainty.optimum import Optimum


@dataclass(frozen=True, eq=False)
class Job:
    """All that is settled before the model is fitted."""

    settings: ModelSettings
    setup: Setup
    free: tuple[ModalFit, ...]
    origins: tuple[Origin, ...]
    solver: Solver

    def where(self, trial: int) -> str:
        """Words that single out one of several trials."""
        origin = self.origins[trial]
        if len(self.origins) == 1:
            return ""
        return f" in {Path(origin.source).name or f'trial {trial + 1}'} at {origin.start_s:.4g} s"


@dataclass(frozen=True, eq=False)
class Outcome:
    """A job's optimum, and how well it fits."""

    job: Job
    optimum: Optimum
    why_modes: str | None = None
    """Set if the model was fitted to the measured modes."""

    @cached_property
    def history(self) -> tuple[TimeHistoryProblem, Floats]:
        """The time-history problem, and its point for this structure."""
        problem = self.optimum.problem
        if isinstance(problem, TimeHistoryProblem):
            return problem, self.optimum.point
        history = time_history_problem(problem.model, self.optimum.context, self.job.free)
        return history, completed(history, problem.named(self.optimum.point))

    @cached_property
    def misfits(self) -> list[Floats]:
        """Of the model; or, where that was fitted to the free modes, of those."""
        if self.why_modes:
            return [fit.poles.residual for fit in self.job.free]
        return self.history[0].misfits(self.history[1])

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        if self.job.settings.physical:
            return model_modes(self.optimum)
        seen = self.job.free[0].modes
        modes = sorted(modes_of_modal_fit(self.optimum), key=lambda mode: mode.frequency_hz)
        twins = [min(seen, key=lambda s: abs(s.frequency_hz - m.frequency_hz)) for m in modes]
        return tuple(
            replace(mode, harmonic=twin.harmonic, backbone=twin.backbone)
            if abs(twin.frequency_hz / mode.frequency_hz - 1) < 0.05
            else mode
            for mode, twin in zip(modes, twins, strict=True)
        )

    @property
    def as_good_as_free(self) -> bool:
        """Then any difference between the two is the free modes' own error."""
        return not self.why_modes and self.optimum.estimate.cost <= self.optimum.problem.target

    @cached_property
    def disagreements(self) -> list[str]:
        model = self.optimum.problem.model
        if not (self.job.settings.physical and model.linear) or self.as_good_as_free:
            return []
        sentences = []
        for index, fit in enumerate(self.job.free):
            modes = model_modes(self.optimum, index) if index else self.modes
            duration_s = None if self.why_modes else fit.poles.trial.duration_s
            own = model.own_modes(fit.measured)
            sentences += disagreements(modes, own, self.job.where(index), duration_s)
        return sentences or quality.lag_behind_free_modes(model, self.job.free, self.misfits)

    @cached_property
    def unexplained(self) -> Floats:
        if self.job.free:
            return quality.unexplained_parts(self.job.free, self.misfits)
        return np.array([1 - quality.r_squared(self.optimum.problem.trials, self.misfits)])

    @property
    def fits_well(self) -> bool:
        return bool(self.unexplained.sum() <= quality.TOLERABLE_MISFIT) and not self.disagreements


def solved(job: Job) -> Outcome:
    """Fit the time histories, or the modes where the rig asks or allows for that."""
    model, context, fit_to = job.setup.model, job.setup.context, job.settings.fit_to
    why = "the rig asks for that"
    if fit_to != "modes":
        outcome = Outcome(job, job.solver.fit_time_histories(model, context, job.free))
        comparable = job.free and job.settings.physical and model.linear
        if fit_to != "auto" or not comparable or not _drifts_out_of_phase(outcome):
            return outcome
        why = "its time history cannot follow the measured one as closely as free modes do"
    return Outcome(job, job.solver.fit_modes(model, context), why)


def _drifts_out_of_phase(outcome: Outcome) -> bool:
    """The model misses a mode, or leaves twice the residual that the free modes leave."""
    problem, cost = outcome.optimum.problem, outcome.optimum.estimate.cost
    return bool(outcome.disagreements) or cost > 2 * problem.target + 1e-6 * problem.observations
