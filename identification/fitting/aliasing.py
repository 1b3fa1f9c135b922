"""Modes near half the sampling rate, which may be the images of modes above it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from identification.fit import Mode
from identification.models.context import MeasuredModes, ModelContext
from identification.models.trial import Trial

_NEAR = 0.4
"""Of the sampling rate. An anti-aliasing filter's pass band ends about here."""
_LOWEST_IMAGE = 0.2
"""Of the sampling rate. Measured modes above this are tried unfolded when a model misses."""


def _may_alias(trial: Trial) -> bool:
    return trial.times is None and not all(
        sensor.chain.anti_aliased or 0 < sensor.chain.low_pass < _NEAR * trial.rate_hz
        for sensor in trial.sensors
    )


def unfoldings(context: ModelContext) -> Iterator[tuple[float, ModelContext]]:
    """Each suspect frequency in Hz, from the highest, and the context with that mode unfolded."""
    trial = context.trials[0]
    if trial.loads or not context.modes or not _may_alias(trial):
        return
    for image in context.modes[0].poles.imag[::-1]:
        if image > 2 * np.pi * _LOWEST_IMAGE * trial.rate_hz:
            pairs = zip(context.modes, context.trials, strict=True)
            modes = tuple(_unfolded(modes, trial, image) for modes, trial in pairs)
            yield float(image / (2 * np.pi)), replace(context, modes=modes)


def _unfolded(modes: MeasuredModes, trial: Trial, image: float) -> MeasuredModes:
    """Re(a e^(λt)) has the same samples as Re(conj(a) e^((conj(λ) + 2πi rate) t))."""
    at = int(np.abs(modes.poles.imag - image).argmin())
    if abs(modes.poles[at].imag / image - 1) > 0.1:
        return modes
    poles, deflections = modes.poles.copy(), modes.deflections.copy()
    std = modes.deflection_std.copy()
    poles[at] = poles[at].conj() + 2j * np.pi * trial.rate_hz
    factors = (modes.poles[at].conj() / poles[at]) ** np.array([s.order for s in trial.sensors])
    deflections[at], std[at] = deflections[at].conj() * factors, std[at] * np.abs(factors)
    moved = replace(modes, poles=poles, deflections=deflections, deflection_std=std)
    return moved.select(np.argsort(np.abs(poles)))


def near_limit(modes: Sequence[Mode], trial: Trial) -> Iterator[str]:
    """A warning for the modes that are so near half the rate that they may be aliases."""
    rate = trial.rate_hz
    near = [mode.frequency_hz for mode in modes if _NEAR * rate < mode.frequency_hz <= rate / 2]
    if near and _may_alias(trial):
        seen, true = (", ".join(f"{hz:.4g}" for hz in f) for f in (near, rate - np.array(near)))
        yield (
            f"Motion at {seen} Hz is near half the sampling rate, and may be an alias of "
            f"{true} Hz. Sample faster, or set anti_alias = true if the channels are filtered."
        )
