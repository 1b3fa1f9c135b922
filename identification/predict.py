"""Runs a fitted model on another input, and compares it with a measurement if there is one."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from daq.errors import SourceError
from daq.record import Record
from daq.sources import open_record
from identification.errors import FitError, RigError
from identification.estimators.estimator import finish
from identification.estimators.gauss_newton import descend
from identification.estimators.starts import completed
from identification.estimators.time_history import TimeHistoryProblem
from identification.fit import Curves, Fit
from identification.fitting.quality import r_squared
from identification.fitting.setup import Setup, set_up
from identification.identify import Source, find_windows, open_prepared, stored_fits
from identification.models.clues import Clues, MeasuredModes
from identification.models.model import NONE_ACTIVE
from identification.models.trial import Trial
from identification.options import Options
from identification.rig import Rig, load_rig, parse_rig
from identification.trials import excerpt, unmeasured_excerpt


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """A model's response over one window. Values are SI, by channel."""

    source: str
    window_s: tuple[float, float]
    channels: dict[str, str]
    peaks: dict[str, float]
    r_squared: float | None = None
    rms_errors: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    curves: Curves = field(compare=False, repr=False)
    """`measured` is None where there is no measurement."""

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "curves"}


def predict(
    fit: Fit | str | os.PathLike[str],
    source: Source,
    *,
    rig: Rig | str | os.PathLike[str] | None = None,
    channels: Sequence[str | int] | None = None,
    rate: float | None = None,
    window: tuple[float | None, float | None] | None = None,
    from_rest: bool = False,
) -> list[Prediction]:
    """Predict each window of `source`: all of it under a measured input, or else each release.

    `fit` is a fit, the JSON that `identify` wrote, or a stored record; of several, the last.
    `rig` names the source's channels, and is by default the fit's own. Where the source holds
    responses too, the initial state (unless `from_rest`) and the baselines are fitted to them;
    the structure never is. Otherwise it starts at rest, and `channels` may pick the input.
    """
    fit = fit if isinstance(fit, Fit) else load_fit(Path(fit))
    rig = parse_rig(fit.rig) if rig is None else rig if isinstance(rig, Rig) else load_rig(rig)
    if rig.model.kind == "modal" and fit.model != "modal":
        rig = rig.with_model(**parse_rig(fit.rig).table["model"])
    options = Options(rig=rig, channels=tuple(channels or ()) or None, rate=rate, window=window)
    if any(entry.is_input for entry in rig.channels):
        if not rig.model.physical:
            raise RigError("Modes alone cannot predict another input. Fit a physical [model].")
        record = source if isinstance(source, Record) else open_record(source, rate=rate)
        if not any(record.has_channel(e.name) for e in rig.channels if not e.is_input):
            return [_from_input_alone(fit, record, options)]
    prepared = open_prepared(source, options)
    return [
        _against_measurement(fit, rig, each.trial, each.origin.start_s, prepared, from_rest)
        for each in (excerpt(prepared, w, options) for w in find_windows(prepared, options))
    ]


def load_fit(path: Path) -> Fit:
    """The last fit in a stored record, or in the JSON that `identify` wrote."""
    if path.is_dir():
        fits = stored_fits(open_record(path))
        if not fits:
            raise SourceError(f'{path} holds no fit yet. Run "pullback identify" on it first.')
        return fits[-1]
    try:
        return Fit.from_json(json.loads(path.read_bytes())["fits"][-1])
    except OSError as error:
        raise SourceError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, ValidationError):
        raise SourceError(
            f'{path} holds no fit. Write one with "pullback identify --json".'
        ) from None


