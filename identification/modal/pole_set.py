"""The constant poles and nonlinear modes fitted to a trial, and what can be said of each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identification.arrays import Complexes, Floats, Indices, Mask
from identification.modal.projection import Projection, Signals, refine
from identification.modal.spectrum import DRIFT_BINS, Spectrum, chance_level, step_power
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.motion import Motion, Waveform
from identification.models.trial import Trial

FEWEST_CYCLES = 2.0
_MOST_DAMPING = 0.6
RINGING_CYCLES = 3.0
RINGING = 0.15
"""The damping ratio up to which a mode lasts that many cycles."""
CANCELLING = 10.0
"""Poles with so many times the whole energy can only be cancelling one another."""
_UNCANCELLED = 0.01
"""The least part of a mode's energy that no other pole can explain."""
_SHORT_LIVED = 2.0
MAJOR = 0.05
"""A major mode has this part of the energy."""
ALIKE = 0.9
"""Two motions with this squared correlation in time cannot be told apart."""
OVERLAP = 3.0
"""Two peaks overlap within so many of their summed half-widths."""
OVERTONE = 1e-3
"""A pole with less than this part of a mode's energy may be any of its harmonics."""
MOST_LOSS = 0.15
"""A plainer account of a motion may give up this part of its energy, and no more."""
_DRIFT_REACH, _FEWEST_DRIFT_BINS = 3, 24
"""A walk's level is read up to so many times a pole's frequency, and from no fewer bins."""
_MAINS_HZ = (50.0, 60.0)
_NEIGHBOURHOOD = 0.15


def mac_of(shapes: Complexes) -> Floats:
    """The modal assurance criterion of each pair of rows: 1 for one shape."""
    units = shapes / np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
    return np.asarray(np.abs(units @ units.conj().T) ** 2)


