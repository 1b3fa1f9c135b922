"""How repeated releases of one structure agree: their scatter beside the fits' own errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import multimode

import numpy as np

from identification.arrays import Floats
from identification.fit import Fit, Mode, Value

FALSE_ALARMS = 0.01
"""The chance that, of normally scattered values of one quantity, any is called odd."""
_SAME_MODE = 1.25
"""Frequencies further apart than this ratio are not of one mode."""


@dataclass(frozen=True)
class Spread:
    """One quantity over the releases. Its field names are the JSON keys."""

    name: str
    """A parameter's; or f1 and zeta1 for the first mode's frequency and damping, and so on."""
    unit: str
    values: tuple[float | None, ...]
    """One for each fit; None where a fit lacks it or the data do not fix it."""
    mean: float
    scatter: float | None
    """The sample standard deviation; None for a single value."""
    typical_error: float
    """The root mean square of the fits' standard errors."""
    odd: tuple[int, ...]
    """The positions of the values that lie far from the others."""


@dataclass(frozen=True)
class Scatter:
    """The spread of each mode's frequency and damping ratio, and of each fitted parameter."""

    modes: tuple[tuple[Spread, Spread], ...]
    parameters: tuple[Spread, ...]
    odd: frozenset[int]
    """The positions of the fits with an odd value, or with none of the others' modes."""

    @property
    def quantities(self) -> list[Spread]:
        """Every spread, the modes' first."""
        return [*(spread for pair in self.modes for spread in pair), *self.parameters]


def scatter(fits: Sequence[Fit]) -> Scatter:
    """Compare fits of one structure. Modes are matched by frequency, since a fit may miss one."""
    matched = _matched_modes(fits)
    modes = []
    for number, found in enumerate(matched, 1):
        hz = [Value(m.frequency_hz, m.frequency_hz_std, "Hz") if m else None for m in found]
        ratio = [Value(m.damping_ratio, m.damping_ratio_std) if m else None for m in found]
        frequency, damping = _spread(f"f{number}", hz), _spread(f"zeta{number}", ratio)
        if frequency and damping:
            modes.append((frequency, damping))
    taken = {spread.name for pair in modes for spread in pair}
    values = [physical_values(fit) for fit in fits]
    names = dict.fromkeys(name for own in values for name in own if name not in taken)
    spreads = (_spread(name, [own.get(name) for own in values]) for name in names)
    result = Scatter(tuple(modes), tuple(spread for spread in spreads if spread), frozenset())
    unmatched = [at for at in range(len(fits)) if not any(mode[at] for mode in matched)]
    odd = {at for spread in result.quantities for at in spread.odd}
    return replace(result, odd=frozenset(odd.union(unmatched if matched else ())))


def physical_values(fit: Fit) -> dict[str, Value]:
    """A fit's parameters and derived quantities, less those that only repeat its modes."""
    return {**({} if fit.model == "modal" else fit.parameters), **fit.derived}


def partners(frequencies_hz: Sequence[float], modes: Sequence[Mode]) -> list[Mode | None]:
    """For each frequency the nearest mode, provided that no other frequency is nearer to it."""
    if not modes or not len(frequencies_hz):
        return [None] * len(frequencies_hz)
    apart = np.abs(np.subtract.outer(frequencies_hz, [mode.frequency_hz for mode in modes]))
    return [
        modes[nearest] if apart[:, nearest].argmin() == at else None
        for at, nearest in enumerate(apart.argmin(axis=1))
    ]


def _matched_modes(fits: Sequence[Fit]) -> list[list[Mode | None]]:
    """For each mode that a typical fit has, that mode in every fit."""
    genuine = [[mode for mode in fit.modes if not mode.harmonic] for fit in fits]
    count = max(multimode(len(modes) for modes in genuine), default=0)
    if not count:
        return []
    typical = [[mode.frequency_hz for mode in modes] for modes in genuine if len(modes) == count]
    # A median that is one of the values: the mean of two different modes would match neither.
    usual = np.quantile(typical, 0.5, axis=0, method="lower").tolist()
    by_fit = [partners(usual, modes) for modes in genuine]
    return [
        [m if m and hz / _SAME_MODE <= m.frequency_hz <= hz * _SAME_MODE else None for m in found]
        for hz, found in zip(usual, zip(*by_fit, strict=True), strict=True)
    ]


def _spread(name: str, values: Sequence[Value | None]) -> Spread | None:
    known = {
        at: value
        for at, value in enumerate(values)
        if value and not value.held and value.std is not None and math.isfinite(value.std)
    }
    if not known:
        return None
    unit = next(iter(known.values())).unit
    known = {at: value for at, value in known.items() if value.unit == unit}
    numbers, errors = np.array([(value.value, value.std) for value in known.values()]).T
    return Spread(
        name,
        unit,
        tuple(known[at].value if at in known else None for at in range(len(values))),
        float(numbers.mean()),
        float(numbers.std(ddof=1)) if len(numbers) > 1 else None,
        float(np.sqrt(np.mean(errors**2))),
        tuple(sorted(list(known)[at] for at in _outliers(numbers, errors))),
    )


def _outliers(values: Floats, errors: Floats) -> list[int]:
    """Grubbs's test, repeated while it finds one.

    The value x furthest from the mean of n is compared with the mean m and standard deviation s of
    the rest: t = |x - m| / (s √(1 + 1/(n - 1))) has Student's distribution with n - 2 degrees of
    freedom. Values that agree better than their errors do so by chance, so s is at least x's error.
    """
    left = list(range(len(values)))
    odd = []
    while (count := len(left)) >= 3:
        from scipy.special import stdtrit

        suspect = left.pop(int(np.argmax(np.abs(values[left] - values[left].mean()))))
        spread = max(values[left].std(ddof=1), errors[suspect]) * math.sqrt(count / (count - 1))
        limit = stdtrit(count - 2, 1 - FALSE_ALARMS / (2 * count)) * spread
        if abs(values[suspect] - values[left].mean()) <= limit:
            break
        odd.append(suspect)
    return odd
