"""Chooses, for one band, how many modes it holds and how rich their laws are."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identification.arrays import Complexes, Floats
from identification.modal.close_modes import SIMILAR_SHAPE, beating, in_series
from identification.modal.criterion import MISFIT_PENALTY, Criterion, Likelihood, linear_columns
from identification.modal.envelope import Envelope, EnvelopeFit
from identification.modal.pole_set import ALIKE, mac_of
from identification.modal.tracking import (
    BLOCKS_PER_COEFFICIENT,
    CLEAR,
    LEAST_DECAY,
    MOST_DEGREE,
    most_degree,
    most_degrees,
)
from identification.models.amplitude_law import AmplitudeLaw

FIRST_COEFFICIENT = 13.0
"""The χ² that lets a law vary at all. Noise passes it once in 3,000 times."""
_FURTHER_COEFFICIENT = 4.0
MOST_AMBIENT = 0.3
"""The part of a band's energy that steady forcing may account for at no such penalty."""
_NEIGHBOURHOOD = 20.0
"""In decay rates."""
_MOST_MODES = 6
"""In one band."""

_APART = 0.01
"""Two motions with less than this squared correlation in time do not overlap."""
_SIDEBAND = 0.05
"""Beside a changing mode, what overlaps it with less than this part of its energy is its misfit."""
_MOST_DEGREE_OF_NEIGHBOURS = 2
"""Modes that overlap could mimic anything with richer laws."""


