"""The modes of a trial, and how many there are.

Constant poles come first, on the closed-form route. Each band where they leave something slow is
then examined by one criterion, which may give it richer laws, harmonics, or another count of modes.
"""

from dataclasses import replace

import numpy as np

from identification.arrays import Mask
from identification.modal.bands import Band, settle
from identification.modal.close_modes import (
    SIMILAR_SHAPE,
    clearly_better,
    could_be_modes,
    is_linear,
)
from identification.modal.pole_set import CANCELLING, MAJOR, OVERLAP, OVERTONE, Poles, mac_of
from identification.modal.poles import (
    down_to_noise,
    first_poles,
    significant,
    with_likeliest,
    without,
)
from identification.modal.projection import Signals, refine
from identification.modal.remainder import Remainder
from identification.modal.short_motion import as_short_motion
from identification.models.modal import MOST_MODES
from identification.models.trial import Trial

_HIT = 0.5
"""An input that ends within this part of the window leaves a free decay to find the modes in."""
_FAINTEST = 2e-4
"""A mode with less of the energy than this stays a constant pole."""
_MOST_CHANGING = 6
_MINOR = 0.01
_BROADER = 5.0
_BROAD = (0.01, 0.03)
"""A peak is broad at so many times the main mode's damping ratio, but within these limits."""
_CLEAREST = 1e4
_OVER_THE_REST = 3.0
"""Misfit is spread over many peaks, so one with this many times all else that is minor is none."""


def find_modes(
    trial: Trial, count: int | None = None, expected: int | None = None
) -> tuple[Poles, list[Band]]:
    """The modes of an evenly sampled trial, and what else their bands showed.

    `count` fixes the number of modes. `expected` is how many the structure is known to have,
    which lets two that the data barely part stand as two.
    """
    if trial.missing is None:
        return _find(trial, count, expected)
    # Fitting, and filling the gaps from the fit, tends to least squares on the rest.
    present = np.flatnonzero(~trial.missing)
    lines = [np.interp(np.arange(trial.steps), present, row[present]) for row in trial.measured]
    found = first_poles(replace(trial, measured=np.array(lines)), expected)
    for _ in range(2):
        found = down_to_noise(_refilled(found))
    for _ in range(2):
        found, bands = _find(_refilled(found).trial, count, expected)
    return _refilled(found), bands


def _refilled(found: Poles) -> Poles:
    for _ in range(3):
        signals = Signals(found.filled_in(), found.projection.signals.nonlinear)
        found = Poles(refine(signals, found.values, found.weights, found.widths), found.expected)
    return found


def _find(trial: Trial, count: int | None, expected: int | None) -> tuple[Poles, list[Band]]:
    if hit := _after_a_hit(trial, count, expected):
        return hit, []
    found, bands = first_poles(trial, expected), list[Band]()
    if not found.motions:
        found = down_to_noise(found)
    if trial.loads:
        found = _merged(down_to_noise(found))
    elif short := as_short_motion(found):
        found, bands = _settled(short, MAJOR, most_changing=0)
    else:
        found, bands = _with_laws(found)
    whole, found = found, _believable(found)
    if found.nonlinear and clearly_better(whole, found):
        found, bands = _with_main_law_again(found, bands)
    # A pole that was too broad to be a mode may become one when others are dropped.
    while len(found.motions) > (count or MOST_MODES):
        strongest = np.argsort(-found.mode_worth)[: count or MOST_MODES]
        found = found.with_motions([found.motions[at] for at in strongest])
    if count and not trial.loads and len(found.motions) < count:
        found, bands = _settled(found, _FAINTEST, count - len(found.motions))
    return with_likeliest(found, count or 0), bands


def _after_a_hit(trial: Trial, count: int | None, expected: int | None) -> Poles | None:
    """The modes of the free decay, each as one constant pole that is then fitted to the whole."""
    end = max((load.acting_steps for load in trial.loads), default=0)
    if not 0 < end < _HIT * trial.steps:
        return None
    decay = replace(trial, measured=trial.measured[:, end:], loads=(), missing=None)
    if not (free := _find(decay, count, expected)[0]).motions:
        return None
    poles = np.append([motion.pole for motion in free.motions], free.values[free.hum | free.wander])
    reach = np.maximum(-poles.real, np.pi / trial.duration_s)
    return Poles(refine(Signals(trial), poles.astype(complex), free.weights, reach), expected)


def _with_laws(first: Poles) -> tuple[Poles, list[Band]]:
    """The bands settled, unless the constant poles are close modes that fit clearly better."""
    if first.misfit.any():
        # Major modes get their laws first, lest their misfit draw many poles.
        found, bands = _settled(down_to_noise(_settled(first, MAJOR)[0]), _FAINTEST)
        merged = bool(found.nonlinear) or len(found.motions) < len(first.motions)
        linear = down_to_noise(first) if merged and could_be_modes(first) else found
        return (linear, []) if is_linear(linear, found) else (found, bands)
    linear = down_to_noise(first)
    found, bands = _settled(linear, _FAINTEST)
    if is_linear(linear, found):
        return linear, []
    # A law is rough if a pole beside it has since been dropped, or if the constant poles left so
    # much that it passed for noise and distorted the envelope.
    rough = found.misfit.any() or clearly_better(found, linear)
    return _settled(down_to_noise(found), _FAINTEST) if rough else (found, bands)


