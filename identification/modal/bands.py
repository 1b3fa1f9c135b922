"""Goes through a record's bands, strongest first, and settles the modes and harmonics of each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from identification.modal.choice import FIRST_COEFFICIENT, Choice, choices
from identification.modal.envelope import EnvelopeFit
from identification.modal.harmonics import with_harmonics
from identification.modal.pole_set import CANCELLING, MAJOR, MOST_LOSS, OVERLAP, RINGING
from identification.modal.remainder import Remainder
from identification.modal.spectrum import chance_level
from identification.modal.tracking import tracked
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.motion import Motion, Waveform
from identification.models.trial import Forcing

_TRACKING_BLOCKS = 512
_FOLLOWED = 0.2
"""A guide that leaves less than this part of the RMS has the phase all along."""
_MOST_BANDS = 12
"""Only the strongest bands are examined, so that the work is bounded."""
_AMBIENT_EVIDENCE = 10.0
"""The χ² by which steady forcing must beat the other kinds of noise to be named."""
_LIKE_DAMPING = 2.0
"""Close modes of a structure decay at rates within this factor."""
_SLOW_TERMS = 5
_FIRST_LIMIT, _SLOW_LIMIT = 10.0, 18.0
"""The χ² on the first free term and on all, which white noise passes once in about 100 times."""


@dataclass(frozen=True, eq=False)
class Band:
    """What a band showed besides its modes."""

    frequencies: tuple[float, ...]
    """Of its modes, in rad/s."""
    forcing: tuple[Forcing, ...]
    ambient: float
    """The RMS of the ambient vibration over the main mode's at the start; 0 if there is none."""
    rival: tuple[complex, ...]
    """More constant poles that fit as well as its changing modes do, if there are such."""

    def holds(self, motion: Motion) -> bool:
        return any(abs(motion.pole.imag - own) < motion.width for own in self.frequencies)


def settle(
    remainder: Remainder, least_share: float, spare: int, trusted: bool, most_changing: int
) -> list[Band]:
    """Examine each motion with at least this part of the energy, together with its neighbours.

    The bands may hold `spare` more modes than they do now at no penalty. Where the number of modes
    is `trusted`, close constant poles that leave only noise are not questioned.
    """
    settled: list[Motion] = []
    bands: list[Band] = []
    while waiting := [m for m in remainder.motions if m not in settled]:
        seed = max(waiting, key=remainder.share)
        if remainder.share(seed) < least_share or len(bands) == _MOST_BANDS:
            break
        group = _neighbours(seed, waiting)
        earlier = {term.multiple for motion in group for term in motion.waveform.harmonics}
        if (len(group) > 1 and not trusted) or not all(_is_plain(remainder, m) for m in group):
            before = len(remainder.motions)
            changing = sum(not m.law.constant for m in remainder.motions if m not in group)
            may_change = changing < most_changing and _shows_a_law(remainder, seed, bands, changing)
            group, band = _examined(remainder, seed, group, waiting, spare, may_change)
            spare -= max(min(len(remainder.motions) - before, spare), 0)
            bands += [band] if band else []
        settled += [seed, *group]
        for motion in group:
            rings = -motion.pole.real < RINGING * abs(motion.pole)
            if rings and remainder.share(motion) > MAJOR:
                settled.append(with_harmonics(remainder, motion, settled, earlier))
    return bands


def _neighbours(seed: Motion, others: Sequence[Motion]) -> list[Motion]:
    """Those that overlap it, and so on: a changing mode takes a chain of constant poles."""
    # A pole that is far broader than the mode describes the start, not the mode.
    narrow = [m for m in others if m.width < max(8 * seed.width, np.ptp(seed.band))]
    group = [m for m in narrow if seed.gap_to(m) < OVERLAP]
    for member in group:
        group += [m for m in narrow if m not in group and member.gap_to(m) < 1.5]
    return group


