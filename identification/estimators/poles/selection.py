"""How many modes there are: poles are proposed, refined, and kept only if they earn their place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identification.arrays import Complexes, Floats, Indices, Mask
from identification.estimators.poles.hankel import hankel_poles
from identification.estimators.poles.projection import Projection, Signals, refine
from identification.estimators.poles.spectrum import Spectrum, chance_level
from identification.models.modal import MOST_MODES
from identification.models.trial import Trial

FEWEST_CYCLES = 2.0
_MOST_DAMPING = 0.6
_MAINS_HZ = (50.0, 60.0)
_MOST_ROUNDS = 8
_MOST_BARREN_ROUNDS = 3
_PROPOSALS_PER_ROUND = 6
# Within this part of its frequency, a second pole may be the same mode changing with amplitude.
_NEIGHBOURHOOD = 0.15
_CLEAR_IN_DOUBT = 10.0
_LONGEST_START = 2000


@dataclass(frozen=True, eq=False)
class Poles:
    """A set of poles fitted to a trial. Some are modes; others only soak up hum and wander."""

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
        return np.asarray((self.projection.worth / self.noise).sum(axis=1) / chance)

    @cached_property
    def shares(self) -> Floats:
        """Each pole's part of the weighted energy."""
        return (
            self.projection.energies
            @ self.weights
            / (self.projection.signals.energy @ self.weights)
        )

    @cached_property
    def likeness(self) -> Floats:
        """The modal assurance criterion of each pair of poles: 1 for one shape."""
        shapes = self.projection.amplitudes.sum(axis=2).T * np.sqrt(self.weights)
        shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
        return np.asarray(np.abs(shapes @ shapes.conj().T) ** 2)

    @cached_property
    def cycles(self) -> Floats:
        return self.values.imag * self.trial.duration_s / (2 * np.pi)

    @cached_property
    def wander(self) -> Mask:
        """Too slow or too damped to be called a vibration."""
        damped = -self.values.real > _MOST_DAMPING * abs(self.values)
        slow = self.cycles < FEWEST_CYCLES
        if (~(slow | damped)).sum() < (self.expected or 0):
            slow &= (self.cycles < 0.5) | (self.shares < 0.05)
        return slow | damped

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
    def modes(self) -> Indices:
        """Which poles are modes, by rising frequency."""
        order = np.argsort(np.abs(self.values))
        return order[~(self.wander | self.hum)[order]]

    def refitted(self, poles: Complexes) -> "Poles":
        return Poles(refine(self.projection.signals, poles, self.weights), self.expected)


