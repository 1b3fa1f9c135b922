"""Whether a fit is good, which is a different question from whether its search converged."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimator import Stop, finish
from identification.estimators.gauss_newton import descend
from identification.estimators.mode_match import ModeMatchProblem
from identification.fit import Mode
from identification.fitting.measured_modes import ModalFit
from identification.fitting.solve import step_error
from identification.modal.pole_set import FEWEST_CYCLES
from identification.models.model import Model
from identification.models.setup import Setup
from identification.models.trial import Trial
from identification.uncertainty.optimum import Optimum

TOLERABLE_MISFIT = 0.05
"""The part of the signal, noise apart, that a good fit may leave unexplained."""
_TOLERABLE_SHORTFALL = 0.01
_TOLERABLE_STEP_ERROR = 1e-6
_MOST_LISTED = 6


def r_squared(trials: Sequence[Trial], misfits: Sequence[Floats]) -> float:
    """1 − Σ residual² / Σ (measured − mean)², averaged over kinds of channel where they differ."""
    left = sum((np.vecdot(misfit, misfit) for misfit in misfits), np.zeros(1))
    total = sum((t.variance * t.measured.shape[1] for t in trials), np.zeros(1))
    units = np.array([sensor.unit for sensor in trials[0].sensors])
    parts = [left[units == unit].sum() / total[units == unit].sum() for unit in np.unique(units)]
    return 1 - float(np.mean(parts))


def unexplained_parts(modal_fits: Sequence[ModalFit], misfits: Sequence[Floats]) -> Floats:
    """Each channel's residual energy beyond broadband noise; together, as a part of the signal."""
    left, signal = np.zeros(len(misfits[0])), 0.0
    for fit, misfit in zip(modal_fits, misfits, strict=True):
        poles = fit.poles
        noise = np.minimum(poles.noise_energy, 1.1 * poles.projection.unexplained)
        energy = poles.projection.signals.energy
        # Relative to each channel's energy, so that a strong channel hides no misfit on a weak one.
        left += np.maximum(np.vecdot(misfit, misfit) - noise, 0.0) / energy
        signal += float((np.maximum(energy - noise, 0.0) / energy).sum())
    return left / max(signal, 1e-12)


def misfit_warnings(parts: Floats, trial: Trial) -> list[str]:
    """That too much is unexplained, and where if it is mostly on one channel."""
    if parts.sum() <= TOLERABLE_MISFIT:
        return []
    sentence = (
        f"The fit leaves {100 * min(parts.sum(), 1):.0f} % of the signal unexplained, beyond noise"
    )
    if len(parts) > 1 and parts.max() > 0.75 * parts.sum():
        sentence += f', mostly on "{trial.sensors[parts.argmax()].name}"'
    return [f"{sentence}."]


def shortfall_warnings(
    model: Model, modal_fits: Sequence[ModalFit], misfits: Sequence[Floats]
) -> list[str]:
    """That the model leaves a far larger residual than the corresponding measured modes do."""
    if not modal_fits:
        return []
    trials, theirs = [fit.poles.trial for fit in modal_fits], []
    for fit in modal_fits:
        unpaired = ~np.isin(fit.measured.frequencies, model.own_modes(fit.measured).frequencies)
        theirs.append(fit.poles.residual + fit.poles.projection.part(fit.poles.modes[unpaired]))
    own, best = r_squared(trials, misfits), r_squared(trials, theirs)
    if best - own < max(_TOLERABLE_SHORTFALL, 1 - best):
        return []
    return [f"The model reaches R² {own:.3f}, against {best:.3f} for the measured modes."]


def search_warnings(optimum: Optimum) -> list[str]:
    """That the search stopped short, or ended against a bound."""
    problem, stop = optimum.problem, optimum.estimate.stop
    sentences = [] if stop is Stop.CONVERGED else [f"The fit did not converge: {stop.value}."]
    count = len(problem.active)
    for unknown, value in zip(problem.unknowns[:count], optimum.point, strict=False):
        for side, bound in (("lower", unknown.lower), ("upper", unknown.upper)):
            if np.isfinite(bound) and abs(value - bound) <= 1e-12 * max(abs(bound), 1e-3):
                sentences.append(
                    f"{unknown.name} ended at its {side} bound, {bound:g}: the data would take "
                    "it further, so it is poorly fixed or the model does not suit them."
                )
    return sentences


def mode_warnings(modes: Sequence[Mode], trial: Trial) -> list[str]:
    """That a physical model's mode grows, or was barely seen."""
    sentences = []
    for number, mode in enumerate(modes, 1):
        if mode.damping_ratio < -1e-9:
            sentences.append(f"The model's mode {number} has negative damping, and would grow.")
    if modes and (cycles := modes[0].frequency_hz * trial.duration_s) < FEWEST_CYCLES:
        sentences.append(f"The window holds too few cycles of mode 1 to trust: about {cycles:.1f}.")
    return sentences


def step_warnings(optimum: Optimum) -> list[str]:
    """That the response still depends on the step."""
    error = step_error(optimum)
    if error <= _TOLERABLE_STEP_ERROR or optimum.estimate.stop is Stop.CANCELLED:
        return []
    change = f"changes the response by {error:.1g} of its size" if error < math.inf else "fails"
    return [
        f"Halving the integration step {change}, which the error bars leave out. "
        "The motion may be chaotic, or the equations stiff or discontinuous."
    ]


def release_warnings(joint: Optimum, setup: Setup) -> list[str]:
    """That a mass or stiffness differs between the trials, each fitted to its own modes."""
    context, fitted, optima = joint.context, joint.problem.named(joint.point), []
    for trial, modes in zip(context.trials, context.modes, strict=True):
        own = replace(context, trials=(trial,), modes=(modes,))
        if (problem := ModeMatchProblem.of(joint.problem.model, own)) is None:
            return []
        optima.append(Optimum(problem, finish(descend(problem, problem.point(fitted))), own))
    values, errors = np.transpose([(each.point, each.covariance.std) for each in optima], (1, 2, 0))
    sentences = []
    for unknown, each, stds in zip(optima[0].problem.unknowns, values, errors, strict=True):
        chance = 3 * np.hypot(stds[each.argmin()], stds[each.argmax()])
        if unknown.positive and np.ptp(each) > chance:
            listing = ", ".join(f"{value:.4g}" for value in each)
            if len(each) > _MOST_LISTED:
                listing = f"{each.min():.4g} to {each.max():.4g}"
            sentences.append(
                f"Fitted alone, the releases give {unknown.name} = {listing} "
                f"{setup.unit(unknown)}".rstrip()
                + f": {np.ptp(each) / each.mean():.1%} apart."
            )
    return sentences
