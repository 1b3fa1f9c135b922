"""Runs a fitted model on another input, and compares it with a measurement if there is one."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event

import numpy as np

from daq.record import Record
from daq.sources import Source, open_record
from identification.arrays import Floats
from identification.control import Control, Progress
from identification.errors import FitError, RigError
from identification.estimators.time_history import TimeHistoryProblem
from identification.fit import Curves, Fit
from identification.fitting.quality import r_squared
from identification.fitting.stored_laws import has_laws, with_laws
from identification.models.context import MeasuredModes, ModelContext
from identification.models.loads import moves_base
from identification.models.setup import Setup, set_up
from identification.models.trial import Sensor, Trial
from identification.prediction import Prediction, Response
from identification.rig import Rig
from identification.rig_file import RigSource, load_rig, parse_rig, with_model
from identification.uncertainty.predictive import (
    Ensemble,
    StateFit,
    readings,
    run_ensemble,
    structures_of,
)
from identification.workflows.channels import open_prepared
from identification.workflows.excerpts import Excerpt, excerpts_of, unmeasured_excerpt
from identification.workflows.options import Options
from identification.workflows.stored import load_fit
from identification.workflows.windows import find_windows
from pullback.errors import argument


def predict(
    fit: Fit | str | os.PathLike[str],
    source: Source,
    *,
    rig: RigSource | None = None,
    channels: Sequence[str | int] | str | int | None = None,
    rate: float | None = None,
    window: tuple[float | None, float | None] | None = None,
    from_rest: bool = False,
    at: Sequence[tuple[float, str]] = (),
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> list[Prediction]:
    """Predict each window of `source`: all of it under a measured input, or else each release.

    `fit` is a fit, the JSON that `identify` wrote, or a stored record; of several, the last.
    `rig` names the source's channels, and is by default the fit's own. Where the source holds
    responses too, the initial state (unless `from_rest`) and the baselines are fitted to them;
    the structure never is. Otherwise it starts at rest, and `channels` may pick the input.

    `at` lists other readings to predict, each a place and what is measured there, such as
    (2, "drift"); by default the model's own choice. A fit with a posterior gives them intervals.
    """
    fit = fit if isinstance(fit, Fit) else load_fit(Path(fit))
    rig = parse_rig(fit.rig) if rig is None else load_rig(rig)
    if rig.model.kind == "modal" and fit.model != "modal":
        rig = with_model(rig, **parse_rig(fit.rig).table["model"])
    options = Options.of(rig=rig, channels=channels, rate=rate, window=window)
    request = _Request(fit, rig, at, from_rest, Control(progress, cancel))
    if any(entry.is_input for entry in rig.channels):
        if not rig.model.physical:
            raise RigError("Modes alone cannot predict another input. Fit a physical [model].")
        record = open_record(source, rate=options.rate)
        if not any(record.has_channel(e.name) for e in rig.channels if not e.is_input):
            return [_from_input_alone(request, record, options)]
    prepared = open_prepared(source, options)
    return [
        _against_measurement(request, taken, prepared)
        for release in find_windows(prepared, options)
        for taken in excerpts_of(prepared, release, options)
    ]


def rebuilt(fit: Fit, rig: Rig, trial: Trial) -> Setup:
    """The fitted structure with this trial's sensors and loads, all its parameters held."""
    if has_laws(fit) and not rig.model.physical:
        return with_laws(fit, trial)
    seen = [mode for mode in fit.free_modes if not (mode.harmonic and fit.model != "modal")]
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
    )
    places = tuple(load.at for load in trial.loads)
    context = ModelContext(trial.sensors, places, folder=rig.folder, trials=(trial,))
    setup = set_up(rig.model, replace(context, modes=(modes,) if seen else ()))
    names = [parameter.name for parameter in setup.model.parameters]
    if missing := [name for name in names if name not in fit.parameters]:
        raise RigError(
            f"The fit has no value for {', '.join(missing)}: the rig's model is another."
        )
    reference = fit.parameters.get(setup.model.reference_mass or "")
    if reference and not reference.unit and not all(map(moves_base, places)):
        raise RigError(
            "The fit gives only ratios to a mass, so it cannot predict a force's effect."
        )
    known = {**setup.context.known, **{name: fit.parameters[name].value for name in names}}
    model = setup.model.refined() or setup.model
    return replace(setup, model=model, context=replace(setup.context, known=known))


@dataclass(frozen=True)
class _Request:
    fit: Fit
    rig: Rig
    places: Sequence[tuple[float, str]]
    from_rest: bool
    control: Control


def _from_input_alone(request: _Request, record: Record, options: Options) -> Prediction:
    taken = unmeasured_excerpt(record, options, request.fit.channels)
    setup = rebuilt(request.fit, request.rig, taken.trial)
    prediction = _prediction(request, setup, taken, record, None)
    return replace(
        prediction, notes=("The structure starts at rest.", *prediction.notes, *taken.notes)
    )


