"""The deflection that a known pull held, from the modes that ring after it is let go.

A structure at rest under the force F at p stands at x = K⁻¹ f = Σ_r φ_r φ_r(p) F / (m_r ω_r²).
Each term then rings as its own mode, so carrying the modes back to the release recovers them, even
though the snap is skipped. A hammer's blow rings the same modes, each in proportion to its
spectrum.
"""

from dataclasses import dataclass

import numpy as np

from identification.arrays import Complexes, Floats, Mask
from identification.models.context import MeasuredModes
from identification.models.trial import Blow, Trial

LOWEST_MODES = 3
"""Those that give the scale. Above them, how fast a string lets go matters more than its force."""
_TIMES_PER_CYCLE = 16
_MOST_TIMES = 4001
_LEAST_PULLED = 0.03
"""Of the largest mode's amplitude on release. A smaller one owes as much to the snap."""
_ROUGHEST = 0.15
_NEVER_SURER = 0.05
"""In radians. Filters and damping turn any mode's phase by about this, however fine the data."""


@dataclass(frozen=True, eq=False)
class HeldState:
    """Each array has an entry for each measured mode."""

    factors: Floats
    """The mode's held deflection over its real shape, `MeasuredModes.shapes`."""
    errors: Floats
    """Relative: from noise, from the damping over the skip, and from `phases`."""
    carried: Floats
    """The damping's part of `errors`, which goes in step with the amplitude's own noise."""
    phases: Floats
    """In radians: how far the mode is from rest at the instant that suits all modes best."""
    notable: Mask
    """Whether the pull moved it enough to be told from the snap and from the noise."""


def held_state(modes: MeasuredModes, trial: Trial) -> HeldState:
    """From rest, a mode with the deflection x rings with the amplitude D = i ω² x / (λ ω_d)."""
    precisions = (modes.shapes / modes.deflection_std) ** 2
    total = precisions.sum(axis=1) + 1e-300
    sizes = (modes.shapes * modes.deflections / modes.deflection_std**2).sum(axis=1) / total
    # With one channel, half of the variance comes from the damping, which more channels share.
    channels = total**2 / ((precisions**2).sum(axis=1) + 1e-300)
    noise = np.sqrt(2 * channels / (channels + 1) / total)
    at_start = sizes * modes.poles * modes.poles.imag / (1j * modes.frequencies**2)
    if trial.pull and (blow := trial.pull.blow):
        # A force F that is held until t = 0 has the spectrum −F / λ.
        at_start = at_start * -trial.pull.force_n / (modes.poles * blow.spectrum(modes.poles))
        noise = np.hypot(noise, _errors_of_blow(blow, modes.poles))
    elapsed_s = _since_rest(at_start, modes, noise, trial)
    held = at_start * np.exp(-modes.poles * elapsed_s)
    phases = np.angle(held**2) / 2
    of_damping = modes.damping_std * modes.frequencies * abs(elapsed_s)
    # A first-order filter that turns the phase by θ loses θ² / 2 of the amplitude.
    errors = np.hypot(noise + of_damping, phases**2 / 2)
    # A mode's energy in the window is its amplitude squared, over its decay rate.
    rates = np.maximum(-modes.poles.real, 1 / trial.duration_s)
    pulled = np.sqrt(modes.shares * rates) * np.exp(-modes.poles.real * elapsed_s)
    sure = noise + of_damping < _ROUGHEST
    return HeldState(
        np.abs(held) * np.sign(held.real),
        errors,
        of_damping,
        phases,
        sure & (pulled > _LEAST_PULLED * pulled[sure].max(initial=0.0)),
    )


def _errors_of_blow(blow: Blow, poles: Complexes) -> Floats:
    """The relative error of its spectrum's size at each pole.

    Modes that are slow beside the blow meet the same noise. Each error is widened by its
    correlation with the lowest modes', so that their mean is no surer than it should be.
    """
    waves = np.exp(-np.outer(poles, blow.times_s))
    slopes = (waves / (waves @ blow.impulses)[:, None]).real
    sizes = np.linalg.norm(slopes, axis=1)
    correlations = (slopes @ slopes.T / np.outer(sizes, sizes))[:, :LOWEST_MODES]
    return np.asarray(blow.noise * sizes * np.sqrt(np.maximum(abs(correlations).sum(axis=1), 1)))


def _since_rest(at_start: Complexes, modes: MeasuredModes, noise: Floats, trial: Trial) -> float:
    """How long before the window all modes were at rest, near the release that was detected.

    That is far finer than a sample, and takes up the delay of the sensors' filters.
    """
    rates, weights = modes.poles.imag, modes.shares**0.5 / (noise**2 + _NEVER_SURER**2)
    count = min(int(_TIMES_PER_CYCLE * rates.max() / rates.min() / 2), _MOST_TIMES) | 1
    times_s = trial.since_release_s + np.linspace(-1, 1, count) * np.pi / (2 * rates.min())
    misses = np.sin(np.angle(at_start) - np.outer(times_s, rates)) ** 2
    best = float(times_s[(misses @ weights).argmin()])
    phases = np.angle((at_start * np.exp(-1j * rates * best)) ** 2) / 2
    return best + float(weights @ (rates * phases) / (weights @ rates**2))
