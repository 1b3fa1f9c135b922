"""Tests which quantities differ between the fits of two states of a structure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import multimode

import numpy as np

from identification.comparison import Change, Comparison, ModePair
from identification.fit import Backbone, Fit, Mode, Value
from identification.uncertainty.mode_pairs import LEAST_MAC, counterparts, mac
from identification.uncertainty.scatter import FALSE_ALARMS, partners, physical_values

_NO_SCATTER = (
    "With one release on each side, changes are judged against the fits' own errors. Those leave "
    "out what varies from test to test, such as temperature and mounting: repeat the releases."
)


@dataclass(frozen=True)
class AmplitudeRange:
    """The amplitudes of one mode, on one channel, that every release passes through."""

    channel: str
    lowest: float
    highest: float

    @staticmethod
    def common_to(modes: Sequence[Mode]) -> "AmplitudeRange | None":
        """None if they have no amplitude, or no channel, in common."""
        curves = [mode.backbone for mode in modes if mode.backbone]
        if len(curves) < len(modes) or not all(curves[0].channel in m.shape for m in modes):
            return None
        spans = [amplitudes(mode, curves[0].channel) for mode in modes]
        lowest, highest = max(map(min, spans)), min(map(max, spans))
        return AmplitudeRange(curves[0].channel, lowest, highest) if lowest < highest else None


def amplitudes(mode: Mode, channel: str) -> list[float]:
    """Those of its backbone's points, as this channel reads them."""
    curve, sizes = _curve(mode), mode.shape_magnitude or mode.shape
    ratio = abs(sizes[channel] / sizes[curve.channel]) if curve.channel != channel else 1.0
    return [ratio * amplitude for amplitude in curve.amplitude]


def _curve(mode: Mode) -> Backbone:
    assert mode.backbone is not None
    return mode.backbone


def varies(modes: Sequence[Mode]) -> bool:
    """Whether any of them changes with amplitude."""
    curves = [mode.backbone for mode in modes if mode.backbone]
    return any(curve.frequency_varies or curve.damping_varies for curve in curves)


def compare_fits(
    before: Sequence[Fit],
    after: Sequence[Fit],
    at_equal_amplitude: tuple[Sequence[Fit], Sequence[Fit]] | None = None,
) -> Comparison:
    """Pair the modes, and test every frequency, damping ratio and fitted parameter.

    The parameters are taken from `at_equal_amplitude`, if that is given. Holm's procedure keeps the
    chance of naming any change that is none at FALSE_ALARMS, however many are tested.
    """
    warnings = [*_fit_warnings(before, "before"), *_fit_warnings(after, "after")]
    before, after = usable(before), usable(after)
    if len(before[0].channels) > 1 and not before[0].channels.keys() & after[0].channels.keys():
        warnings.append(
            "The sides have no channel in common, so modes are paired by frequency alone."
        )
    old, new = modes_by_release(before), modes_by_release(after)
    paired = _paired([own[0] for own in old], [own[0] for own in new])
    changes: list[Change] = []
    for number, (own, other) in enumerate(zip(old, paired, strict=True), 1):
        name = f"Mode {number} ({own[0].frequency_hz:.4g} Hz)"
        if other is None:
            warnings.append(f"{name} has no counterpart afterwards.")
        elif (found := _mode_changes(number, own, new[other])) is None:
            warnings.append(
                f"{name} changes with amplitude, and the releases have no amplitude in common, "
                "so it is not compared. Pull equally hard."
            )
        else:
            changes += found
    warnings += [
        f"The mode at {own[0].frequency_hz:.4g} Hz afterwards has no counterpart before."
        for at, own in enumerate(new)
        if at not in paired
    ]
    taken = {f"{symbol}{number + 1}" for symbol in ("f", "zeta") for number in range(len(old))}
    parameters, untested = _parameter_changes(*(at_equal_amplitude or (before, after)), taken)
    if untested:
        warnings.append(f"Not compared, since one side does not fix them: {', '.join(untested)}.")
    return Comparison(
        changes=tuple(_judged([*changes, *parameters])),
        pairs=tuple(
            ModePair(at + 1, other + 1, mac(old[at][0], new[other][0]))
            for at, other in enumerate(paired)
            if other is not None
        ),
        mac=tuple(tuple(mac(own[0], other[0]) for other in new) for own in old),
        before_hz=tuple(own[0].frequency_hz for own in old),
        after_hz=tuple(own[0].frequency_hz for own in new),
        warnings=tuple(warnings),
        notes=(_NO_SCATTER,) * (len(before) == len(after) == 1),
        before=tuple(before),
        after=tuple(after),
    )


def _paired(old: Sequence[Mode], new: Sequence[Mode]) -> list[int | None]:
    """A mode that has moved far is still known by its place in the order, if its shape agrees."""
    paired = counterparts(old, new)
    for at in range(len(old) if len(old) == len(new) else 0):
        likeness = mac(old[at], new[at])
        if paired[at] is None and at not in paired and (likeness is None or likeness > LEAST_MAC):
            paired[at] = at
    return paired


def usable(fits: Sequence[Fit]) -> list[Fit]:
    """Those that fit well and rest on no overloaded hit; or all, if none does."""
    clean = (fit for fit in fits if not any(hit.used and hit.overloaded for hit in fit.hits))
    return [fit for fit in clean if fit.fits_well and fit.converged] or list(fits)