def rebuilt(fit: Fit, rig: Rig, trial: Trial) -> Setup:
    """The fitted structure with this trial's sensors and loads, all its parameters held."""
    seen = fit.free_modes
    ratios = np.array([mode.damping_ratio for mode in seen])
    natural = 2 * np.pi * np.array([mode.frequency_hz for mode in seen])
    shapes = np.array([[mode.shape.get(s.name, 0.0) for s in trial.sensors] for mode in seen])
    modes = MeasuredModes(
        poles=natural * (1j * np.sqrt(1 - ratios**2) - ratios),
        frequency_std=2 * np.pi * np.array([mode.frequency_hz_std or 0.0 for mode in seen]),
        damping_std=np.array([mode.damping_ratio_std or 0.0 for mode in seen]),
        deflections=shapes.astype(complex),
        deflection_std=np.full(shapes.shape, 0.01),
        shares=np.array([mode.amplitude or 1.0 for mode in seen]) ** 2,
        harmonic=np.array([mode.harmonic for mode in seen], dtype=bool),
    )
    places = tuple(load.at for load in trial.loads)
    clues = Clues(trial.sensors, places, folder=rig.folder, trials=(trial,))
    setup = set_up(rig.model, replace(clues, modes=(modes,) if seen else ()))
    names = [parameter.name for parameter in setup.model.parameters]
    if missing := [name for name in names if name not in fit.parameters]:
        raise RigError(
            f"The fit has no value for {', '.join(missing)}: the rig's model is another."
        )
    reference = fit.parameters.get(setup.model.reference_mass or "")
    if reference and not reference.unit and any(place != "base" for place in places):
        raise RigError(
            "The fit gives only ratios to a mass, so it cannot predict a force's effect."
        )
    known = {**setup.clues.known, **{name: fit.parameters[name].value for name in names}}
    return replace(setup, clues=replace(setup.clues, known=known))


def _from_input_alone(fit: Fit, record: Record, options: Options) -> Prediction:
    rig = options.rig_for(record)
    taken = unmeasured_excerpt(record, options, fit.channels)
    trial, setup = taken.trial, rebuilt(fit, rig, taken.trial)
    values = np.array([setup.clues.known[parameter.name] for parameter in setup.model.parameters])
    samples = setup.model.respond(
        values, np.zeros(len(setup.model.state)), trial, NONE_ACTIVE
    ).samples
    curves = Curves(taken.origin.start_s + trial.time_s, None, samples)
    return _prediction(record, trial, curves, ("The structure starts at rest.", *taken.notes))


def _against_measurement(
    fit: Fit, rig: Rig, trial: Trial, start_s: float, record: Record, from_rest: bool
) -> Prediction:
    setup = rebuilt(fit, rig, trial)
    at_rest = {parameter.name: 0.0 for parameter in setup.model.state if from_rest}
    weights = trial.weights_or(1 / trial.measured.var(axis=1))
    known = {**setup.clues.known, **at_rest}
    problem = TimeHistoryProblem(setup.model, [trial], [weights], known, {})
    point = completed(problem, {})
    if len(point):
        point = finish(descend(problem, point)).point
    (misfit,) = problem.misfits(point)
    start = "starts at rest" if from_rest else "starts in the state that suits the measurement best"
    curves = Curves(start_s + trial.time_s, trial.measured, trial.measured - misfit)
    names = [sensor.name for sensor in trial.sensors]
    return replace(
        _prediction(record, trial, curves, (f"The structure {start}.", *record.assumptions)),
        r_squared=r_squared([trial], [misfit]),
        rms_errors=dict(zip(names, np.sqrt((misfit**2).mean(axis=1)).tolist(), strict=True)),
    )


def _prediction(record: Record, trial: Trial, curves: Curves, notes: tuple[str, ...]) -> Prediction:
    if not np.isfinite(curves.fitted).all():
        raise FitError("The model's response to this input is not finite. Check its units.")
    start_s, names = float(curves.time_s[0]), [sensor.name for sensor in trial.sensors]
    return Prediction(
        source=record.source,
        window_s=(start_s, start_s + trial.duration_s),
        channels={sensor.name: sensor.unit for sensor in trial.sensors},
        peaks=dict(zip(names, np.abs(curves.fitted).max(axis=1).tolist(), strict=True)),
        notes=notes,
        curves=curves,
    )