@dataclass(frozen=True, eq=False)
class Choice:
    """One way to explain a band."""

    fit: EnvelopeFit
    criterion: Criterion
    mode_penalty: float
    """The χ² that a further mode must be worth."""

    @cached_property
    def columns(self) -> Complexes:
        """The slopes by all that is free in it, shape (unknowns, shapes, blocks)."""
        return np.concatenate([self._linear, *map(self.fit.slopes, range(len(self.fit.laws)))])

    @cached_property
    def _linear(self) -> Complexes:
        """The amplitudes, and a drift of the main mode's shape, as from clocks that run apart."""
        fit, shapes = self.fit, len(self.fit.residual)
        drift = linear_columns([fit.functions[fit.energies.argmax()] * fit.envelope.time_s], shapes)
        across = np.arange(2 * shapes) % shapes > 0
        return np.concatenate([linear_columns(fit.functions, shapes), drift[across]])

    @cached_property
    def likelihood(self) -> Likelihood:
        if not self.fit.plausible:
            return Likelihood(math.inf, math.inf, 0.0, steady=False)
        return self.criterion.nested(self.fit.residual, self.columns, len(self.columns))[0]

    @cached_property
    def score(self) -> float:
        """The deviance and the penalties. The lowest wins."""
        laws = sum(_penalty(degree) for law in self.fit.laws for degree in law.degrees)
        modes = self.mode_penalty * (len(self.fit.laws) - 1)
        penalty = self._small_sample * (laws + modes)
        ambient = MOST_AMBIENT * (self.likelihood.steady and self.likelihood.forcing > 0)
        return (
            self.likelihood.deviance + penalty + MISFIT_PENALTY * max(self.unexplained - ambient, 0)
        )

    @cached_property
    def unexplained(self) -> float:
        """The part of the band's energy that it leaves, white noise apart."""
        return self.fit.envelope.unexplained(self.fit.residual) if self.fit.plausible else 1.0

    @property
    def _small_sample(self) -> float:
        """Few blocks show their noise poorly, which raises every penalty as in an F test."""
        size = 2 * self.fit.residual.size
        return size / max(size - 2 * len(self.fit.laws) * (1 + len(self.fit.residual)), 1)

    @property
    def leaves_white_noise(self) -> bool:
        """At about the level that the spectrum shows, over enough blocks to tell."""
        noise, blocks = self.likelihood, self.fit.residual.shape[1]
        return not noise.forcing and noise.white < 2 and blocks > 10 * BLOCKS_PER_COEFFICIENT

    @property
    def changing(self) -> bool:
        return not all(law.constant for law in self.fit.laws)

    @cached_property
    def _overlaps(self) -> Floats:
        """Of each pair of motions in time, with zeros on the diagonal."""
        units = self.fit.functions / np.linalg.norm(self.fit.functions, axis=1, keepdims=True)
        return np.asarray(np.abs(units @ units.conj().T) ** 2 - np.eye(len(units)))

    @cached_property
    def resolved(self) -> bool:
        """Whether its modes can be told from fewer modes with richer laws.

        Two with one shape must beat, unless as constant poles they leave only white noise.
        """
        fit = self.fit
        if not fit.plausible or self._overlaps.max() > ALIKE:
            return False
        rich = np.array([max(law.degrees) for law in fit.laws]) > _MOST_DEGREE_OF_NEIGHBOURS
        faint = fit.energies < _SIDEBAND * fit.energies.max()
        poles = fit.mean_poles
        # What hardly decays beside a mode that does is more likely its random forcing.
        steady = -poles.real < -poles.real[fit.energies.argmax()] / 5
        doubtful = (rich | faint) if self.changing else faint & steady
        doubtful &= ~(faint & self.changing & self.leaves_white_noise)
        alike = mac_of(fit.amplitudes.T) > SIMILAR_SHAPE
        # A mode's misfit has that mode's shape.
        beside = (alike & (self._overlaps > _APART)).any(axis=1)
        if (doubtful & beside | faint & (poles.real > 0)).any():
            return False
        alike = np.triu(alike, 1)
        if self.leaves_white_noise and not self.changing:
            return not (alike & in_series(poles)).any()
        return not (alike & ~beating(poles, fit.envelope.time_s[-1])).any()

    @property
    def rank(self) -> float:
        return self.score if self.resolved else math.inf

    def with_laws(self, laws: Sequence[AmplitudeLaw]) -> "Choice":
        return replace(self, fit=EnvelopeFit(self.fit.envelope, tuple(laws)).refitted())

    def with_constant_poles(self) -> "Choice":
        if not self.changing:
            return self
        return self.with_laws([*map(AmplitudeLaw.of_pole, self.fit.mean_poles)])

    def with_best_degrees(self) -> "Choice":
        """Each law made richer or plainer, for as long as that lowers the score."""
        best = self
        for _ in range(3 * self.fit.plausible):
            before = best
            for mode in np.argsort(-best.fit.energies).tolist():
                for law in best._other_laws(mode):
                    laws = [*best.fit.laws[:mode], law, *best.fit.laws[mode + 1 :]]
                    best = min(best, best.with_laws(laws), key=lambda choice: choice.score)
            if best is before:
                break
        return best

    def _other_laws(self, mode: int) -> list[AmplitudeLaw]:
        """With the degrees that the linearised fit favours; where much is left, the highest too."""
        fit, own = self.fit, self.fit.laws[mode]
        amplitude = np.exp(fit.exponents[mode].real)
        size = float(np.linalg.norm(fit.amplitudes[:, mode]))
        clear = int((size * amplitude > CLEAR * math.sqrt(self.likelihood.white)).sum())
        last = max(clear - 1, 0)
        most = most_degree(clear, fit.exponents[mode, last].imag)
        if self._overlaps[mode].max() > _APART:
            most = min(most, _MOST_DEGREE_OF_NEIGHBOURS)
        if most < 1 or amplitude[last] > 1 - LEAST_DECAY:
            return []
        law = own.over(amplitude[last], 1.0)
        most_decay, most = most_degrees(law, fit.envelope.time_s, most)
        decay, frequency = np.split(fit.slopes(mode, law.with_degrees(MOST_DEGREE, MOST_DEGREE)), 2)
        others = [fit.slopes(other) for other in range(len(fit.laws)) if other != mode]
        # A coefficient that is left out of the columns must be taken out of the fit too.
        residual = fit.residual + sum(
            np.tensordot(present[1:], slopes[1 : len(present)], 1)
            for present, slopes in ((law.decay, decay), (law.frequency, frequency))
        )
        fixed = np.concatenate([self._linear, *others])
        scores = self.criterion.crossed(
            residual, fixed, decay[: most_decay + 1], frequency[: most + 1]
        )
        penalties = self._small_sample * np.array([_penalty(degree) for degree in range(most + 1)])
        scores += penalties[: most_decay + 1, None] + penalties
        wanted = [divmod(int(scores.argmin()), most + 1)]
        if not own.constant and MISFIT_PENALTY * self.unexplained > 1:
            wanted.append((most_decay, most))
        richer = [law.with_degrees(*each) for each in dict.fromkeys(wanted) if each != own.degrees]
        if own.constant:
            return richer
        return [each.through(amplitude, own.poles(amplitude), amplitude) for each in richer]

    def without_a_mode(self) -> "Choice":
        """Without the mode that the others can best stand in for."""
        fit = self.fit
        gram = fit.functions @ fit.functions.conj().T * (1 + 1e-12 * np.eye(len(fit.laws)))
        unique = (np.abs(fit.amplitudes) ** 2).sum(axis=0) / np.linalg.inv(gram).diagonal().real
        return self.with_laws([law for mode, law in enumerate(fit.laws) if mode != unique.argmin()])

    def with_a_mode(self) -> "Choice":
        """With the constant pole that best matches the residual."""
        envelope, time_s = self.fit.envelope, self.fit.envelope.time_s
        mean = self.fit.mean_poles[self.fit.energies.argmax()]
        rates = max(-mean.real, 1 / time_s[-1]) * np.array([0.25, 1.0, 4.0])
        windows = np.exp(-rates[:, None] * time_s)
        windows /= np.linalg.norm(windows, axis=1, keepdims=True)
        residual = self.fit.residual * np.exp(1j * (envelope.carrier - mean.imag * time_s))
        power = (np.abs(np.fft.fft(residual[:, None] * windows, 4 * len(time_s))) ** 2).sum(axis=0)
        offsets = 2 * np.pi * np.fft.fftfreq(power.shape[1], time_s[1] - time_s[0])
        # A peak further off is no neighbour, and is found as any other.
        power[:, np.abs(offsets) > _NEIGHBOURHOOD * rates[1]] = 0.0
        rate, offset = np.unravel_index(power.argmax(), power.shape)
        pole = complex(-rates[rate], mean.imag + offsets[offset])
        return self.with_laws([*self.fit.laws, AmplitudeLaw.of_pole(pole)])