@dataclass(frozen=True, eq=False)
class Poles:
    """Some constant poles are modes; the others stand for hum, wander and short transients."""

    projection: Projection
    expected: int | None = None
    """How many modes there are known to be."""

    @property
    def values(self) -> Complexes:
        return self.projection.poles

    @property
    def trial(self) -> Trial:
        return self.projection.signals.trial

    @cached_property
    def residual(self) -> Floats:
        return self.projection.residual()

    @cached_property
    def spectrum(self) -> Spectrum:
        variance = self.projection.signals.energy / self.trial.steps
        return Spectrum(self.residual, self.trial.rate_hz, variance)

    @cached_property
    def weights(self) -> Floats:
        """Each channel's: as given, or one over its residual variance."""
        variance = np.maximum(self.projection.unexplained, 1e-12 * self.projection.signals.energy)
        return self.trial.weights_or(self.trial.steps / variance)

    @cached_property
    def noise_energy(self) -> Floats:
        """The most of each channel's residual that broadband noise can account for."""
        steps = self.trial.steps
        # The floor is an estimate, good to a few parts in the root of the number of samples.
        return np.asarray(self.spectrum.broadband * steps * (1 + 6 / np.sqrt(steps)))

    @property
    def misfit(self) -> Floats:
        """The rest of each channel's residual: what no sum of these poles can follow."""
        return np.maximum(self.projection.unexplained - self.noise_energy, 0.0)

    @cached_property
    def noise(self) -> Floats:
        """The noise level that each pole meets, shape (poles, channels)."""
        levels = [self.spectrum.noise_at(pole) for pole in self.values]
        return np.array(levels).reshape(len(levels), len(self.weights))

    @cached_property
    def significance(self) -> Floats:
        """The χ² that each pole is worth, over what noise reaches by chance."""
        chance = chance_level(*self.trial.measured.shape)
        unique = self.projection.unique_energies
        found = (unique / self.noise).sum(axis=1) / chance
        # A major mode's misfit raises the level around it, but unlike noise it dies out.
        ringing = -self.values.real < RINGING * np.abs(self.values)
        for at in np.flatnonzero((found < 1) & ringing & (self.shares > MAJOR)):
            steady = self.spectrum.steady_at(self.values[at].imag)
            found[at] = min(max(found[at], (unique[at] / steady).sum() / chance), 1.0)
        return np.asarray(found)

    @cached_property
    def shares(self) -> Floats:
        """Each pole's part of the weighted energy."""
        return (
            self.projection.energies
            @ self.weights
            / (self.projection.signals.energy @ self.weights)
        )

    @cached_property
    def mac(self) -> Floats:
        """Of each pair of poles."""
        return mac_of(self.projection.amplitudes.sum(axis=2).T * np.sqrt(self.weights))

    @cached_property
    def cycles(self) -> Floats:
        return self.values.imag * self.trial.duration_s / (2 * np.pi)

    @cached_property
    def swinging(self) -> Mask:
        """The major poles that swing once and fall by a factor e, which a baseline does not."""
        falls = -self.values.real * self.trial.duration_s > 1
        return np.asarray((self.cycles > 1) & falls & (self.shares > MAJOR))

    @cached_property
    def wander(self) -> Mask:
        """Too slow, too damped or too near the Nyquist frequency to be called a vibration."""
        # A nonlinear structure creeps and settles, which looks like a well damped pole.
        most = RINGING if self.nonlinear else _MOST_DAMPING
        damped = -self.values.real > most * abs(self.values)
        slow = (self.cycles < FEWEST_CYCLES) & ~(self.swinging & (self.shares > 0.5))
        if (~(slow | damped)).sum() + len(self.nonlinear) < (self.expected or 0):
            slow &= (self.cycles < 0.5) | (self.shares < MAJOR)
        if self.expected is None:
            slow |= self._drifts
            damped |= self._cancelled & (-self.values.real > RINGING * abs(self.values))
        return slow | damped | (self.values.imag > 0.99 * np.pi * self.trial.rate_hz)

    @property
    def _drifts(self) -> Mask:
        """The slow poles that a random walk of the baseline could have made.

        Its power falls as 1 / f², too steeply for the residual's floor to follow. Below the
        strongest pole it is allowed for even where the residual, from which they took it, hides it.
        """
        drifts = (self.cycles >= FEWEST_CYCLES) & (self.cycles < DRIFT_BINS / 2)
        if drifts.any() and not self.spectrum.drifting:
            drifts &= self.cycles < self.cycles[self.shares.argmax()]
        if not drifts.any():
            return drifts
        power = step_power(self.residual)
        unique = self.projection.unique_energies / np.maximum(self.projection.energies, 1e-300)
        for at in np.flatnonzero(drifts):
            bins = max(int(_DRIFT_REACH * self.cycles[at]), _FEWEST_DRIFT_BINS)
            level = np.median(power[:, :bins], axis=1) / math.log(2)
            own = step_power(self.projection.part(np.array([at]))).sum(axis=1)
            drifts[at] = 2 * unique[at] @ (own / level) < chance_level(len(level), DRIFT_BINS)
        return np.asarray(drifts)

    @cached_property
    def hum(self) -> Mask:
        """At a multiple of the mains frequency, which holds to 0.4 %, and not dying out."""
        multiples = self.values.imag[:, None] / (2 * np.pi * np.array(_MAINS_HZ))
        in_tune = (np.abs(multiples - np.rint(multiples)) < 0.004 * multiples).any(axis=1)
        # A decay rate is known to about √(12 / χ²) over the window.
        chi_squared = self.significance * chance_level(*self.trial.measured.shape)
        doubt = np.sqrt(12 / np.maximum(chi_squared, 1e-9))
        steady = np.abs(self.values.real) * self.trial.duration_s < np.minimum(0.02 + 4 * doubt, 1)
        return np.asarray(in_tune & steady & (multiples[:, 0] < 9))

    @cached_property
    def start_misfits(self) -> Mask:
        """Short-lived poles on top of a stronger, changing mode, which they would only distort."""
        misfits = np.zeros(len(self.values), dtype=bool)
        for motion in (motion for motion in self.nonlinear if not motion.law.constant):
            covers = (
                np.abs(self.values.imag - np.clip(self.values.imag, *motion.band)) < self.widths
            )
            weaker = self.projection.energies @ self.weights < motion.energy @ self.weights
            misfits |= covers & weaker & (self.widths > _SHORT_LIVED * motion.width)
        return misfits

    @cached_property
    def doubtful_wander(self) -> Mask:
        """Wander that swings beside the main mode, and may as well be that mode's change."""
        swings = (
            self.wander & (self.cycles > 1) & (-self.values.real < _MOST_DAMPING * abs(self.values))
        )
        if not (swings.any() and self.motions):
            return np.zeros_like(swings)
        main = self.motions[self.mode_shares.argmax()]
        near = np.abs(self.values.imag - main.pole.imag) < OVERLAP * (self.widths + main.width)
        return np.asarray(swings & near & (self.shares < self.mode_shares.max()))

    @cached_property
    def modes(self) -> Indices:
        """Which constant poles are modes, by rising frequency."""
        order = np.argsort(np.abs(self.values))
        return order[~(self.wander | self.hum)[order]]

    @cached_property
    def nonlinear(self) -> list[Motion]:
        pairs = zip(
            self.projection.signals.nonlinear, self.projection.nonlinear_amplitudes, strict=True
        )
        return [Motion(waveform, amplitudes, self.trial) for waveform, amplitudes in pairs]

    @cached_property
    def motions(self) -> list[Motion]:
        """All the modes, by rising frequency. Under an input, the free part of each."""
        motions = self.as_motions(self.modes) + self.nonlinear
        return sorted(motions, key=lambda motion: abs(motion.pole))

    def as_motions(self, indices: Indices) -> list[Motion]:
        """Some of the constant poles."""
        laws = map(AmplitudeLaw.of_pole, self.values[indices])
        amplitudes = self.projection.amplitudes[:, indices, :1].swapaxes(0, 1)
        pairs = zip(laws, amplitudes, strict=True)
        return [Motion(Waveform(law), own, self.trial) for law, own in pairs]

    @cached_property
    def mode_shares(self) -> Floats:
        """Each of the `motions`' part of the weighted energy."""
        return self._of_motions(self.projection.energies)

    @property
    def mode_worth(self) -> Floats:
        """As `mode_shares`, but of a constant pole only what no other pole could explain."""
        return self._of_motions(self.projection.unique_energies)

    @property
    def net_shares(self) -> Floats:
        """As `mode_shares`, but without what a constant pole cancels of the others."""
        net = self._of_motions(self.projection.net_energies)
        return np.clip(net, self.mode_worth, self.mode_shares)

    def _of_motions(self, energies: Floats) -> Floats:
        """Parts of the whole: of the constant poles' `energies`, and a nonlinear mode's own."""
        constant = dict(zip(self.values.tolist(), energies, strict=True))
        each = [constant.get(motion.pole, motion.energy) @ self.weights for motion in self.motions]
        return np.asarray(each / (self.projection.signals.energy @ self.weights))

    @cached_property
    def _cancelled(self) -> Mask:
        """Poles that follow a burst only together, each being far larger than their sum."""
        if self.trial.loads or self.shares.max(initial=0.0) < CANCELLING:
            return np.zeros(len(self.values), dtype=bool)
        unique, own = self.projection.unique_energies, self.projection.energies
        return np.asarray(unique @ self.weights < _UNCANCELLED * own @ self.weights)

    @cached_property
    def mode_significance(self) -> Floats:
        """Of each of the `motions`, as `significance` is of the constant poles."""
        chance = chance_level(*self.trial.measured.shape)
        known = dict(zip(self.values.tolist(), self.significance, strict=True))
        for motion in self.nonlinear:
            known[motion.pole] = (
                motion.energy / self.spectrum.noise_at(motion.pole)
            ).sum() / chance
        return np.array([known[motion.pole] for motion in self.motions])

    def without(self, unwanted: Mask) -> Trial:
        """The trial less what some of the constant poles add to its straight lines.

        Slow poles may hold a steep line, which the baseline cancels.
        """
        if not unwanted.any():
            return self.trial
        part = self.projection.part(np.flatnonzero(unwanted))
        part -= self.projection.signals.lines_of(part) @ self.trial.ramps
        return replace(self.trial, measured=self.trial.measured - part)

    @cached_property
    def baselines(self) -> Floats:
        """Each channel's offset and drift, with the hum's and wander's, shape (channels, 2)."""
        baselines, slow = self.projection.baselines, np.flatnonzero(self.hum | self.wander)
        if not len(slow):
            return baselines
        return baselines + self.projection.signals.lines_of(self.projection.part(slow))

    def part_of_modes(self, indices: Indices) -> Floats:
        """The samples that some of the `motions` contribute."""
        chosen = [self.motions[at] for at in indices]
        linear = np.flatnonzero(np.isin(self.values, [motion.pole for motion in chosen]))
        nonlinear = (motion.samples() for motion in chosen if motion in self.nonlinear)
        return sum(nonlinear, self.projection.part(linear))

    def filled_in(self) -> Trial:
        """The trial with the fitted values in place of its missing samples."""
        assert self.trial.missing is not None
        return replace(
            self.trial, measured=self.trial.measured - self.residual * self.trial.missing
        )

    def with_motions(self, motions: Sequence[Motion], dropped: Mask | bool = False) -> "Poles":
        """Fitted again with these modes, and the hum and wander that is not `dropped`.

        The constant poles stay within their own widths.
        """
        linear = [motion.pole for motion in motions if motion.waveform.linear]
        poles = np.append(linear, self.values[(self.hum | self.wander) > dropped]).astype(complex)
        signals = Signals(self.trial, tuple(m.waveform for m in motions if not m.waveform.linear))
        reach = np.maximum(-poles.real, np.pi / self.trial.duration_s)
        return Poles(refine(signals, poles, self.weights, reach), self.expected)

    @cached_property
    def widths(self) -> Floats:
        """Each pole's half-power half-width in 1/s, or the window's own where that is wider."""
        return np.maximum(np.abs(self.values.real), np.pi / self.trial.duration_s)

    def neighbours(self, pole: complex) -> Mask:
        """Which poles are so near to this one that they may be one mode, changing as it dies."""
        reach = _NEIGHBOURHOOD * np.maximum(self.values.imag, pole.imag)
        gaps = np.abs(self.values.imag - pole.imag)
        return np.asarray(gaps < np.maximum(reach, 4 * np.pi / self.trial.duration_s))

    def refitted(self, poles: Complexes, reach: Floats | None = None) -> "Poles":
        reach = np.full(len(poles), np.inf) if reach is None else reach
        return Poles(refine(self.projection.signals, poles, self.weights, reach), self.expected)
