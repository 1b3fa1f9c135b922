"""One set of modes from releases with different sensors, joined through those they share."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Complexes, Floats
from identification.fit import Mode
from identification.fitting.model_modes import with_shape
from identification.models.trial import Sensor
from identification.uncertainty.mode_pairs import common_channels, complex_shape, counterparts
from identification.uncertainty.pooling import pooled

_SAME_MODE = 1.05
"""Moving a sensor, and with it its mass, changes a frequency by less than this ratio."""
_BEYOND_CHANCE = 5.0
_SHAPES_DIFFER = 0.1
"""The part of a shape by which it must differ before a sensor is suspected."""
_NOTABLE_SHARE = 0.02
_SWEEPS = 50


@dataclass(frozen=True)
class JoinedModes:
    """The modes by rising frequency, each with a shape at the channels that could be joined."""

    modes: tuple[Mode, ...]
    warnings: tuple[str, ...]


def joined_modes(releases: Sequence[Sequence[Mode]], sensors: Sequence[Sensor]) -> JoinedModes:
    """`sensors` are those of all releases. A mode counts if most releases of a set-up show it."""
    per_setup = Counter(tuple(modes[0].shape) for modes in releases)
    modes = []
    for group in _groups(releases):
        seen = Counter(tuple(mode.shape) for mode in group)
        if any(2 * count > per_setup[setup] for setup, count in seen.items()):
            modes.append(_joined(group, sensors))
    modes.sort(key=lambda mode: mode.frequency_hz)
    lacking: dict[str, list[str]] = {}
    for number, mode in enumerate(modes, 1):
        if absent := ", ".join(f'"{s.name}"' for s in sensors if s.name not in mode.shape):
            lacking.setdefault(absent, []).append(str(number))
    warnings = (
        f"The shape of mode {', '.join(numbers)} lacks {names}: that set-up does not show the "
        "mode, or has no sensor in common with the others at which the mode moves."
        for names, numbers in lacking.items()
    )
    return JoinedModes(tuple(modes), tuple(warnings))


def _groups(releases: Sequence[Sequence[Mode]]) -> list[list[Mode]]:
    groups: list[list[Mode]] = []
    for modes in releases:
        found = same_modes(modes, [group[0] for group in groups])
        for mode, at in zip(modes, found, strict=True):
            if at is None:
                groups.append([mode])
            else:
                groups[at].append(mode)
    return groups


def same_modes(modes: Sequence[Mode], others: Sequence[Mode]) -> list[int | None]:
    """By shape and frequency; and then by frequency alone, since a reference may be at a node."""
    found = counterparts(modes, others, furthest=_SAME_MODE)
    left = [at for at, other in enumerate(found) if other is None]
    free = [at for at in range(len(others)) if at not in found]
    rest = counterparts(
        [modes[at] for at in left], [others[at] for at in free], furthest=_SAME_MODE, by_shape=False
    )
    for at, other in zip(left, rest, strict=True):
        found[at] = None if other is None else free[other]
    return found


def _joined(group: Sequence[Mode], sensors: Sequence[Sensor]) -> Mode:
    frequency = pooled([m.frequency_hz for m in group], [m.frequency_hz_std or 0 for m in group])
    damping = pooled([m.damping_ratio for m in group], [m.damping_ratio_std or 0 for m in group])
    linked = _linked(group)
    seen = [sensor for sensor in sensors if any(sensor.name in mode.shape for mode in linked)]
    shape, spread = _common_shape(linked, [sensor.name for sensor in seen])
    mode = replace(
        linked[0],
        frequency_hz=frequency[0],
        frequency_hz_std=frequency[1],
        damping_ratio=damping[0],
        damping_ratio_std=damping[1],
        share=float(np.mean([mode.share or 0.0 for mode in group])),
    )
    return with_shape(mode, seen, shape, spread)


def _channel_errors(mode: Mode, channels: Sequence[str]) -> Floats:
    """Of each channel by itself. The quoted errors are those of ratios to the largest."""
    errors = {name: mode.shape_std.get(name) or 0.0 for name in mode.shape}
    sizes = dict(zip(mode.shape, np.abs(complex_shape(mode, list(mode.shape))) ** 2, strict=True))
    largest = min((e**2 / (1 + sizes[name]) for name, e in errors.items() if e), default=1e-18)
    return np.sqrt([max(errors[n] ** 2 - sizes[n] * largest, largest) for n in channels])


def _linked(group: Sequence[Mode]) -> list[Mode]:
    """The first, and in turn each that moves clearly at a channel where an earlier one does."""

    def moving(mode: Mode) -> set[str]:
        names = list(mode.shape)
        clear = np.abs(complex_shape(mode, names)) > _BEYOND_CHANCE * _channel_errors(mode, names)
        return {name for name, flag in zip(names, clear, strict=True) if flag}

    linked, references, waiting = [group[0]], moving(group[0]), list(group[1:])
    while ready := [mode for mode in waiting if moving(mode) & references]:
        linked += ready
        references = references.union(*map(moving, ready))
        waiting = [mode for mode in waiting if not any(mode is other for other in ready)]
    return linked


def _common_shape(modes: Sequence[Mode], channels: list[str]) -> tuple[Complexes, Complexes]:
    """φ such that release r reads s_r φ, by weighted least squares; and its covariance's factor.

    The errors grow by the root of χ² per degree of freedom, if the references disagree.
    """
    readings = np.zeros((len(modes), len(channels)), dtype=complex)
    weights = np.zeros(readings.shape)
    for row, mode in enumerate(modes):
        own = list(mode.shape)
        columns = [channels.index(name) for name in own]
        readings[row, columns] = complex_shape(mode, own)
        weights[row, columns] = _channel_errors(mode, own) ** -2
    # The scales start from the first release's, and spread to the others through the references.
    scales = np.eye(len(modes), dtype=complex)[0]
    for _ in range(_SWEEPS + len(modes)):
        shape = _ratio(scales.conj() @ (weights * readings), np.abs(scales) ** 2 @ weights)
        scales = _ratio((weights * readings) @ shape.conj(), weights @ np.abs(shape) ** 2)
    rows, columns = (index.tolist() for index in np.nonzero(weights))
    slopes = np.hstack(
        [
            np.eye(len(channels))[columns] * scales[rows, None],
            np.eye(len(modes))[rows, 1:] * shape[columns, None],
        ]
    )
    roots = np.sqrt(weights[rows, columns])
    misses = np.abs(readings - np.outer(scales, shape))[rows, columns] * roots
    freedom = 2 * (len(rows) - slopes.shape[1])
    widening = max(misses @ misses / freedom, 1.0) ** 0.5 if freedom > 0 else 1.0
    factor = widening * np.linalg.pinv(slopes * roots[:, None])[: len(channels)].T
    return shape, np.vstack([factor, 1j * factor])


def _ratio(above: Complexes, below: Floats) -> Complexes:
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))


def shape_conflicts(releases: Sequence[Sequence[Mode]], labels: Sequence[str]) -> Iterator[str]:
    """A sentence for the first release in which channels of one name move otherwise than before."""
    for modes, label in zip(releases[1:], labels[1:], strict=True):
        pairs = zip(releases[0], same_modes(releases[0], modes), strict=True)
        found = [(_difference(mode, modes[at]), mode) for mode, at in pairs if at is not None]
        (size, channels), mode = max(found, key=lambda f: f[0][0], default=((0.0, []), modes[0]))
        if size > _SHAPES_DIFFER:
            names = ", ".join(f'"{name}"' for name in channels)
            yield (
                f"At {names}, the mode at {mode.frequency_hz:.4g} Hz has another shape{label} "
                f"than{labels[0]}, by {100 * size:.0f} %. If a sensor was moved, say so with "
                "[[move]] in the rig."
            )
            return


def _difference(one: Mode, other: Mode) -> tuple[float, list[str]]:
    """The sine of the angle between two shapes, or 0 if it may be chance; and where they differ."""
    channels = common_channels(one, other)
    if len(channels) < 2 or min(one.share or 0.0, other.share or 0.0) < _NOTABLE_SHARE:
        return 0.0, []
    shapes = [complex_shape(mode, channels) for mode in (one, other)]
    lengths = [float(np.linalg.norm(shape)) or 1.0 for shape in shapes]
    first, second = (shape / length for shape, length in zip(shapes, lengths, strict=True))
    misses = np.abs(second - first * np.vdot(first, second))
    errors = np.hypot(
        _channel_errors(one, channels) / lengths[0], _channel_errors(other, channels) / lengths[1]
    )
    if np.linalg.norm(misses) < _BEYOND_CHANCE * np.linalg.norm(errors):
        return 0.0, []
    suspects = [n for n, miss in zip(channels, misses, strict=True) if 2 * miss > misses.max()]
    return float(np.linalg.norm(misses)), suspects if len(channels) > 2 else channels
