"""Finds constant poles until the residual shows no more, each worth more than chance."""

import numpy as np

from identification.arrays import Complexes, Mask
from identification.modal.hankel import hankel_poles
from identification.modal.pole_set import OVERLAP, Poles
from identification.modal.projection import Signals, refine
from identification.modal.spectrum import Spectrum, chance_level
from identification.models.trial import Trial

_MOST_POLES = 40
_MOST_ROUNDS = 5
_PROPOSALS_PER_ROUND = 10
_CROWD_WIDTHS = 3
_LONGEST_START = 2000
_BROAD = 0.01
"""The damping ratio above which poles may overlap too much to be found one at a time."""


def _room(trial: Trial) -> int:
    return min(_MOST_POLES, (trial.steps - 4) // (6 + 2 * len(trial.loads)))


def first_poles(trial: Trial, expected: int | None) -> Poles:
    """From a Hankel matrix. `expected` is how many modes the structure is known to have."""
    signals = Signals(trial)
    bare = Spectrum(signals.samples, trial.rate_hz, signals.energy / trial.steps)
    peaks = bare.peaks()[:_MOST_POLES]
    highest = max((pole.imag for pole in peaks), default=0.5 * np.pi * trial.rate_hz)
    rough = hankel_poles(trial, signals.samples, bare.broadband, highest, expected or len(peaks))
    rough = _plausible(rough, trial)[: _room(trial)]
    weights = trial.weights_or(1 / bare.broadband)
    return significant(
        Poles(refine(signals, rough, weights, np.full(len(rough), np.inf)), expected)
    )


def down_to_noise(found: Poles) -> Poles:
    """Add poles where the residual still shows something, for as long as that pays."""
    tried: list[complex] = []
    room, looks_left = _room(found.trial) - len(found.nonlinear), 1 if found.nonlinear else 2
    for _ in range(_MOST_ROUNDS):
        fresh = [pole for pole in found.spectrum.peaks() if not _tried(pole, tried)]
        proposals = _uncrowded(fresh, found)[:_PROPOSALS_PER_ROUND]
        tried += proposals
        poles = np.append(found.values, proposals)
        if not proposals and looks_left:
            poles, looks_left = _with_short_lived(found), looks_left - 1
        if np.array_equal(poles[:room], found.values):
            break
        wider = significant(found.refitted(poles[:room]))
        if found.weights @ (wider.projection.unexplained - found.projection.unexplained) < 0:
            found = wider
    return found


def with_likeliest(found: Poles, count: int) -> Poles:
    """With the residual's highest peaks as further modes, until there are `count`, if possible."""
    tried: list[complex] = []
    room = _room(found.trial)
    while 0 < len(found.motions) < count and len(found.values) < room and len(tried) < 3 * count:
        peaks = found.spectrum.peaks(level=4.0 * len(found.weights))
        fresh = [pole for pole in peaks if not _tried(pole, tried)]
        if not fresh:
            break
        apart = [pole for pole in fresh if not found.neighbours(pole).any()]
        tried.append((apart or fresh)[0])
        reach = np.append(found.widths, -4 * tried[-1].real)
        wider = found.refitted(np.append(found.values, tried[-1]), reach)
        if len(found.motions) < len(wider.motions) <= count:
            found = wider
    return found


def _uncrowded(proposals: list[complex], found: Poles) -> list[complex]:
    """One for each neighbourhood, and none where two already overlap."""
    kept: list[complex] = []
    for pole in proposals:
        near = found.neighbours(pole)
        taken = near.any() and any((found.neighbours(other) & near).any() for other in kept)
        gaps = np.abs(found.values.imag - pole.imag)
        if not taken and (near & (gaps < _CROWD_WIDTHS * found.widths)).sum() < 2:
            kept.append(pole)
    return kept


def _with_short_lived(found: Poles) -> Complexes:
    """The poles, and more if the residual starts loud: damped modes are too broad to be peaks."""
    trial, residual = found.trial, found.residual
    length = min(trial.steps // 8, _LONGEST_START)
    late = residual[:, trial.steps // 2 :]
    noise = np.maximum(np.vecdot(late, late) / late.shape[1], 1 / found.weights / trial.steps)
    early = residual[:, :length] / np.sqrt(noise)[:, None]
    if trial.loads or (early**2).sum() < 1.5 * early.size + chance_level(*residual.shape):
        return found.values
    excess = np.cumsum((np.abs(np.fft.rfft(early)) ** 2).mean(axis=0) / length - 1)
    highest = 2 * np.pi * trial.rate_hz / length * (np.argmax(excess > 0.9 * excess.max()) + 1)
    # Poles that are about as broad as they are far apart can only be found all together.
    broad = np.flatnonzero(found.values.real < -_BROAD * np.abs(found.values))
    highest = max(highest, found.values.imag[broad].max(initial=0.0))
    start = trial.first_part(min(4 * length / trial.steps, 1.0))
    signals = residual + found.projection.part(broad)
    rough = hankel_poles(start, signals, noise, highest, max(found.expected or 0, len(broad) + 2))
    rough = _plausible(rough, trial)
    distances = np.abs(found.values[:, None] - rough)
    found_again = distances.min(axis=1, initial=np.inf) < 2 * found.widths
    return np.append(found.values[~found_again], rough)


def _plausible(poles: Complexes, trial: Trial) -> Complexes:
    """Hankel poles that could be modes, the least damped first."""
    poles = poles[np.abs(poles.real) < 0.95 * np.abs(poles)]
    poles = poles[poles.real * trial.duration_s < 4]
    return poles[np.argsort(np.abs(poles.real) / np.abs(poles))]


def _tried(pole: complex, tried: list[complex]) -> bool:
    return any(abs(pole.imag - other.imag) < -4 * min(pole.real, other.real) for other in tried)


def significant(found: Poles) -> Poles:
    """Without the poles that noise could have made, or the start of a changing mode."""
    while (faint := (found.significance < 1) | found.start_misfits).any():
        found = without(found, faint)
    return found


def without(found: Poles, unwanted: Mask) -> Poles:
    """Drop poles, but only the weakest of any that overlap.

    Those that overlap a dropped one may take its place. The rest stay within their own width,
    or a weak mode's pole would move to explain what a strong mode has left.
    """
    dropped, freed = np.zeros((2, len(unwanted)), dtype=bool)
    reach = found.widths / 2
    for index in np.argsort(found.shares):
        if unwanted[index] and not freed[index]:
            pole, dropped[index] = found.values[index], True
            gaps = np.abs(found.values - pole)
            freed |= found.neighbours(pole) | (
                gaps < OVERLAP * (found.widths + found.widths[index])
            )
            successors = found.neighbours(pole) & (found.shares > found.shares[index] / 10)
            reach = np.where(successors, reach + gaps, reach)
    return found.refitted(found.values[~dropped], reach[~dropped])
