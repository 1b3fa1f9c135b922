"""Modal masses and mass-normalised shapes, where the force that moved the structure is known."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from identification.fit import Fit, Mode
from identification.fitting.measured_modes import ModalFit
from identification.fitting.quality import FittedModel
from identification.models import stacks
from identification.models.held_state import held_state
from identification.models.linear import LinearModel
from identification.models.trial import all_sensors
from identification.uncertainty.calibration import deviation, pull_tolerance
from identification.uncertainty.pooling import pooled
from identification.uncertainty.scatter import partners

_ROUGHEST = 0.3
"""The relative error beyond which a mass is not given: the force was near the mode's node."""
_NO_SENSOR_THERE = (
    "Modal masses need a sensor where the force acts, and in its direction. "
    'Give both the same "at" in the rig.'
)


def with_modal_mass(mode: Mode, estimates: Sequence[tuple[float, float]]) -> Mode:
    """The mode with the mean of these masses, each with its relative error; or with none."""
    usable = [(mass, error) for mass, error in estimates if mass > 0 and error < _ROUGHEST]
    if not usable:
        return replace(mode, modal_mass=None, modal_mass_std=None, scaled_shape={})
    masses, errors = np.array(usable).T
    logarithm, error = pooled(np.log(masses), errors)
    mass = math.exp(logarithm)
    scaled = {name: value / math.sqrt(mass) for name, value in mode.shape.items()}
    return replace(mode, modal_mass=mass, modal_mass_std=mass * error, scaled_shape=scaled)


def with_modal_masses(fit: Fit, fitted: FittedModel) -> Fit:
    """The measured modes' from the pull; the model's from its mass matrix, if a force is known."""
    trials = fitted.optimum.problem.trials
    pulled = [
        each
        for each in fitted.modal_fits
        if each.poles.trial.pull and each.poles.trial.added_masses == trials[0].added_masses
    ]
    measured = fit.free_modes
    if pulled:
        measured = tuple(
            _widened(with_modal_mass(mode, [*_from_pulls(mode, measured, pulled)]), pulled)
            for mode in measured
        )
    if not fitted.settings.physical:
        unplaced = pulled and not any(mode.modal_mass for mode in measured)
        fit = fit.with_remarks(notes=[_NO_SENSOR_THERE] * bool(unplaced))
        return replace(fit, modes=measured, free_modes=measured)
    fit = replace(fit, free_modes=measured)
    forced = any(t.pull or any(not isinstance(u.at, str) for u in t.loads) for t in trials)
    if forced and not fitted.setup.ratios and fit.identifiability.verdict == "unique":
        return replace(fit, modes=_of_the_model(fit.modes, fitted))
    return fit


def _from_pulls(
    mode: Mode, modes: Sequence[Mode], fits: Sequence[ModalFit]
) -> Iterator[tuple[float, float]]:
    """m = φ(p) F / (ω² q), where q φ is the mode's held deflection."""
    sensors = [s for s in all_sensors([f.poles.trial for f in fits]) if s.name in mode.shape]
    for fit in fits:
        trial, measured = fit.poles.trial, fit.measured
        assert trial.pull is not None
        own = partners([each.frequency_hz for each in modes], fit.modes)[modes.index(mode)]
        if own is None or (drive := trial.pull.sensor_among(sensors)) is None:
            continue
        row = int(np.abs(measured.frequencies - 2 * np.pi * own.frequency_hz).argmin())
        shape, held = measured.shapes[row], held_state(measured, trial)
        largest = int(np.abs(shape).argmax())
        there, at_pull = (s.name for s in (trial.sensors[largest], sensors[drive]))
        if not (held.notable[row] and mode.shape.get(there) and mode.shape[at_pull]):
            continue
        size = held.factors[row] * shape[largest] / mode.shape[there]
        mass = mode.shape[at_pull] * trial.pull.force_n / (measured.frequencies[row] ** 2 * size)
        error = math.hypot(
            measured.deflection_std[row, largest] / abs(shape[largest]) + held.carried[row],
            held.phases[row] ** 2 / 2,
            *((mode.shape_std[name] or 0.0) / mode.shape[name] for name in (there, at_pull)),
            error_of_change(own, trial.since_release_s),
            trial.pull.error,
        )
        yield float(abs(mass)), error


def error_of_change(mode: Mode, since_release_s: float) -> float:
    """The relative error of a mass, where the mode is not the same at its largest as on average.

    The pull met the stiffness at the top of the backbone, and the decay rate there holds from the
    release until about a cycle into the window.
    """
    if mode.backbone is None:
        return 0.0
    top_hz, top_ratio = mode.backbone.frequency_hz[0], mode.backbone.damping_ratio[0]
    radians = math.tau * (1 + mode.frequency_hz * since_release_s)
    stiffer, faster = (top_hz / mode.frequency_hz) ** 2 - 1, top_ratio - mode.damping_ratio
    return math.hypot(stiffer, faster * radians)


def _widened(mode: Mode, fits: Sequence[ModalFit]) -> Mode:
    """By the force's tolerance, which repeating the pull does not reduce."""
    if mode.modal_mass is None or mode.modal_mass_std is None:
        return mode
    tolerance = deviation(pull_tolerance([fit.poles.trial for fit in fits]))
    error = math.hypot(mode.modal_mass_std, tolerance * mode.modal_mass)
    return replace(mode, modal_mass_std=error)


def _of_the_model(modes: tuple[Mode, ...], fitted: FittedModel) -> tuple[Mode, ...]:
    """m = 1 / ψ², where ψ is the mass-normalised shape at the sensor where it is largest."""
    optimum, problem = fitted.optimum, fitted.optimum.problem
    if not isinstance(problem.model, LinearModel):
        return modes
    trial = replace(problem.trials[0], sensors=all_sensors(problem.trials))
    equations = problem.model.equations(problem.model_values(optimum.point), trial, problem.active)
    squares, vectors = stacks.undamped_modes(equations.mass, equations.stiffness)
    seen = stacks.product(equations.observation, vectors)
    factor = optimum.covariance.factor[: len(problem.active)]
    scaled = []
    for mode in modes:
        column = int(np.abs(squares[0] - (2 * np.pi * mode.frequency_hz) ** 2).argmin())
        size, *slopes = seen[:, int(np.abs(list(mode.shape.values())).argmax()), column]
        error = 2 * float(np.linalg.norm(np.array(slopes) @ factor) / (abs(size) or 1.0))
        scaled.append(with_modal_mass(mode, [(float(size**-2), error)] if size else []))
    return tuple(scaled)
