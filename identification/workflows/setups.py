"""Windows whose sensors are not all in the same places: which are the same, and their modes."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import starmap
from pathlib import Path

import numpy as np

from identification.errors import FitError
from identification.fit import Fit, Identifiability, Mode, Solution, Value
from identification.fitting.backbone import describe_variation
from identification.fitting.frequency_response import HitBlock
from identification.fitting.joined_modes import joined_modes, same_modes, shape_conflicts
from identification.fitting.modal_masses import with_modal_mass
from identification.models.trial import Sensor, Trial, all_sensors
from identification.report.listings import other_warnings
from identification.uncertainty.changes import usable
from identification.workflows.excerpts import Excerpt

_FAR_WORSE = 100.0
"""A decay that leaves this many times the residual of its set-up's best was disturbed, or is too
weak to add anything."""
_JOINED = (
    "Each decay was fitted alone. These are the modes that most of them show, as weighted means, "
    "with the shapes joined through the sensors in common."
)


def with_common_names(excerpts: Sequence[Excerpt]) -> list[Excerpt]:
    """The windows, with one name for each place that was measured, and channels in one order.

    Sensors that measure the same at the same place are one. A name that is used in several
    places gets its place, as in "rover@2".
    """
    identities = [_identities(each.trial.sensors, excerpts[0].trial) for each in excerpts]
    first: dict[object, Sensor] = {}
    for own, each in zip(identities, excerpts, strict=True):
        for identity, sensor in zip(own, each.trial.sensors, strict=True):
            first.setdefault(identity, sensor)
    uses, taken = Counter(sensor.name for sensor in first.values()), Counter[str]()
    names = {}
    for identity, sensor in first.items():
        name = sensor.name + _place_suffix(sensor) * (uses[sensor.name] > 1)
        taken[name] += 1
        names[identity] = name + f"#{taken[name]}" * (taken[name] > 1)
    order = list(names.values())
    renamed = []
    for own, each in zip(identities, excerpts, strict=True):
        trial = _renamed(each.trial, [names[identity] for identity in own], order)
        hits = tuple(_renamed_hit(block, excerpts[0].trial, names) for block in each.hits)
        renamed.append(replace(each, trial=trial, hits=hits))
    return renamed


def _renamed_hit(block: HitBlock, first: Trial, names: dict[object, str]) -> HitBlock:
    pairs = zip(_identities(list(block.responses), first), block.responses.items(), strict=True)
    responses = {replace(s, name=names.get(identity, s.name)): row for identity, (s, row) in pairs}
    return replace(block, responses=responses)


def _identities(sensors: Sequence[Sensor], first: Trial) -> list[object]:
    """A sensor with no place goes by its name, or by its column if the files share no name."""
    names, theirs = ([sensor.name for sensor in own] for own in (sensors, first.sensors))
    if len(names) == len(theirs) and not set(names) & set(theirs):
        names = theirs
    identities: list[object] = []
    count = Counter[object]()
    for sensor, name in zip(sensors, names, strict=True):
        placed = sensor.at is not None or sensor.position is not None
        identity = (sensor.measures, sensor.place, None if placed else name)
        count[identity] += 1
        identities.append((identity, count[identity]))
    return identities


def _place_suffix(sensor: Sensor) -> str:
    if sensor.point:
        return f"@{sensor.point}"
    return "" if sensor.at is None else f"@{sensor.at:g}"


def _renamed(trial: Trial, names: list[str], order: list[str]) -> Trial:
    rows = sorted(range(len(names)), key=lambda row: order.index(names[row]))
    if rows != list(range(len(rows))):
        weights = trial.weights and tuple(trial.weights[row] for row in rows)
        trial_rows = replace(trial, measured=trial.measured[rows], weights=weights)
    else:
        trial_rows = trial
    sensors = tuple(replace(trial.sensors[row], name=names[row]) for row in rows)
    return replace(trial_rows, sensors=sensors)


def joined_fit(excerpts: Sequence[Excerpt], fit_alone: Callable[[Excerpt], Fit]) -> Fit:
    """The modes of several set-ups. Each keeps its own poles, as a sensor's mass moves with it."""
    by_setup: dict[tuple[str, ...], list[Fit]] = {}
    lost, failure = [], None
    for each in excerpts:
        try:
            fit = fit_alone(each)
        except FitError as error:
            failure = error
            lost.append(f"{_label(each.origin.source, each.origin.start_s)} gave no fit. {error}")
        else:
            by_setup.setdefault(tuple(fit.channels), []).append(fit)
    if failure and not by_setup:
        raise failure
    fits = [fit for own in by_setup.values() for fit in _clearest(usable(own))]
    every = [fit for own in by_setup.values() for fit in own]
    if poor := [_label(f.source, f.window_s[0]) for f in every if not any(f is g for g in fits)]:
        lost.append(f"Left out, since they fit far worse than others: {', '.join(poor)}.")
    sensors = sorted(
        all_sensors([each.trial for each in excerpts]), key=lambda s: (s.at or 0, s.point, s.name)
    )
    releases = [fit.modes for fit in fits]
    found = joined_modes(releases, sensors)
    found = replace(found, modes=tuple(_with_masses(mode, releases) for mode in found.modes))
    labels = [f" in {_label(fit.source, fit.window_s[0])}" for fit in fits]
    parameters = {}
    for number, mode in enumerate(found.modes, 1):
        parameters[f"f{number}"] = Value(mode.frequency_hz, mode.frequency_hz_std, "Hz")
        parameters[f"zeta{number}"] = Value(mode.damping_ratio, mode.damping_ratio_std)
    solution = Solution(1.0, {name: value.value for name, value in parameters.items()})
    doubts = [fit.identifiability for fit in fits if fit.identifiability.verdict != "unique"]
    joined = replace(
        fits[0],
        r_squared=float(np.mean([fit.r_squared for fit in fits])),
        modes=found.modes,
        free_modes=found.modes,
        parameters=parameters,
        covariance={},
        identifiability=next(iter(doubts), Identifiability("unique", (solution,))),
        channels={sensor.name: sensor.unit for sensor in sensors},
        windows=tuple(window for fit in fits for window in fit.windows),
        curves=tuple(curves for fit in fits for curves in fit.curves),
        converged=all(fit.converged for fit in fits),
        fits_well=all(fit.fits_well for fit in fits),
        unexplained=max(fit.unexplained or 0.0 for fit in fits),
        iterations=(),
        posterior=None,
        warnings=(),
    )
    # The first decay's warnings stand for those of the others that fit well.
    own = [
        f"In {_label(fit.source, fit.window_s[0])}: {sentence}"
        for fit in fits
        if fit is fits[0] or not fit.fits_well
        for sentence in other_warnings(fit)
    ]
    own += filter(None, starmap(describe_variation, enumerate(found.modes, 1)))
    return joined.with_remarks(
        warnings=[*shape_conflicts(releases, labels), *found.warnings, *lost, *own],
        notes=[*(note for fit in fits for note in fit.notes), _JOINED],
    )


def _clearest(fits: Sequence[Fit]) -> list[Fit]:
    least = min(1 - fit.r_squared for fit in fits)
    return [fit for fit in fits if 1 - fit.r_squared <= _FAR_WORSE * max(least, 0.0) + 1e-12]


def _with_masses(mode: Mode, releases: Sequence[Sequence[Mode]]) -> Mode:
    """The releases' modal masses, each rescaled from its own shape to the joined one."""
    estimates = []
    for modes in releases:
        (at,) = same_modes([mode], modes)
        own = None if at is None else modes[at]
        if own and own.modal_mass and own.modal_mass_std:
            largest = max(own.shape, key=lambda name: abs(own.shape[name]))
            if size := mode.shape.get(largest):
                error = math.hypot(
                    own.modal_mass_std / own.modal_mass, 2 * (mode.shape_std[largest] or 0) / size
                )
                estimates.append((own.modal_mass * size**2, error))
    return with_modal_mass(mode, estimates)


def _label(source: str, start_s: float) -> str:
    return f"{Path(source).name} at {start_s:.4g} s"
