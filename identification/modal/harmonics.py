"""Locks to a mode whatever its own phase explains as well as a further mode would."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from identification.arrays import Complexes
from identification.modal.criterion import MISFIT_PENALTY, Criterion, linear_columns
from identification.modal.envelope import Envelope, EnvelopeFit, pseudo_inverse
from identification.modal.pole_set import ALIKE, MOST_LOSS, OVERTONE
from identification.modal.remainder import Remainder
from identification.modal.spectrum import chance_level, chi_squared_bound
from identification.models.motion import Harmonic, Motion, Waveform

_HIGHEST = 7
_FIRST_OF_A_CONSTANT_MODE = 3
"""Only a sensor distorts a constant mode, and it makes no higher harmonic without one of these."""
_LARGEST_OF_A_CONSTANT_MODE = 0.6
"""As a part of its amplitude. Anything larger is a mode, however well in tune."""
_MOST_TERMS = 3
_FAINTEST = 1e-5
"""The least part of its mode's energy for which a harmonic is looked for."""


def with_harmonics(
    remainder: Remainder, parent: Motion, settled: Sequence[Motion], earlier: Collection[int]
) -> Motion:
    """The mode with its harmonics. They take the place of no motion that is `settled`.

    `earlier` are the multiples that it had before its laws were changed.
    """
    terms: list[Harmonic] = []
    absorbed: list[Motion] = []
    for multiple in range(2, _HIGHEST + 1):
        undistorted = parent.law.constant and not terms and multiple > _FIRST_OF_A_CONSTANT_MODE
        if undistorted or multiple * parent.band[0] > np.pi * remainder.trial.rate_hz:
            break
        taken = [parent, *settled, *absorbed]
        rivals = [m for m in remainder.motions if m not in taken and parent.gap_to(m, multiple) < 1]
        if parent.law.constant:
            largest = _LARGEST_OF_A_CONSTANT_MODE * np.abs(parent.amplitudes[:, 0]).max()
            rivals = [m for m in rivals if np.abs(m.amplitudes[:, 0]).max() < largest]
        if rivals and multiple > 3:
            # Odd harmonics fall with their order, and so do even ones. What rises is a mode.
            lower = tuple(term for term in terms if term.multiple == multiple - 2)
            functions = Waveform(parent.law, lower).functions(remainder.trial.time_s)[1:]
            most = max(remainder.explained(absorbed, functions), OVERTONE * remainder.share(parent))
            rivals = [m for m in rivals if remainder.share(m) < most]
        rivals.sort(key=remainder.share, reverse=True)
        worth_a_look = (
            rivals or multiple in earlier or _leaves_something(remainder, parent, multiple)
        )
        if worth_a_look and (envelope := remainder.envelope(parent, rivals, multiple)):
            locked, kept = _locked_terms(remainder, envelope, parent, multiple, rivals)
            terms += locked
            absorbed += rivals[kept:]
    if not terms:
        return parent
    waveform = replace(parent.waveform, harmonics=tuple(terms))
    return remainder.replace([parent, *absorbed], [waveform])[0]


def _leaves_something(remainder: Remainder, parent: Motion, multiple: int) -> bool:
    """A changing mode's harmonic may be too broad to have drawn a pole of its own."""
    if parent.law.constant:
        return False
    reach = multiple * (np.ptp(parent.band) / 2 + 3 * parent.width)
    left = remainder.spectrum.excess_near(multiple * sum(parent.band) / 2, reach)
    return bool((left - _FAINTEST * parent.energy) @ remainder.weights > 0)


def _locked_terms(
    remainder: Remainder,
    envelope: Envelope,
    parent: Motion,
    multiple: int,
    rivals: Sequence[Motion],
) -> tuple[list[Harmonic], int]:
    """The terms of one harmonic, and how many of the strongest rivals remain beside them."""
    psi, shapes = parent.law.exponent(envelope.time_s), len(envelope.values)
    # A harmonic lives at the start, where the snap may have left the noise louder.
    floor = remainder.spectrum.floor_at(multiple * parent.pole.imag)
    early = float((remainder.spectrum.noise_at(multiple * parent.pole) / floor).max())
    faintest = _FAINTEST * float((parent.energy / floor).sum()) / 10
    envelope = replace(envelope, noise=max(envelope.noise, 4 * early, faintest))
    candidates = [Harmonic(multiple, p) for p in (float(multiple), 1.0, multiple + 2.0, 0.5)]
    criterion = Criterion(envelope, candidates[0].exponent(psi))
    mode_penalty = chance_level(shapes, remainder.trial.steps)
    options = []
    for kept in sorted({0, min(1, len(rivals)), len(rivals)}):
        functions, fixed = (
            np.empty((0, len(psi)), complex),
            np.empty((0, shapes, len(psi)), complex),
        )
        if kept:
            free = EnvelopeFit(envelope, tuple(motion.law for motion in rivals[:kept]))
            functions = free.functions
            fixed = np.concatenate(
                [linear_columns(functions, shapes), *map(free.slopes, range(kept))]
            )
        terms = _best_first(envelope, functions, candidates, psi)
        locked = [envelope.functions(term.exponent(psi)) for term in terms]
        columns = np.concatenate([fixed, linear_columns(locked, shapes)])
        found = criterion.nested(envelope.values, columns, len(fixed))[:: 2 * shapes]
        # A term that a remaining mode could mimic would only distort that mode.
        apart = [_overlap(term, functions) < ALIKE for term in locked]
        for count in range(kept < len(rivals), [*apart, False].index(False) + 1):
            penalty = chi_squared_bound(2 * shapes) * count + mode_penalty * kept
            left = envelope.unexplained(_left(envelope, np.array([*functions, *locked[:count]])))
            options.append(
                (found[count].deviance + penalty + MISFIT_PENALTY * left, terms[:count], kept)
            )
    ranked = (option[1:] for option in sorted(options, key=lambda option: option[0]))
    return next(each for each in ranked if _explains(remainder, parent, rivals, *each))


def _explains(
    remainder: Remainder, parent: Motion, rivals: Sequence[Motion], terms: list[Harmonic], kept: int
) -> bool:
    """Judged on the samples: between its blocks, a harmonic may sweep far from its rivals."""
    if kept == len(rivals):
        return True
    time_s = remainder.trial.time_s
    functions = [Waveform(parent.law, tuple(terms)).functions(time_s)[1:]]
    functions += [motion.waveform.functions(time_s) for motion in rivals[:kept]]
    return remainder.loss(rivals, np.vstack(functions)) < MOST_LOSS


def _left(envelope: Envelope, functions: Complexes) -> Complexes:
    """What some functions leave of the envelope."""
    values = envelope.values
    return values - values @ pseudo_inverse(functions) @ functions if len(functions) else values


def _overlap(term: Complexes, functions: Complexes) -> float:
    """The part of a term's energy that some functions can explain."""
    explained = term @ pseudo_inverse(functions) @ functions
    return float(np.linalg.norm(explained) / np.linalg.norm(term)) ** 2


def _best_first(
    envelope: Envelope, functions: Complexes, candidates: Sequence[Harmonic], psi: Complexes
) -> list[Harmonic]:
    """The terms, each explaining most of what `functions` and those before it leave."""
    terms, spare = [], list(candidates)
    for _ in range(_MOST_TERMS):
        wider = [np.vstack([functions, envelope.functions(term.exponent(psi))]) for term in spare]
        best = int(np.argmin([np.linalg.norm(_left(envelope, each)) for each in wider]))
        functions = wider[best]
        terms.append(spare.pop(best))
    return terms