def _with_main_law_again(found: Poles, bands: list[Band]) -> tuple[Poles, list[Band]]:
    """Peaks that were dropped are now most of the residual, which a law must take as noise."""
    main = found.motions[found.mode_shares.argmax()]
    if main.law.constant:
        return found, bands
    remainder = Remainder(found)
    again = settle(remainder, remainder.share(main), 0, False, _MOST_CHANGING)
    refitted = found.with_motions(remainder.motions, found.doubtful_wander)
    # The count of modes was decided on the better residual, and stands.
    if len(refitted.motions) != len(found.motions):
        return found, bands
    return refitted, again + [band for band in bands if not band.holds(main)]


def _settled(
    found: Poles, least_share: float, spare: int = 0, most_changing: int = _MOST_CHANGING
) -> tuple[Poles, list[Band]]:
    remainder = Remainder(found)
    linear = not (found.nonlinear or found.misfit.any())
    trusted = linear and len(found.motions) <= (found.expected or 0)
    bands = settle(remainder, least_share, spare, trusted, most_changing)
    if remainder.changed:
        found = significant(found.with_motions(remainder.motions, found.doubtful_wander))
    return found, bands


def _believable(found: Poles) -> Poles:
    """Without the minor peaks of a record that is not linear, unless they are very clear.

    Such a record has sidebands, combination tones and transients, which no noise level accounts
    for. Below `_MINOR` of the energy, a peak must be the clearer the smaller and broader it is.
    """
    if len(found.motions) <= max(found.expected or 0, 1):
        return found
    if not (found.nonlinear or found.misfit.any()):
        return found
    shares, poles = found.mode_shares, np.array([motion.pole for motion in found.motions])
    ratios = -poles.real / np.abs(poles)
    broad = np.clip(_BROADER * ratios[shares.argmax()], *_BROAD)
    clarity = np.minimum(found.mode_significance, _CLEAREST) / (1 + (ratios / broad) ** 2)
    projection = found.projection
    left = projection.unexplained @ found.weights / (projection.signals.energy @ found.weights)
    left += shares[shares < _MINOR].sum()
    alone = shares > _OVER_THE_REST * (left - shares)
    clear = ((clarity * shares > _MINOR) | alone) & ~_sidebands(found)
    kept = (shares > _MINOR) | clear | (alone & ~found.misfit.any())
    # What swells by a factor e beside a decay is not free.
    kept &= (poles.real * found.trial.duration_s < 1) | (shares > MAJOR)
    kept[np.argsort(-found.mode_significance * shares)[: found.expected or 1]] = True
    if kept.all():
        return found
    fewer = found.with_motions([found.motions[at] for at in np.flatnonzero(kept)])
    # Hum, or a pole that was too broad to be a mode, may have moved and now pass for one.
    return fewer if len(fewer.motions) <= kept.sum() else _believable(fewer)


def _sidebands(found: Poles) -> Mask:
    """The motions on a larger changing mode of their shape, or on a far larger one's harmonics."""
    shapes = np.array([motion.amplitudes[:, 0] for motion in found.motions])
    alike = mac_of(shapes * np.sqrt(found.weights)) > SIMILAR_SHAPE
    marked = np.zeros(len(found.motions), dtype=bool)
    for parent, size, same in zip(found.motions, found.mode_shares, alike, strict=True):
        for at, other in enumerate(found.motions if not parent.law.constant else ()):
            part = found.mode_shares[at] / size
            beside = part < 1 and same[at] and parent.gap_to(other) < OVERLAP
            in_tune = any(parent.gap_to(other, multiple) < 1 for multiple in range(2, 8))
            marked[at] |= beside or (part < OVERTONE and in_tune)
    return marked


def _merged(found: Poles) -> Poles:
    """Under a measured input the amplitude is no function of time alone, and there are no laws.

    A mode that changes then takes several poles, which are merged into one.
    """
    while (splits := _splits(found)).any():
        found = without(found, splits)
        found = found.refitted(found.values) if not _splits(found).any() else found
    return found


def _splits(found: Poles) -> Mask:
    """The poles beside a stronger one that together with it leave more than noise behind,
    and those that mostly cancel one another.
    """
    splits = (found.shares > CANCELLING) & (found.shares < found.shares.max(initial=0.0))
    for weak in np.flatnonzero(~found.hum):
        one = found.values[weak]
        stronger = found.neighbours(one) & (found.shares > found.shares[weak]) & ~found.hum
        for other in found.values[stronger]:
            reach = 1.5 * abs(one.imag - other.imag) + abs(one.real) + abs(other.real)
            left = found.spectrum.excess_near((one + other).imag / 2, reach)
            splits[weak] |= (10 * left - found.projection.unique_energies[weak]) @ found.weights > 0
    return np.asarray(splits)
