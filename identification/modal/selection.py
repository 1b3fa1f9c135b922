"""How many modes there are.

First poles are proposed and refined until only noise is left. A real mode, whose frequency and
damping change as it dies, takes several. Then each such group is merged into one, and what is
doubtful beside the misfit that this leaves is dropped.
"""

import numpy as np

from identification.arrays import Complexes, Floats, Mask
from identification.modal.hankel import hankel_poles
from identification.modal.pole_set import Poles
from identification.modal.projection import Signals, refine
from identification.modal.spectrum import Spectrum, chance_level
from identification.models.modal import MOST_MODES
from identification.models.trial import Trial

_MOST_ROUNDS = 5
_PROPOSALS_PER_ROUND = 8
_CROWD_WIDTHS = 3
_LONGEST_START = 2000
# A mode no larger than the misfit must be this many times clearer than one among pure noise.
_CLEAR_IN_DOUBT = 10.0
# At this damping a pole is broad enough to pass for any misfit of its own size.
_BROAD = 0.1


def find_poles(trial: Trial, count: int | None = None, expected: int | None = None) -> Poles:
    """The poles of an evenly sampled trial.

    `count` fixes the number of modes. `expected` is how many the structure is known to have,
    which lets two that the data barely part stand as two.
    """
    room = min(MOST_MODES, (trial.steps - 4) // (6 + 2 * len(trial.loads)))
    found = _down_to_noise(_first_poles(trial, expected, room), room)
    if found.misfit.any() or len(found.modes) > (expected or 0):
        found = _believable(found)
    return found if count is None else _with_count(found, count, room)


def _believable(found: Poles) -> Poles:
    noise = found.projection.unexplained * (1 + 6 / np.sqrt(found.trial.steps))
    tethered = False
    while True:
        unwanted = splits if (splits := _splits(found)).any() else _doubtful(found, noise)
        if unwanted.any():
            found, tethered = _without(found, unwanted), True
        elif tethered:
            # A pole that is no mode of its own now drifts to the nearest strong one.
            found, tethered = found.refitted(found.values), False
        else:
            return found


def _first_poles(trial: Trial, expected: int | None, room: int) -> Poles:
    signals = Signals.of(trial)
    bare = Spectrum(signals.samples, trial.rate_hz, signals.energy / trial.steps)
    peaks = bare.peaks()[:MOST_MODES]
    highest = max((pole.imag for pole in peaks), default=0.5 * np.pi * trial.rate_hz)
    rough = hankel_poles(trial, signals.samples, bare.broadband, highest, expected or len(peaks))
    rough = _plausible(rough, trial)[:room]
    weights = trial.weights_or(1 / bare.broadband)
    return _significant(
        Poles(refine(signals, rough, weights, np.full(len(rough), np.inf)), expected)
    )


def _down_to_noise(found: Poles, room: int) -> Poles:
    """Add poles where the residual still shows something, for as long as that pays."""
    tried: list[complex] = []
    looks_left = 2
    for _ in range(_MOST_ROUNDS):
        fresh = [pole for pole in found.spectrum.peaks() if not _tried(pole, tried)]
        proposals = _uncrowded(fresh, found)[:_PROPOSALS_PER_ROUND]
        tried += proposals
        poles = np.append(found.values, proposals)
        # A mode that changes starts loud too, and that is no reason to look further.
        if not proposals and looks_left and (_incomplete(found) or not _splits(found).any()):
            poles, looks_left = _with_short_lived(found), looks_left - 1
        if np.array_equal(poles[:room], found.values):
            break
        wider = _significant(found.refitted(poles[:room]))
        if found.weights @ (wider.projection.unexplained - found.projection.unexplained) < 0:
            found, before = wider, found
            if _chasing_misfit(before, found):
                break
    return found


def _chasing_misfit(before: Poles, after: Poles) -> bool:
    """Whether a round found only what is small beside the change of the modes with amplitude."""
    splits = _splits(after)
    if not splits.any() or _incomplete(after):
        return False
    worth = after.projection.worth @ after.weights
    new = np.array([not before.neighbours(pole).any() for pole in after.values])
    return bool(worth[new & ~splits].sum() < worth[splits].sum() / _CLEAR_IN_DOUBT)


def _incomplete(found: Poles) -> bool:
    return len(found.modes) < (found.expected or 0)


def _uncrowded(proposals: list[complex], found: Poles) -> list[complex]:
    """One for each neighbourhood, and none where there are already enough to be merged."""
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
    broad = np.flatnonzero(found.values.real < -_BROAD / 10 * np.abs(found.values))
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


def _significant(found: Poles) -> Poles:
    while (faint := found.significance < 1).any():
        found = _without(found, faint)
    return found


def _without(found: Poles, unwanted: Mask) -> Poles:
    """Drop poles, but only the weakest of any that lean on each other.

    Those that overlap a dropped one may take its place. The rest stay within their own width,
    lest a weak mode's pole go off to explain what a strong mode has left.
    """
    dropped, freed = np.zeros((2, len(unwanted)), dtype=bool)
    reach = found.widths / 2
    for index in np.argsort(found.shares):
        if unwanted[index] and not freed[index]:
            pole, dropped[index] = found.values[index], True
            gaps = np.abs(found.values - pole)
            freed |= found.neighbours(pole) | (gaps < 3 * (found.widths + found.widths[index]))
            heirs = found.neighbours(pole) & (found.shares > found.shares[index] / 10)
            reach = np.where(heirs, reach + gaps, reach)
    return found.refitted(found.values[~dropped], reach[~dropped])


def _splits(found: Poles) -> Mask:
    """Which poles only describe how a stronger neighbour changes with amplitude.

    Two true modes explain their neighbourhood down to the noise, while a changing mode always
    leaves more behind. And two with one shape that never beat cannot be told from one.
    """
    splits = np.zeros(len(found.values), dtype=bool)
    spare = len(found.modes) <= (found.expected or 0)
    for weak in np.flatnonzero(~found.hum):
        one = found.values[weak]
        stronger = found.neighbours(one) & (found.shares > found.shares[weak]) & ~found.hum
        for strong in np.flatnonzero(stronger):
            other = found.values[strong]
            gap, width = abs(one.imag - other.imag), abs(one.real) + abs(other.real)
            left = found.spectrum.excess_near((one + other) / 2, 1.5 * gap + width)
            untidy = 10 * left @ found.weights > found.projection.worth[weak] @ found.weights
            alike = found.likeness[weak, strong] > 0.9
            beating = gap > max(2 * width, 2 * np.pi / found.trial.duration_s)
            splits[weak] |= untidy or (alike and not beating and not spare)
    return splits


def _doubtful(found: Poles, noise: Floats) -> Mask:
    """A record that is not quite linear has sidebands and echoes, which noise does not explain.

    So the more that the poles leave unexplained beside a pole's own worth, the clearer and the
    narrower it must be. `noise` is the most of each channel's energy that can be noise.
    """
    worth = np.maximum(found.projection.worth @ found.weights, 1e-300)
    misfit = np.maximum(found.misfit, found.projection.unexplained - noise)
    doubt: Floats = misfit @ found.weights / worth
    ratios = found.values.real / np.abs(found.values)
    # No real noise is as well behaved as the chance level assumes, so minor and broad modes
    # need a margin even where there is no misfit.
    caution = np.max([doubt, 0.5 * (found.shares < 0.01), np.abs(ratios) / (2 * _BROAD)], axis=0)
    doubtful = found.significance < _CLEAR_IN_DOUBT ** np.minimum(caution, 1.0)
    if len(found.modes):
        surest = found.modes[np.argsort(-found.significance[found.modes])][: found.expected or 1]
        drift = np.abs(found.values) < np.abs(found.values[found.modes[0]]) / 2
        doubtful |= ((ratios / _BROAD) ** 2 * doubt > 1) & ~drift
        doubtful[surest] &= (found.significance[surest] < 1) | (np.abs(ratios[surest]) > 2 * _BROAD)
        doubtful[surest[0]] = found.significance[surest[0]] < 1
    return np.asarray(np.where(found.hum, found.significance < 1, doubtful))


def _with_count(found: Poles, count: int, room: int) -> Poles:
    """Keep the strongest modes, or add the likeliest, until there are `count` if that can be."""
    while len(found.modes) > count:
        weakest = found.modes[np.argsort(-found.shares[found.modes])[count:]]
        found = _without(found, np.isin(np.arange(len(found.values)), weakest))
    tried: list[complex] = []
    while 0 < len(found.modes) < count and len(found.values) < room and len(tried) < 3 * count:
        peaks = found.spectrum.peaks(level=4.0 * len(found.weights))
        fresh = [pole for pole in peaks if not _tried(pole, tried)]
        if not fresh:
            break
        apart = [pole for pole in fresh if not found.neighbours(pole).any()]
        tried.append((apart or fresh)[0])
        reach = np.append(found.widths, -4 * tried[-1].real)
        wider = found.refitted(np.append(found.values, tried[-1]), reach)
        if len(found.modes) < len(wider.modes) <= count:
            found = wider
    return found