def _is_plain(remainder: Remainder, motion: Motion) -> bool:
    """Whether a constant pole leaves nothing slow in its envelope but what white noise would.

    The slow terms are a times the powers of √a. The pole's own fit has taken out the first two.
    """
    if not motion.waveform.linear:
        return False
    if (averaged := remainder.block_means(motion)) is None:
        return True
    time_s, means = averaged
    values = motion.amplitudes[:, 0].conj() * remainder.weights @ means
    amplitude = np.exp(motion.pole.real * time_s)
    root = np.sqrt(amplitude)
    x = (root - root[-1]) / (root[0] - root[-1] or 1.0)
    terms = np.linalg.qr(np.vander(x, _SLOW_TERMS, increasing=True) * amplitude[:, None])[0]
    slow = np.cumsum(np.abs(values @ terms) ** 2) / (np.vdot(values, values).real / len(values) / 2)
    return bool(slow[2] < _FIRST_LIMIT and slow[-1] < _SLOW_LIMIT)


def _shows_a_law(remainder: Remainder, seed: Motion, bands: Sequence[Band], changing: int) -> bool:
    # Under ambient vibration a minor mode's decay is too small beside it to show a law.
    buried = bands and bands[0].ambient and remainder.share(seed) < MAJOR
    # Beside a changing mode, what dies within three cycles is how that mode starts.
    transient = changing and -seed.pole.real > RINGING * abs(seed.pole)
    return not (buried or transient)


def _examined(
    remainder: Remainder,
    seed: Motion,
    group: list[Motion],
    others: Sequence[Motion],
    spare: int,
    may_change: bool,
) -> tuple[list[Motion], Band | None]:
    guide, group = _followed(remainder, seed, group, others) if may_change else (seed, group)
    if (envelope := remainder.envelope(guide, group)) is None:
        return group, None
    # What lies outside the envelope's band is no part of this choice, and stays subtracted.
    in_band = EnvelopeFit(envelope, tuple(motion.law for motion in group)).in_band
    swept = [abs(m.pole.imag - sum(guide.band) / 2) < np.ptp(guide.band) for m in group]
    inside = list(compress(group, in_band | swept))
    if not inside:
        return group, None
    if len(inside) < len(group):
        group, envelope = inside, remainder.envelope(guide, inside) or envelope
    known = [motion.law for motion in group]
    penalty = chance_level(len(envelope.values), remainder.trial.steps)
    tried = choices(
        envelope, known, list(dict.fromkeys([seed.law, guide.law])), penalty, may_change
    )
    if spare:
        tried = _with_count(tried, len(group) + spare)
    present = np.linalg.norm(EnvelopeFit(envelope, tuple(known)).residual) ** 2
    allowed = present + MOST_LOSS * np.linalg.norm(envelope.values) ** 2
    tried = [c for c in tried if c.fit.plausible and np.linalg.norm(c.fit.residual) ** 2 < allowed]
    outside = [motion for motion in remainder.motions if motion not in group]
    tried = [c for c in tried if not _adds_to_another(c, group, outside)]
    if not tried:
        return group, None
    best = tried[0]
    if (
        best.changing
        or len(best.fit.laws) != len(group)
        or not all(m.waveform.linear for m in group)
    ):
        group = remainder.replace(group, [Waveform(law) for law in best.fit.laws])
    return group, _band(remainder, guide, tried)


def _adds_to_another(choice: Choice, group: Sequence[Motion], outside: Sequence[Motion]) -> bool:
    """Whether it has a further mode on top of one from another band, whose misfit that would be."""
    if len(choice.fit.laws) <= len(group):
        return False
    added = [replace(group[0], waveform=Waveform(law)) for law in choice.fit.laws]
    added = [new for new in added if all(new.gap_to(own) > 1 for own in group)]
    return any(new.gap_to(other) < OVERLAP for new in added for other in outside)


def _with_count(tried: list[Choice], most: int) -> list[Choice]:
    """Where the number of modes is given, up to that many need only fit better."""
    allowed = [c for c in tried if len(c.fit.laws) <= most and c.fit.plausible]
    return sorted(allowed, key=lambda c: c.score - c.mode_penalty * (len(c.fit.laws) - 1))