def _fit_warnings(fits: Sequence[Fit], side: str) -> Iterator[str]:
    kept = usable(fits)
    if poor := len(fits) - len(kept):
        yield f"Of {len(fits)} releases {side}, {poor} are poor or overloaded, and left out."
    elif not (kept[0].fits_well and kept[0].converged):
        yield f"No release {side} fits well, so a change may be the model's fault. Identify it."


def modes_by_release(fits: Sequence[Fit]) -> list[list[Mode]]:
    """Each mode of a typical fit, and then the same mode in the other fits that show it."""
    each = [_measured(fit) for fit in fits]
    count = max(multimode(map(len, each)))
    typical = next(modes for modes in each if len(modes) == count)
    groups = [[mode] for mode in typical]
    for modes in (modes for modes in each if modes is not typical):
        for group, at in zip(groups, counterparts(typical, modes), strict=True):
            group += [] if at is None else [modes[at]]
    return groups


def _measured(fit: Fit) -> list[Mode]:
    """The fit's modes, each as it was measured if it was: a model may have got it wrong."""
    modes = [mode for mode in fit.modes if not mode.harmonic]
    measured = partners([mode.frequency_hz for mode in modes], fit.free_modes)
    return [seen or mode for mode, seen in zip(modes, measured, strict=True)]


def _mode_changes(number: int, old: Sequence[Mode], new: Sequence[Mode]) -> list[Change] | None:
    """Of frequency and damping. None if they cannot be read at one amplitude."""
    amplitude, channel = None, ""
    if varies([*old, *new]):
        old, new = ([mode for mode in side if mode.backbone] for side in (old, new))
        if not (old and new and (common := AmplitudeRange.common_to([*old, *new]))):
            return None
        # A backbone is least certain at its ends.
        amplitude, channel = (common.lowest + common.highest) / 2, common.channel
    readings = ([_reading(mode, amplitude, channel) for mode in side] for side in (old, new))
    by_quantity = zip(*(zip(*side, strict=True) for side in readings), strict=True)
    return [
        replace(change, amplitude=amplitude, channel=channel)
        for symbol, (was, now) in zip(("f", "zeta"), by_quantity, strict=True)
        if (change := _tested(f"{symbol}{number}", was, now))
    ]


def _reading(mode: Mode, amplitude: float | None, channel: str) -> tuple[Value, Value]:
    if amplitude is None:
        frequency = Value(mode.frequency_hz, mode.frequency_hz_std, "Hz")
        return frequency, Value(mode.damping_ratio, mode.damping_ratio_std)
    curve, rising = _curve(mode), amplitudes(mode, channel)[::-1]

    def read(values: Sequence[float], errors: Sequence[float], unit: str = "") -> Value:
        value, std = (float(np.interp(amplitude, rising, row[::-1])) for row in (values, errors))
        # The line between two points misses the curve by up to an eighth of its second difference.
        bend = np.interp(amplitude, rising[1:-1], np.abs(np.diff(values[::-1], 2))) / 8
        return Value(value, math.hypot(std, bend), unit)

    return (
        read(curve.frequency_hz, curve.frequency_hz_std, "Hz"),
        read(curve.damping_ratio, curve.damping_ratio_std),
    )


def _parameter_changes(
    before: Sequence[Fit], after: Sequence[Fit], taken: set[str]
) -> tuple[list[Change], list[str]]:
    """The changes, and the names of the fitted parameters that cannot be tested."""
    old, new = ([physical_values(fit) for fit in side] for side in (before, after))
    fitted = (name for own in (*old, *new) for name, value in own.items() if not value.held)
    changes, untested = [], []
    for name in dict.fromkeys(name for name in fitted if name not in taken):
        was, now = ([own[name] for own in side if name in own] for side in (old, new))
        if change := _tested(name, was, now):
            changes.append(change)
        else:
            untested.append(name)
    return changes, untested


def _tested(name: str, before: Sequence[Value], after: Sequence[Value]) -> Change | None:
    """A change must stand out both of the fits' errors and of the scatter between releases.

    The first is a normal test. The second is Student's, with the scatter pooled over both sides.
    """
    from scipy.special import ndtr, stdtr

    sides = [[value for value in side if value.std and not value.held] for side in (before, after)]
    if not all(sides) or len({value.unit for side in sides for value in side}) > 1:
        return None
    values = [np.array([value.value for value in side]) for side in sides]
    was, now = (float(side.mean()) for side in values)
    std = math.hypot(*((value.std or 0.0) / len(side) for side in sides for value in side))
    chance, basis = 2 * float(ndtr(-abs(now - was) / std)), "errors"
    if squares := sum(float(side.var()) * len(side) for side in values):
        freedom = sum(map(len, values)) - 2
        scatter = math.sqrt(squares / freedom * sum(1 / len(side) for side in values))
        chance = max(chance, 2 * float(stdtr(freedom, -abs(now - was) / scatter)))
        std, basis = max((std, basis), (scatter, "scatter"))
    return Change(name, sides[0][0].unit, was, now, std, False, chance, basis)


def _judged(changes: list[Change]) -> list[Change]:
    """Holm: the i-th smallest of n chances must be under FALSE_ALARMS / (n − i), from i = 0 on."""
    significant = set()
    for rank, change in enumerate(sorted(changes, key=lambda change: change.p_value)):
        if change.p_value > FALSE_ALARMS / (len(changes) - rank):
            break
        significant.add(change.name)
    return [replace(change, significant=change.name in significant) for change in changes]
