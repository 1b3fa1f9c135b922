"""A physical model's modes with their errors, and how they compare with the free ones."""

import math
from collections.abc import Sequence

import numpy as np

from identification.fit import Mode
from identification.fitting.shapes import normalised_shape
from identification.models.clues import MeasuredModes
from identification.uncertainty.optimum import Optimum

# Half a percent of frequency is enough for a time history to drift out of phase.
_FREQUENCY_MISS = 0.005
_DAMPING_FACTOR = 1.5
_BEYOND_CHANCE = 4.0


def model_modes(optimum: Optimum, trial: int = 0) -> tuple[Mode, ...]:
    """The modes in one trial, whose added masses they include."""
    problem = optimum.problem
    values, sensors = problem.model_values(optimum.point), problem.trials[trial].sensors
    found = problem.model.modes(values, problem.trials[trial], problem.active)
    if found is None:
        return ()
    factor = optimum.covariance.factor[: len(problem.active)].T
    poles, natural = found.poles[0], np.abs(found.poles[0])
    relative = factor @ found.poles[1:] / poles
    frequency_std = np.linalg.norm(relative.real, axis=0) * natural / (2 * np.pi)
    damping_std = np.linalg.norm(relative.imag, axis=0) * poles.imag / natural
    modes = []
    for index in range(len(poles)):
        shape, shape_std, reference = normalised_shape(
            sensors, found.shapes[0, index], factor @ found.shapes[1:, index]
        )
        outline: tuple[tuple[float, float], ...] = ()
        if found.places is not None and found.outlines is not None:
            curve = found.outlines[index] / reference
            curve = (curve * np.exp(-0.5j * np.angle(curve @ curve))).real
            curve /= np.abs(curve).max() or 1.0
            outline = tuple(zip(found.places.tolist(), curve.tolist(), strict=True))
        modes.append(
            Mode(
                frequency_hz=float(natural[index] / (2 * np.pi)),
                frequency_hz_std=float(frequency_std[index]),
                damping_ratio=float(-poles[index].real / natural[index]),
                damping_ratio_std=float(damping_std[index]),
                shape=shape,
                shape_std=shape_std,
                outline=outline,
            )
        )
    return tuple(modes)


def disagreements(modes: Sequence[Mode], measured: MeasuredModes, where: str = "") -> list[str]:
    """A sentence for each measured mode that the model misses by more than chance."""
    if not modes:
        return []
    sentences = []
    frequencies = np.array([mode.frequency_hz for mode in modes])
    for index, frequency in enumerate(measured.frequencies / (2 * np.pi)):
        nearest = int(np.abs(np.log(frequencies / frequency)).argmin())
        mode = modes[index if len(measured) == len(modes) else nearest]
        name = f"The model's mode {modes.index(mode) + 1}{where}"
        miss = mode.frequency_hz - frequency
        doubt = _BEYOND_CHANCE * measured.frequency_std[index] / (2 * np.pi)
        if abs(miss) > max(_FREQUENCY_MISS * frequency, doubt):
            sentences.append(
                f"{name} is at {mode.frequency_hz:.4g} Hz, {abs(miss) / frequency:.1%} "
                f"{'above' if miss > 0 else 'below'} the {frequency:.4g} Hz fitted freely."
            )
            continue
        ratio = measured.damping_ratios[index]
        factor = max(mode.damping_ratio, 1e-12) / max(ratio, 1e-12)
        sure = abs(mode.damping_ratio - ratio) > _BEYOND_CHANCE * measured.damping_std[index] + 1e-6
        if sure and abs(math.log(factor)) > math.log(_DAMPING_FACTOR):
            sentences.append(
                f"{name} has {100 * mode.damping_ratio:.2g} % damping, "
                f"against {100 * ratio:.2g} % fitted freely."
            )
    return sentences