def _followed(
    remainder: Remainder, seed: Motion, group: list[Motion], others: Sequence[Motion]
) -> tuple[Motion, list[Motion]]:
    """The seed with laws that follow its phase as far as that can be done, and its whole group.

    Each law reaches a little beyond the stretch that showed it, so a wide sweep takes a few rounds.
    """
    guide = seed
    for _ in range(5):
        # The poles that stand for a wide sweep need not all overlap one another.
        wide = [m for m in others if 0.6 < m.pole.imag / seed.pole.imag < 1.4 or m in group]
        trials = [
            _tracked(remainder, guide, members)
            for members in [group, wide][: 1 + (len(wide) > len(group))]
        ]
        _, law = min(trials, key=lambda trial: trial[0])
        if law is None:
            break
        guide = Motion(Waveform(law), seed.amplitudes[:, :1], remainder.trial)
        group = group + [m for m in _neighbours(guide, others) if m not in group]
    return guide, group


def _tracked(
    remainder: Remainder, guide: Motion, members: Sequence[Motion]
) -> tuple[float, AmplitudeLaw | None]:
    """The part of the envelope that tracked laws leave, and those laws if they beat the guide."""
    fine = remainder.envelope(guide, members, blocks=_TRACKING_BLOCKS)
    if fine is None or (law := tracked(fine)) is None:
        return math.inf, None
    fit, whole = EnvelopeFit(fine, (law,)), float(np.linalg.norm(fine.values))
    old = np.linalg.norm(EnvelopeFit(fine, (guide.law,)).residual) / whole
    if old > _FOLLOWED:
        fit = fit.refitted()
    new = float(np.linalg.norm(fit.residual)) / whole
    return new, fit.laws[0] if new < 0.8 * old else None


def _band(remainder: Remainder, guide: Motion, tried: Sequence[Choice]) -> Band:
    best, fit = tried[0], tried[0].fit
    # The other shapes hold less of the motion, and would lend it the noise of other things.
    residual, columns = (
        fit.residual[:1],
        best.columns[np.abs(best.columns[:, 0]).max(axis=1) > 0, :1],
    )
    time_s, noise = fit.envelope.time_s, best.criterion.nested(residual, columns, len(columns))[0]
    block_s, duration_s = time_s[1] - time_s[0], remainder.trial.duration_s
    poles = [law.mean_pole(duration_s) for law in fit.laws]
    sizes = np.linalg.norm(fit.amplitudes, axis=0)
    shapes = fit.envelope.shapes @ (fit.amplitudes / sizes)
    shapes /= remainder.scales(fit.envelope, guide.pole.imag)[:, None]
    # Forcing that grows with the amplitude is the main mode's, and less on a weaker one.
    strengths = np.ones(len(sizes)) if noise.steady else sizes / sizes.max()
    kicks = math.sqrt(noise.forcing) * shapes * strengths
    ambient = 0.0
    if noise.forcing and noise.steady:
        named = best.criterion.ambient_evidence(residual, columns) > _AMBIENT_EVIDENCE
        sigma = max(-poles[sizes.argmax()].real, 1 / duration_s)
        ambient = named * math.sqrt(noise.forcing / (sigma * block_s)) / float(sizes.max())
    forcing = (
        Forcing(law, kick, block_s, len(time_s), noise.steady)
        for law, kick in zip(fit.laws, kicks.T, strict=True)
        if noise.forcing
    )
    return Band(tuple(pole.imag for pole in poles), tuple(forcing), ambient, _rival(tried))


def _rival(tried: Sequence[Choice]) -> tuple[complex, ...]:
    """Constant poles, one more than the modes, that fit as well as the changing modes do.

    Any slight change can be matched by a further pole that is faint, or far more damped, or that
    all but cancels another. No structure has such a mode, so those are not offered.
    """
    best = tried[0]
    for other in tried[1:] if best.changing else ():
        fit = other.fit
        if other.changing or len(fit.laws) != len(best.fit.laws) + 1:
            continue
        rates = -fit.mean_poles.real
        distinct = rates.max() < _LIKE_DAMPING * rates.min()
        cancels = fit.energies.sum() > CANCELLING * best.fit.energies.sum()
        alike = other.likelihood.deviance < best.likelihood.deviance + FIRST_COEFFICIENT
        if distinct and alike and not cancels and fit.energies.min() > MAJOR * fit.energies.max():
            return tuple(fit.mean_poles.tolist())
    return ()
