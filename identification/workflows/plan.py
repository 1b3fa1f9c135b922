"""What a rig's test would fix, worked out from its guesses before anything is measured."""

from dataclasses import replace

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.estimators.estimator import finish
from identification.estimators.gauss_newton import descend
from identification.estimators.mode_match import ModeMatchProblem
from identification.estimators.starts import completed
from identification.estimators.time_history import TimeHistoryProblem
from identification.models.context import ModelContext
from identification.models.linear import LinearModel
from identification.models.loads import Load
from identification.models.model import NONE_ACTIVE
from identification.models.setup import set_up
from identification.models.trial import Trial
from identification.rig import Rig
from identification.uncertainty.advice import advise, has_special_state, pulled_state
from identification.uncertainty.combinations import listed
from identification.uncertainty.equivalents import exact_modes
from identification.uncertainty.evidence import investigate
from identification.uncertainty.identifiability import assessment_of
from identification.uncertainty.optimum import Optimum

_NOISE = 0.01
_DAMPING_RATIO = 0.02
_SAMPLES_PER_CYCLE = 5
_CYCLES = 25
_MOST_SAMPLES = 8000


def plan_test(rig: Rig) -> list[str]:
    """Sentences on what the rig's sensors would leave open, and what would settle it.

    The test is rehearsed on the guessed structure with 1 % of noise. With no physical model there
    is nothing to say.
    """
    if not rig.model.physical or not rig.context().sensors:
        return []
    setup = set_up(rig.model, rig.context())
    model, context = setup.model, setup.context
    if not isinstance(model, LinearModel):
        return ["Advice before a test needs a linear model."]
    given = {**next(model.starts(context), {}), **context.guess, **context.known}
    unguessed = [p for p in model.parameters if p.name not in given]
    if needed := [p.name for p in unguessed if p.positive or p.lower < 0]:
        return [f"For advice on where to measure, give {listed(needed)} in [model.guess]."]
    still = Trial(1.0, context.sensors, np.zeros((len(context.sensors), 2)))
    rng = np.random.default_rng(0)
    try:
        structure = _with_damping(model, still, given)
        values = np.array([structure[parameter.name] for parameter in model.parameters])
        trial, how = _rehearsed(model, values, still, context, rng)
    except (np.linalg.LinAlgError, ValueError):
        return ["There is no advice, since [model.guess] makes no structure that would ring."]

    kinds = np.array([sensor.measures for sensor in trial.sensors])
    noise = _NOISE * np.sqrt([trial.variance[kinds == kind].max() or 1.0 for kind in kinds])
    trial = replace(trial, measured=rng.normal(trial.measured, noise[:, None]))
    problem = TimeHistoryProblem(model, [trial], [noise**-2], context.known, context.bounds)
    estimate = finish(descend(problem, completed(problem, structure), 20))
    optimum = Optimum(problem, estimate, replace(context, trials=(trial,)))
    findings = investigate(optimum, rig.model, False, 0, Control())
    result = assessment_of(findings).identifiability
    outcome = {
        "unique": "would fix every parameter",
        "several": f"would fit {len(result.solutions)} structures equally well",
        "undetermined": "would leave some parameters open",
    }[result.verdict]
    return [
        f"By the rig's guesses, {how} with {_NOISE:.0%} of noise {outcome}.",
        *result.explanation,
        *advise(findings, rng, Control()),
    ]


def _with_damping(model: LinearModel, trial: Trial, given: dict[str, float]) -> dict[str, float]:
    """Dampers that have no guess are set so that each mode has about the usual damping."""
    values = np.array([given.get(parameter.name, 0.0) for parameter in model.parameters])
    modes = model.modes(values, trial, NONE_ACTIVE)
    poles = np.abs(modes.poles[0]) * (1j - _DAMPING_RATIO)
    matching = ModeMatchProblem(model, [trial], [exact_modes(poles, modes.shapes[0])], given, {})
    start = matching.point({})
    return matching.named(finish(descend(matching, start, 3)).point if len(start) else start)


def _rehearsed(
    model: LinearModel,
    values: Floats,
    still: Trial,
    context: ModelContext,
    rng: np.random.Generator,
) -> tuple[Trial, str]:
    """Under random inputs if the rig has any; or else pulled where the structure gives most."""
    hertz = np.abs(model.modes(values, still, NONE_ACTIVE).poles[0]) / (2 * np.pi)
    rate = _SAMPLES_PER_CYCLE * float(hertz.max())
    steps = min(round(_CYCLES * rate / hertz.min()), _MOST_SAMPLES)
    loads = tuple(
        Load.sampled(at, rng.standard_normal(steps), "linear") for at in context.load_places
    )
    trial = Trial(rate, still.sensors, np.zeros((len(still.sensors), steps)), loads)
    state, how = np.zeros(len(model.state)), "a test under broadband input"
    if not loads and has_special_state(model):
        state[0], how = 1.0, "the release that it describes"
    elif not loads:
        pulls = {}
        for station in model.stations():
            pulled = pulled_state(model, values, trial, station)
            if station.measures == "displacement" and pulled is not None:
                gauge = model.equations(values, replace(trial, sensors=(station,)), NONE_ACTIVE)
                pulls[float(gauge.observation[0, 0] @ pulled[: len(pulled) // 2])] = station, pulled
        station, state = pulls[max(pulls)]
        how = f"a release from {station.name}"
    return replace(trial, measured=model.respond(values, state, trial, NONE_ACTIVE).samples), how
