"""Whether a fit is good, which is a different question from whether its search converged."""

from collections.abc import Sequence

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimator import Stop
from identification.fit import Mode
from identification.fitting.measured_modes import ModalFit
from identification.modal.pole_set import FEWEST_CYCLES
from identification.models.model import Model
from identification.models.trial import Trial
from identification.uncertainty.optimum import Optimum

TOLERABLE_MISFIT = 0.05
"""The part of the signal, noise apart, that a good fit may leave unexplained."""
_TOLERABLE_LAG = 0.01


def r_squared(trials: Sequence[Trial], misfits: Sequence[Floats]) -> float:
    """1 − Σ residual² / Σ (measured − mean)², averaged over kinds of channel where they differ."""
    left = sum((np.vecdot(misfit, misfit) for misfit in misfits), np.zeros(1))
    total = sum((t.variance * t.measured.shape[1] for t in trials), np.zeros(1))
    units = np.array([sensor.unit for sensor in trials[0].sensors])
    parts = [left[units == unit].sum() / total[units == unit].sum() for unit in np.unique(units)]
    return 1 - float(np.mean(parts))


def unexplained_parts(free: Sequence[ModalFit], misfits: Sequence[Floats]) -> Floats:
    """Each channel's residual energy beyond broadband noise; together, as a part of the signal."""
    left, signal = np.zeros(len(misfits[0])), 0.0
    for fit, misfit in zip(free, misfits, strict=True):
        poles = fit.poles
        noise = np.minimum(poles.noise_energy, 1.1 * poles.projection.unexplained)
        energy = poles.projection.signals.energy
        # Against each channel's own energy, lest one that is fitted well hide one that is not.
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


def lag_behind_free_modes(
    model: Model, free: Sequence[ModalFit], misfits: Sequence[Floats]
) -> list[str]:
    """That the model leaves far more than the same modes do when they are fitted freely."""
    if not free:
        return []
    trials, theirs = [fit.poles.trial for fit in free], []
    for fit in free:
        foreign = ~np.isin(fit.measured.frequencies, model.own_modes(fit.measured).frequencies)
        theirs.append(fit.poles.residual + fit.poles.projection.part(fit.poles.modes[foreign]))
    own, best = r_squared(trials, misfits), r_squared(trials, theirs)
    if best - own < max(_TOLERABLE_LAG, 1 - best):
        return []
    return [f"The model reaches R² {own:.3f}, against {best:.3f} for its modes fitted freely."]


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