def _against_measurement(request: _Request, taken: Excerpt, record: Record) -> Prediction:
    trial, setup = taken.trial, rebuilt(request.fit, request.rig, taken.trial)
    at_rest = {parameter.name: 0.0 for parameter in setup.model.state if request.from_rest}
    weights = trial.weights_or(1 / trial.variance)
    known = {**setup.context.known, **at_rest}
    terms = () if setup.model.reads_through_chain else None
    start = StateFit(TimeHistoryProblem(setup.model, [trial], [weights], known, {}, terms=terms))
    prediction = _prediction(request, setup, taken, record, start)
    (misfit,) = start.problem.misfits(start.point)
    how = "at rest" if request.from_rest else "in the state that suits the measurement best"
    names = [sensor.name for sensor in trial.sensors]
    return replace(
        prediction,
        r_squared=r_squared([trial], [misfit]),
        rms_errors=dict(zip(names, np.sqrt((misfit**2).mean(axis=1)).tolist(), strict=True)),
        notes=(f"The structure starts {how}.", *prediction.notes, *record.assumptions),
        curves=Curves(prediction.curves.time_s, trial.measured, trial.measured - misfit),
    )


def _prediction(
    request: _Request, setup: Setup, taken: Excerpt, record: Record, start: StateFit | None
) -> Prediction:
    """With no `start`, from rest."""
    fit, model, trial = request.fit, setup.model, taken.trial
    elsewhere, notes = _elsewhere(request, setup)
    notes += setup.notes * has_laws(fit)

    def histories(values: Floats, state: Floats) -> Floats:
        # Channels with no place are known by their order, so they cannot be mixed with others.
        mixable = all(sensor.at is not None for sensor in trial.sensors) or not elsewhere
        groups = [(*trial.sensors, *elsewhere)] if mixable else [trial.sensors, elsewhere]
        return np.vstack([readings(model, values, state, trial, group) for group in groups])

    values = np.array([setup.context.known[parameter.name] for parameter in model.parameters])
    state = start.state if start else np.zeros(len(model.state))
    best = histories(values, state)
    if not np.isfinite(best).all():
        raise FitError("The model's response to this input is not finite. Check its units.")
    if start and fit.fitted_to == "modes":
        notes.append(
            f"The model was fitted to modes, "
            f"and may drift out of phase: narrow {argument('window')}."
        )
    ensemble = None
    if fit.posterior or fit.identifiability.verdict == "several":
        structures, weights = structures_of(fit, model, trial.steps)
        ensemble = run_ensemble(
            structures,
            weights,
            lambda each: histories(each, start.drawn_for(each) if start else state),
            request.control,
        )
        if (count := len(ensemble.weights) if ensemble else 0) < len(weights):
            notes.append(f"The spread rests on only {count} of {len(weights)} structures.")
    responses = tuple(
        _response(sensor, index < len(trial.sensors), best[index], ensemble, index)
        for index, sensor in enumerate((*trial.sensors, *elsewhere))
    )
    start_s = taken.origin.start_s
    return Prediction(
        source=record.source,
        window_s=(start_s, start_s + trial.duration_s),
        channels={sensor.name: sensor.unit for sensor in trial.sensors},
        peaks={response.name: response.peak for response in responses if response.channel},
        responses=responses,
        notes=tuple(notes),
        curves=Curves(start_s + trial.time_s, None, best[: len(trial.sensors)]),
    )


def _elsewhere(request: _Request, setup: Setup) -> tuple[list[Sensor], list[str]]:
    """The readings wanted besides the channels, and what the reader should know of them."""
    fit, stations = request.fit, setup.model.stations()
    if request.places and not stations:
        raise RigError(
            f"This model gives a response only at its channels. Leave out {argument('at')}."
        )
    sensors = [_asked_for(at, measures, stations) for at, measures in request.places] or [
        # Where only ratios to a mass are known, so are the forces.
        station
        for station in stations
        if not (setup.ratios and station.unit.startswith("N"))
    ]
    verdict = fit.identifiability.verdict
    if fit.posterior:
        early = [] if fit.posterior.complete else ["The search of the posterior stopped early."]
        return sensors, ["Intervals hold 95 % of the posterior, if the model is right.", *early]
    if verdict == "undetermined":
        return [], [
            "The fit leaves parameters open, so this is the response of only one of many "
            f"structures. Identify with {argument('posterior')} for intervals and for other places."
        ]
    if verdict == "several":
        return sensors, ["Intervals span the structures that fit equally well, and no more."]
    return sensors, [f"For intervals, identify with {argument('posterior')}."]


def _asked_for(at: float, measures: str, stations: Sequence[Sensor]) -> Sensor:
    units = {"velocity": "m/s", "acceleration": "m/s²", "strain": ""}
    units |= {station.measures: station.unit for station in stations}
    if measures == "drift" and measures not in units:
        raise RigError("Only a shear building has storeys, and so drift.")
    named = [s for s in stations if (s.at, s.measures) == (at, measures)]
    return named[0] if named else Sensor(f"at {at:g}", measures, at, units.get(measures, ""))


def _response(
    sensor: Sensor, channel: bool, history: Floats, ensemble: Ensemble | None, index: int
) -> Response:
    response = Response(
        name=sensor.name,
        measures=sensor.measures,
        at=sensor.at,
        unit=sensor.unit,
        channel=channel,
        peak=float(np.abs(history).max()),
        history=history,
    )
    if ensemble is None:
        return response
    peaks, weights = ensemble.peaks[:, index], ensemble.weights
    low, high = np.quantile(peaks, [0.025, 0.975], weights=weights, method="inverted_cdf").tolist()
    return replace(
        response,
        peak_std=float(np.sqrt(weights @ (peaks - weights @ peaks) ** 2)),
        peak_interval=(low, high),
        history_std=ensemble.std[index],
        peak_samples=(peaks, weights),
    )
