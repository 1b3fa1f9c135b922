"""A physical model's modes with their errors, and how they compare with the measured ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from identification.arrays import Complexes, Floats
from identification.fit import Mode
from identification.models.context import MeasuredModes
from identification.models.trial import Sensor, all_sensors
from identification.uncertainty.optimum import Optimum

_FREQUENCY_MISS = 0.005
# In radians: the phase error that a frequency error may build up while the mode lasts.
_PHASE_MISS = 0.5
_DAMPING_FACTOR = 1.5
_LEAST_MAC = 0.9
_BEYOND_CHANCE = 4.0
_COMPLEX = 0.1
"""A shape is complex where a channel has this part of the largest in quadrature."""


def with_shape(
    mode: Mode, sensors: Sequence[Sensor], deflections: Complexes, spread: Complexes
) -> Mode:
    """The mode with this shape, divided by its largest entry.

    `spread` (directions, sensors) is the factor of the deflections' covariance.
    """
    largest = np.abs(deflections).argmax()
    reference = complex(deflections[largest]) or 1.0
    ratios = deflections / reference
    moves = (spread - spread[:, largest, None] * ratios) / reference
    errors = np.linalg.norm(moves.real, axis=0)
    errors[errors < 1e-12] = 0.0  # Rounding, where no active parameter moves the shape.
    quadrature = np.abs(ratios.imag) - _BEYOND_CHANCE * np.linalg.norm(moves.imag, axis=0)

    def by_name(values: Floats) -> dict[str, Any]:
        return {sensor.name: value for sensor, value in zip(sensors, values.tolist(), strict=True)}

    return replace(
        mode,
        shape=by_name(ratios.real),
        shape_std=by_name(errors),
        shape_magnitude=by_name(np.abs(ratios)),
        shape_phase_deg=by_name(np.degrees(np.angle(ratios))),
        complex_shape=bool(quadrature.max() > _COMPLEX),
    )


def model_modes(optimum: Optimum, trial: int = 0) -> tuple[Mode, ...]:
    """The modes in one trial, whose added masses they include, at the sensors of all trials."""
    problem = optimum.problem
    values, sensors = problem.model_values(optimum.point), all_sensors(problem.trials)
    everywhere = replace(problem.trials[trial], sensors=sensors)
    found = problem.model.modes(values, everywhere, problem.active)
    if found is None:
        return ()
    factor = optimum.covariance.factor[: len(problem.active)].T
    poles, natural = found.poles[0], np.abs(found.poles[0])
    relative = factor @ found.poles[1:] / poles
    frequency_std = np.linalg.norm(relative.real, axis=0) * natural / (2 * np.pi)
    damping_std = np.linalg.norm(relative.imag, axis=0) * poles.imag / natural
    damping_std[damping_std < 1e-14] = 0.0  # Rounding, where the ratio is held.
    modes = []
    for index in range(len(poles)):
        deflections = found.shapes[0, index]
        reference = deflections[np.abs(deflections).argmax()] or 1.0
        outline: tuple[tuple[float, float], ...] = ()
        if found.places is not None and found.outlines is not None:
            curve = found.outlines[index] / reference
            curve = (curve * np.exp(-0.5j * np.angle(curve @ curve))).real
            curve /= np.abs(curve).max() or 1.0
            outline = tuple(zip(found.places.tolist(), curve.tolist(), strict=True))
        floors = [] if found.floors is None else (found.floors[index] / reference).real.tolist()
        mode = Mode(
            frequency_hz=float(natural[index] / (2 * np.pi)),
            frequency_hz_std=float(frequency_std[index]),
            damping_ratio=float(-poles[index].real / natural[index]),
            damping_ratio_std=float(damping_std[index]),
            outline=outline,
            floor_motion=tuple(map(tuple, floors)),
        )
        modes.append(with_shape(mode, sensors, deflections, factor @ found.shapes[1:, index]))
    return tuple(modes)


def disagreements(
    modes: Sequence[Mode], measured: MeasuredModes, where: str, duration_s: float | None
) -> list[str]:
    """A sentence for each way in which the model misses a measured mode by more than chance.

    `duration_s` is that of the time history that the model was fitted to, if it was.
    """
    if not modes:
        return []
    sentences = []
    frequencies = np.array([mode.frequency_hz for mode in modes])
    for index, frequency in enumerate(measured.frequencies / (2 * np.pi)):
        nearest = int(np.abs(np.log(frequencies / frequency)).argmin())
        number = index if len(measured) == len(modes) else nearest
        mode, name = modes[number], f"The model's mode {number + 1}{where}"
        miss, tolerance = mode.frequency_hz - frequency, _FREQUENCY_MISS * frequency
        if duration_s is not None:
            decay_rate = max(-measured.poles[index].real, 1 / duration_s)
            tolerance = min(tolerance, _PHASE_MISS * decay_rate / (2 * np.pi))
        if abs(miss) > max(tolerance, _BEYOND_CHANCE * measured.frequency_std[index] / (2 * np.pi)):
            sentences.append(
                f"{name} is at {mode.frequency_hz:.5g} Hz, {100 * abs(miss) / frequency:.2g} % "
                f"{'above' if miss > 0 else 'below'} the measured {frequency:.5g} Hz."
            )
            continue
        if (mac := _mac(mode, measured, index)) < _LEAST_MAC:
            sentences.append(f"{name} differs in shape from the measured one (MAC {mac:.2f}).")
        ratio = measured.damping_ratios[index]
        factor = max(mode.damping_ratio, 1e-12) / max(ratio, 1e-12)
        sure = abs(mode.damping_ratio - ratio) > _BEYOND_CHANCE * measured.damping_std[index] + 1e-6
        if sure and abs(math.log(factor)) > math.log(_DAMPING_FACTOR):
            sentences.append(
                f"{name} has {100 * mode.damping_ratio:.2g} % damping, "
                f"against {100 * ratio:.2g} % measured."
            )
    return sentences


def _mac(mode: Mode, measured: MeasuredModes, index: int) -> float:
    """The modal assurance criterion, with differences that chance explains left out."""
    own, seen = np.array(list(mode.shape.values())), measured.shapes[index]
    difference = np.abs(own * (own @ seen) / max(own @ own, 1e-300) - seen)
    sure = difference[difference > _BEYOND_CHANCE * measured.deflection_std[index]]
    return float(1 - sure @ sure / (seen @ seen))