def _penalty(degree: int) -> float:
    return FIRST_COEFFICIENT + _FURTHER_COEFFICIENT * (degree - 1) if degree else 0.0


def choices(
    envelope: Envelope,
    known: Sequence[AmplitudeLaw],
    singles: Sequence[AmplitudeLaw],
    mode_penalty: float,
    may_change: bool,
) -> list[Choice]:
    """Ways to explain a band, best first; none if no single mode is plausible there.

    The search adds modes to the best of `singles`, and takes modes from `known`, the way so far.
    """
    fits = [fit for law in singles if (fit := EnvelopeFit(envelope, (law,))).plausible]
    if not fits:
        return []
    closest = min(fits, key=lambda fit: np.linalg.norm(fit.residual)).refitted()
    single = Choice(closest, Criterion(envelope, closest.exponents[0]), mode_penalty)
    if may_change:
        single = single.with_best_degrees()
    # Laws for several modes are dear, and can gain little where one mode leaves little.
    may_change &= MISFIT_PENALTY * single.unexplained > 1
    tried = [single, *_more_modes(single, may_change)]
    if len(known) > 1:
        present = replace(single, fit=EnvelopeFit(envelope, tuple(known)))
        tried += _fewer_modes(present, min(choice.rank for choice in tried), may_change)
    if len(known) > 2 and may_change and single.changing:
        tried += _with_neighbours(single, known)
    return sorted(tried, key=lambda choice: choice.rank)


def _with_neighbours(single: Choice, known: Sequence[AmplitudeLaw]) -> Iterator[Choice]:
    """One changing mode for the poles that stand for it, beside those that beat with it."""
    duration_s, law = single.fit.envelope.time_s[-1], single.fit.laws[0]
    poles = np.array([each.mean_pole(duration_s) for each in (law, *known)])
    others = [
        each for each, beat in zip(known, beating(poles, duration_s)[0, 1:], strict=True) if beat
    ]
    if 0 < len(others) < len(known) - 1:
        plain = law.with_degrees(*(min(d, _MOST_DEGREE_OF_NEIGHBOURS) for d in law.degrees))
        yield single.with_laws([plain, *others[: _MOST_MODES - 1]]).with_best_degrees()


def _more_modes(choice: Choice, may_change: bool) -> Iterator[Choice]:
    most = min(choice.fit.residual.shape[1] // (3 * BLOCKS_PER_COEFFICIENT) + 1, _MOST_MODES)
    while len(choice.fit.laws) < most:
        wider = choice.with_constant_poles().with_a_mode()
        yield wider
        if choice.changing and not choice.leaves_white_noise:
            wider = min(wider, choice.with_a_mode(), key=lambda one: one.rank)
        yield (wider := wider.with_best_degrees() if may_change and wider.resolved else wider)
        if wider.rank >= choice.score:
            return
        choice = wider


def _fewer_modes(choice: Choice, rival: float, may_change: bool) -> Iterator[Choice]:
    """For as long as it would beat the rival if all but one of its modes were idle."""
    while (count := len(choice.fit.laws)) > 1:
        if choice.score - choice.mode_penalty * (count - 1) > rival + choice.mode_penalty:
            return
        yield choice
        if may_change and count <= _MOST_MODES and choice.resolved:
            yield (choice := choice.with_best_degrees())
        if count == 2:
            return
        choice = choice.without_a_mode()
