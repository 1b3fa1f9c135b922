"""Whether a fit is good, which is a different question from whether its search converged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimator import Stop, finish
from identification.estimators.gauss_newton import descend
from identification.estimators.mode_match import ModeMatchProblem
from identification.estimators.starts import completed
from identification.estimators.time_history import TimeHistoryProblem
from identification.fit import TOLERABLE_MISFIT, Mode
from identification.fitting.aliasing import near_limit
from identification.fitting.joined_modes import joined_modes, shape_conflicts
from identification.fitting.measured_modes import ModalFit, modes_of_modal_fit
from identification.fitting.model_modes import disagreements, model_modes
from identification.fitting.solve import step_error, time_history_problem
from identification.modal.pole_set import FEWEST_CYCLES
from identification.models.chain import Chain
from identification.models.context import MeasuredModes
from identification.models.measurement import Measurement, chains_of
from identification.models.model import Model, ModelSettings
from identification.models.setup import Setup
from identification.models.trial import Trial
from identification.uncertainty.extension import fitted_terms
from identification.uncertainty.optimum import Optimum

_TOLERABLE_SHORTFALL = 0.01
_TOLERABLE_STEP_ERROR = 1e-6
_HEAVY_DAMPING = 0.4
_MOST_LISTED = 6


def r_squared(trials: Sequence[Trial], misfits: Sequence[Floats]) -> float:
    """1 − Σ residual² / Σ (measured − mean)², averaged over kinds of channel where they differ."""
    left = np.concatenate([np.vecdot(misfit, misfit) for misfit in misfits])
    total = np.concatenate([t.variance * t.measured.shape[1] for t in trials])
    units = np.array([sensor.unit for trial in trials for sensor in trial.sensors])
    parts = [left[units == unit].sum() / total[units == unit].sum() for unit in np.unique(units)]
    return 1 - float(np.mean(parts))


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
    causes: tuple[str, ...] = ()
    """What was found to explain a misfit."""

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
        return modes_of_modal_fit(self.optimum, self.modal_fits)

    @property
    def measured_modes(self) -> tuple[Mode, ...]:
        if not self.settings.physical:
            return self.modes
        if not self.modal_fits:
            return ()
        first, sensors = self.modal_fits[0], self.setup.context.sensors
        if len(first.poles.trial.sensors) == len(sensors):
            return first.modes
        return joined_modes([fit.modes for fit in self._like_the_first()], sensors).modes

    def _like_the_first(self) -> dict[ModalFit, str]:
        """The trials that carry the first one's added masses, and so have its modes; labelled."""
        masses = self.modal_fits[0].poles.trial.added_masses
        pairs = zip(self.modal_fits, self.labels, strict=True)
        return {fit: label for fit, label in pairs if fit.poles.trial.added_masses == masses}

    @cached_property
    def disagreements(self) -> list[str]:
        model = self.optimum.problem.model
        # At the noise level, any difference is the measured modes' own error.
        at_noise = self.optimum.estimate.cost <= self.optimum.problem.noise_cost
        comparable = self.modal_fits and self.settings.physical and model.linear
        if not comparable or (at_noise and not self.why_modes):
            return []
        sentences = []
        for index, fit in enumerate(self.modal_fits):
            modes = model_modes(self.optimum, index) if index else self.modes
            duration_s = None if self.why_modes else fit.poles.trial.duration_s
            own = self.own_modes(index)
            names = [sensor.name for sensor in fit.poles.trial.sensors]
            modes = tuple(replace(m, shape={n: m.shape[n] for n in names}) for m in modes)
            sentences += disagreements(modes, own, self.labels[index], duration_s)
        return sentences or self._shortfall_warnings(model)

    def chains(self, trial: int) -> dict[str, Chain]:
        """By channel, as stated and as fitted."""
        problem = self.optimum.problem
        if not isinstance(problem, TimeHistoryProblem) or not problem.terms:
            return chains_of(problem.trials[trial])
        terms = fitted_terms(problem, self.optimum.point)
        return Measurement(problem.trials[trial], terms).chains([term.start for term in terms])

    def own_modes(self, trial: int) -> MeasuredModes:
        """The measured modes that the model is to explain, corrected for the fitted chain too."""
        problem, chains = self.optimum.problem, self.chains(trial)
        modes = problem.model.own_modes(self.optimum.context.modes[trial])
        ratios = [
            sensor.chain.transfer(modes.poles) / chains[sensor.name].transfer(modes.poles)
            for sensor in problem.trials[trial].sensors
        ]
        return replace(modes, deflections=modes.deflections * np.transpose(ratios))

    @cached_property
    def unexplained(self) -> Floats:
        """Each channel's residual energy beyond noise, as a part of the whole signal."""
        if not self.modal_fits:
            return np.array([1 - r_squared(self.optimum.problem.trials, self.misfits)])
        names = [sensor.name for sensor in self.setup.context.sensors]
        left, signal = np.zeros(len(names)), 0.0
        for fit, misfit in zip(self.modal_fits, self.misfits, strict=True):
            poles = fit.poles
            noise = np.minimum(fit.noise_energy, 1.1 * poles.projection.unexplained)
            energy = poles.projection.signals.energy
            # Relative to each channel's energy, so that a strong one hides no misfit elsewhere.
            scale = 1 / energy
            if not (self.settings.physical or poles.trial.loads):
                # A channel in which the modes hardly show has no bearing on them.
                scale *= np.minimum(sum(motion.energy for motion in poles.motions) / energy, 1.0)
            rows = [names.index(sensor.name) for sensor in poles.trial.sensors]
            left[rows] += np.maximum(np.vecdot(misfit, misfit) - noise, 0.0) * scale
            signal += float(np.maximum(energy - noise, 0.0) @ scale)
        return left / max(signal, 1e-12)

    @property
    def fits_well(self) -> bool:
        return bool(self.unexplained.sum() <= TOLERABLE_MISFIT) and not self.disagreements

    @property
    def drifts_out_of_phase(self) -> bool:
        """The model misses a mode, or leaves twice the residual that the measured modes leave."""
        problem = self.optimum.problem
        allowed = 2 * problem.noise_cost + 1e-6 * problem.observations
        return bool(self.disagreements) or self.optimum.estimate.cost > allowed

    def warnings(self) -> list[str]:
        sentences = [*self.causes, *self._search_warnings(), *self.disagreements]
        sentences += self._step_warnings() + self._misfit_warnings()
        if not self.fits_well:
            sentences += self.optimum.problem.model.diagnose(self.optimum.context)
        if self.settings.physical:
            sentences += self._mode_warnings()
        if len(self.modal_fits) > 1 and len(self.setup.context.sensors) > 1:
            alike = self._like_the_first()
            sentences += shape_conflicts([fit.modes for fit in alike], list(alike.values()))
        sentences += self._alias_warnings()
        if len(self.labels) > 1 and self.disagreements:
            sentences += self._release_warnings()
        return sentences + (
            self.modal_fits[0].warnings(self.measured_modes) if self.modal_fits else []
        )

    def _alias_warnings(self) -> list[str]:
        """A model that was fitted with a mode unfolded has said so among its causes."""
        trial = self.optimum.problem.trials[0]
        unfolded = any(m.frequency_hz > trial.rate_hz / 2 for m in self.modes) and self.causes
        return [] if unfolded else list(near_limit(self.measured_modes, trial))

    def _misfit_warnings(self) -> list[str]:
        """That too much is unexplained, and where if it is mostly on one channel."""
        parts, sensors = self.unexplained, self.setup.context.sensors
        if parts.sum() <= TOLERABLE_MISFIT:
            return []
        percent = 100 * min(parts.sum(), 1)
        sentence = f"The fit leaves {percent:.0f} % of the signal unexplained, beyond noise"
        if len(parts) > 1 and parts.max() > 0.75 * parts.sum():
            sentence += f', mostly on "{sensors[parts.argmax()].name}"'
        return [f"{sentence}."]

    def _shortfall_warnings(self, model: Model) -> list[str]:
        """That the model leaves a far larger residual than its measured modes do."""
        trials, theirs = [fit.poles.trial for fit in self.modal_fits], []
        for fit in self.modal_fits:
            paired = model.own_modes(fit.measured).frequencies
            unpaired = np.flatnonzero(~np.isin(fit.measured.frequencies, paired))
            theirs.append(fit.poles.residual + fit.poles.part_of_modes(unpaired))
        own, best = r_squared(trials, self.misfits), r_squared(trials, theirs)
        if best - own < max(_TOLERABLE_SHORTFALL, 1 - best):
            return []
        return [f"The model reaches R² {own:.3f}, against {best:.3f} for the measured modes."]

    def _search_warnings(self) -> list[str]:
        """That the search stopped short, or ended against a bound."""
        problem, stop = self.optimum.problem, self.optimum.estimate.stop
        sentences = [] if stop is Stop.CONVERGED else [f"The fit did not converge: {stop.value}."]
        count = len(problem.active)
        for unknown, value in zip(problem.unknowns[:count], self.optimum.point, strict=False):
            for side, bound in (("lower", unknown.lower), ("upper", unknown.upper)):
                if np.isfinite(bound) and abs(value - bound) <= 1e-12 * max(abs(bound), 1e-3):
                    sentences.append(
                        f"{unknown.name} ended at its {side} bound, {bound:g}: the data would "
                        "take it further, so it is poorly fixed or the model does not suit them."
                    )
        return sentences

    def _mode_warnings(self) -> Iterator[str]:
        """That a physical model's mode grows, or was barely seen."""
        for number, mode in enumerate(self.modes, 1):
            if mode.damping_ratio < -1e-9:
                yield f"The model's mode {number} has negative damping, and would grow."
        duration_s = self.optimum.problem.trials[0].duration_s
        rings = self.modal_fits or any(mode.damping_ratio < _HEAVY_DAMPING for mode in self.modes)
        if (
            rings
            and self.modes
            and (cycles := self.modes[0].frequency_hz * duration_s) < FEWEST_CYCLES
        ):
            yield f"The window holds too few cycles of mode 1 to trust: about {cycles:.1f}."

    def _step_warnings(self) -> list[str]:
        """That the response still depends on the step."""
        error = step_error(self.optimum)
        if error <= _TOLERABLE_STEP_ERROR or self.optimum.estimate.stop is Stop.CANCELLED:
            return []
        change = f"changes the response by {error:.1g} of its size" if error < np.inf else "fails"
        return [
            f"Halving the integration step {change}, which the error bars leave out. "
            "The motion may be chaotic, or the equations stiff or discontinuous."
        ]

    def _release_warnings(self) -> list[str]:
        """That a mass or stiffness differs between the trials, each fitted to its own modes."""
        joint, optima = self.optimum, []
        context, fitted = joint.context, joint.problem.named(joint.point)
        for trial, modes in zip(context.trials, context.modes, strict=True):
            own = replace(context, trials=(trial,), modes=(modes,))
            if (problem := ModeMatchProblem.of(joint.problem.model, own)) is None:
                return []
            optima.append(Optimum(problem, finish(descend(problem, problem.point(fitted))), own))
        values, errors = np.transpose([(o.point, o.covariance.std) for o in optima], (1, 2, 0))
        sentences = []
        for unknown, each, stds in zip(optima[0].problem.unknowns, values, errors, strict=True):
            chance = 3 * np.hypot(stds[each.argmin()], stds[each.argmax()])
            if unknown.positive and np.ptp(each) > chance:
                listing = ", ".join(f"{value:.4g}" for value in each)
                if len(each) > _MOST_LISTED:
                    listing = f"{each.min():.4g} to {each.max():.4g}"
                sentences.append(
                    f"Fitted alone, the releases give {unknown.name} = {listing} "
                    f"{self.setup.unit(unknown)}".rstrip()
                    + f": {np.ptp(each) / each.mean():.1%} apart."
                )
        return sentences