def find_poles(trial: Trial, count: int | None = None, expected: int | None = None) -> Poles:
    """The poles of an evenly sampled trial.

    `count` fixes the number of modes. `expected` is how many the structure is known to have,
    which lets two that the data barely part stand as two.
    """
    signals = Signals.of(trial)
    bare = Spectrum(signals.samples, trial.rate_hz, signals.energy / trial.steps)
    peaks = bare.peaks(lasting=True)[:MOST_MODES]
    highest = max((pole.imag for pole in peaks), default=0.5 * np.pi * trial.rate_hz)
    first = hankel_poles(trial, signals.samples, bare.broadband, highest, expected or len(peaks))
    room = min(MOST_MODES, (trial.steps - 4) // (6 + 2 * len(trial.loads)))
    tried: list[complex] = []
    looked_early, barren = False, 0
    weights = trial.weights_or(1 / bare.broadband)
    found = _pruned(Poles(refine(signals, _plausible(first, trial)[:room], weights), expected))
    for _ in range(_MOST_ROUNDS):
        proposals = [pole for pole in found.spectrum.peaks() if not _tried(pole, tried)]
        tried += proposals[:_PROPOSALS_PER_ROUND]
        if (not proposals or barren == _MOST_BARREN_ROUNDS - 1) and not looked_early:
            proposals, looked_early = _short_lived(found) + proposals, True
        proposals = proposals[: min(_PROPOSALS_PER_ROUND, room - len(found.values))]
        if not proposals or barren == _MOST_BARREN_ROUNDS:
            break
        wider = _pruned(found.refitted(np.append(found.values, proposals)))
        barren = 0 if len(wider.values) > len(found.values) else barren + 1
        if found.weights @ (wider.projection.unexplained - found.projection.unexplained) < 0:
            looked_early &= len(wider.values) <= len(found.values)
            found = wider
    return _without_doubtful(found) if count is None else _with_count(found, count, room)


def _short_lived(found: Poles) -> list[complex]:
    """Poles for a residual that starts loud: heavily damped modes are too broad to be peaks."""
    trial, residual = found.trial, found.residual
    length = min(trial.steps // 8, _LONGEST_START)
    late = residual[:, trial.steps // 2 :]
    noise = np.maximum(np.vecdot(late, late) / late.shape[1], 1 / found.weights / trial.steps)
    early = residual[:, :length] / np.sqrt(noise)[:, None]
    if trial.loads or (early**2).sum() < 1.5 * early.size + chance_level(*residual.shape):
        return []
    excess = np.cumsum((np.abs(np.fft.rfft(early)) ** 2).mean(axis=0) / length - 1)
    highest = 2 * np.pi * trial.rate_hz / length * (np.argmax(excess > 0.9 * excess.max()) + 1)
    start = trial.first_part(min(4 * length / trial.steps, 1.0))
    poles = _plausible(hankel_poles(start, residual, noise, highest, found.expected or 1), trial)
    return [p for p in poles if np.abs(p - found.values).min(initial=np.inf) > 0.1 * abs(p)]


def _without_doubtful(found: Poles) -> Poles:
    """A record that is not quite linear has sidebands and echoes, which noise does not explain.

    So the more that the poles leave unexplained beside a mode's own worth, the clearer it must be.
    """
    worth = found.projection.worth @ found.weights
    doubt = np.minimum(found.misfit @ found.weights / np.maximum(worth, 1e-300), 1.0)
    ranked = found.modes[np.argsort(-found.significance[found.modes])][found.expected or 1 :]
    doubtful = ranked[found.significance[ranked] < _CLEAR_IN_DOUBT ** doubt[ranked]]
    return found.refitted(np.delete(found.values, doubtful)) if len(doubtful) else found


def _plausible(poles: Complexes, trial: Trial) -> Complexes:
    """Hankel poles that could be modes, the least damped first."""
    poles = poles[np.abs(poles.real) < 0.95 * np.abs(poles)]
    poles = poles[poles.real * trial.duration_s < 4]
    return poles[np.argsort(np.abs(poles.real) / np.abs(poles))]


def _tried(pole: complex, tried: list[complex]) -> bool:
    return any(abs(pole.imag - other.imag) < -4 * min(pole.real, other.real) for other in tried)


def _pruned(found: Poles) -> Poles:
    """Drop the poles that do not earn their place, a few at a time as they lean on each other."""
    while len(found.values):
        failing = (found.significance < 1) | _splits(found)
        if not failing.any():
            break
        dropped: list[int] = []
        for index in np.argsort(found.shares):
            pole = found.values[index]
            if failing[index] and not any(_overlap(pole, found.values[i], found) for i in dropped):
                dropped.append(index)
        found = found.refitted(np.delete(found.values, dropped))
    return found


def _reach(one: complex, other: complex, found: Poles) -> float:
    """How near, in rad/s, two poles must be to be neighbours."""
    return max(_NEIGHBOURHOOD * max(one.imag, other.imag), 4 * np.pi / found.trial.duration_s)


def _close(one: complex, other: complex, found: Poles) -> bool:
    return abs(one.imag - other.imag) < _reach(one, other, found)


def _overlap(one: complex, other: complex, found: Poles) -> bool:
    return _close(one, other, found) or abs(one.imag - other.imag) < -3 * (one + other).real


def _splits(found: Poles) -> Mask:
    """Which poles only describe how a stronger neighbour changes with amplitude.

    Two true modes explain their neighbourhood down to the noise, while a changing mode always
    leaves more behind. And two with one shape that never beat cannot be told from one.
    """
    splits = np.zeros(len(found.values), dtype=bool)
    spare = len(found.modes) <= (found.expected or 0)
    ranked = [index for index in np.argsort(-found.shares) if not found.hum[index]]
    for rank, weak in enumerate(ranked):
        for strong in ranked[:rank]:
            one, other = found.values[weak], found.values[strong]
            if not _close(one, other, found):
                continue
            gap, width = abs(one.imag - other.imag), abs(one.real) + abs(other.real)
            left = found.spectrum.excess_near((one + other) / 2, 1.5 * gap + width)
            untidy = 10 * left @ found.weights > found.projection.worth[weak] @ found.weights
            alike = found.likeness[weak, strong] > 0.9
            beating = gap > max(2 * width, 2 * np.pi / found.trial.duration_s)
            splits[weak] |= untidy or (alike and not beating and not spare)
    return splits


def _with_count(found: Poles, count: int, room: int) -> Poles:
    """Keep the strongest modes, or add the likeliest, until there are `count` if that can be."""
    if len(found.modes) > count:
        weakest = found.modes[np.argsort(-found.shares[found.modes])[count:]]
        return found.refitted(np.delete(found.values, weakest))
    tried: list[complex] = []
    while 0 < len(found.modes) < count and len(found.values) < room and len(tried) < 3 * count:
        peaks = found.spectrum.peaks(level=4.0 * len(found.weights))
        fresh = [pole for pole in peaks if not _tried(pole, tried)]
        if not fresh:
            break
        apart = [p for p in fresh if not any(_close(p, other, found) for other in found.values)]
        tried.append((apart or fresh)[0])
        wider = found.refitted(np.append(found.values, tried[-1]))
        if len(found.modes) < len(wider.modes) <= count:
            found = wider
    return found
