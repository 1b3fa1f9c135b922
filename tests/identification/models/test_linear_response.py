"""Responses against SciPy's integrator, and sensitivities against central differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.frames import REFERENCE, Frame, state_matrix
from identification.models.context import ModelContext
from identification.models.loads import Load
from identification.models.modal import ModalModel
from identification.models.model import NONE_ACTIVE
from identification.models.response import Response, interpolated
from identification.models.state_space import StateSpace
from identification.models.trial import AddedMass, Sensor, Trial

RATE_HZ, STEPS = 100.0, 150
TIME_S = np.arange(STEPS) / RATE_HZ
SENSORS = (
    Sensor("a", "acceleration", 1),
    Sensor("v", "velocity", 1),
    Sensor("x", "displacement", 1),
)
FRAMES = {
    "storey": REFERENCE,
    "modal": Frame((1.0, 0.8), (900.0, 500.0), (0.02, 0.05), "modal"),
    "rayleigh": Frame((1.0, 0.8), (900.0, 500.0), (0.4, 1e-3), "rayleigh"),
    "undamped": Frame((2.0,), (800.0,), (0.0,)),
    "overdamped": Frame((1.0, 1.0), (400.0, 400.0), (1.0, 90.0)),
    "critically damped": Frame((1.0,), (100.0,), (20.0,)),
    "stiff": Frame((1.0, 1.0), (400.0, 4e6), (1.0, 3000.0)),
}


def force(time_s):
    return 3 * np.sin(17 * time_s) + np.cos(60 * time_s)


def ground(time_s):
    return 2 * np.cos(31 * time_s + 1)


def sampled(place, signal):
    margin = np.arange(-40, STEPS + 40) / RATE_HZ
    return Load.sampled(place, signal(margin)).during(slice(40, 40 + STEPS))


def set_up(frame, forced):
    loads = (sampled(frame.storeys, force), sampled("base", ground)) if forced else ()
    trial = Trial(RATE_HZ, SENSORS, np.zeros((3, STEPS)), loads)
    model = frame.settings().build(ModelContext(SENSORS, tuple(load.at for load in loads)))
    state = 0.01 * np.cos(np.arange(2 * frame.storeys))
    return model, np.array(list(frame.truth.values())), state, trial


def central_differences(function, centre):
    steps = np.diag(1e-5 * np.maximum(np.abs(centre), 0.01))
    slopes = [(function(centre + h) - function(centre - h)) / (2 * h.sum()) for h in steps]
    return np.stack(slopes, axis=1)


def assert_sensitivities(model, values, state, trial):
    count = len(values)
    response = model.respond(values, state, trial, np.arange(count))
    expected = central_differences(
        lambda x: model.respond(x[:count], x[count:], trial, NONE_ACTIVE).samples,
        np.concatenate([values, state]),
    )
    found = np.concatenate(list(response.sensitivities([slice(0, 70, 1), slice(70, STEPS, 1)])), 2)
    scale = np.abs(expected).max(axis=(0, 2), keepdims=True)
    np.testing.assert_allclose(found / scale, expected / scale, atol=2e-4)
    return response


@pytest.mark.parametrize("forced", [False, True], ids=["free", "forced"])
@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_response_matches_an_integrator(frame, forced):
    model, values, state, trial = set_up(frame, forced)
    size, system = frame.storeys, frame.system

    def rates(time_s, x):
        pushed = np.eye(size)[-1] * force(time_s) / frame.masses[-1] - ground(time_s)
        return system @ x + forced * np.append(np.zeros(size), pushed)

    run = solve_ivp(rates, TIME_S[[0, -1]], state, "LSODA", TIME_S, rtol=1e-11, atol=1e-14)
    relative = np.array([rates(t, x)[size] for t, x in zip(TIME_S, run.y.T, strict=True)])
    expected = np.array([relative + forced * ground(TIME_S), run.y[size], run.y[0]])
    found = model.respond(values, state, trial, NONE_ACTIVE).samples
    scale = np.median(np.abs(expected), axis=1, keepdims=True) + 1e-3 * np.abs(expected).max()
    np.testing.assert_allclose(found / scale, expected / scale, atol=1e-4)


@pytest.mark.parametrize("forced", [False, True], ids=["free", "forced"])
@pytest.mark.parametrize("name", [name for name in FRAMES if name != "stiff"])
def test_sensitivities_match_differences(name, forced):
    assert_sensitivities(*set_up(FRAMES[name], forced))


@pytest.mark.parametrize("forced", [False, True], ids=["free", "forced"])
@pytest.mark.parametrize("name", ["storey", "undamped", "overdamped"])
def test_normal_equations_on_the_basis_match_those_sample_by_sample(name, forced):
    model, values, state, trial = set_up(FRAMES[name], forced)
    response = model.respond(values, state, trial, np.arange(len(values)))
    arguments = np.random.default_rng(0).normal(size=(3, STEPS)), np.array([1.0, 20, 300]), TIME_S
    fast, plain = response.products(*arguments), Response.products(response, *arguments)
    for part in ("gradient", "hessian", "moments"):
        expected = getattr(plain, part)
        np.testing.assert_allclose(getattr(fast, part), expected, 1e-7, 1e-11 * abs(expected).max())


@pytest.mark.parametrize("forced", [False, True], ids=["free", "forced"])
def test_modal_sensitivities_match_differences(forced):
    trial = set_up(REFERENCE, forced)[-1]
    model = ModalModel(2, ModelContext(SENSORS, tuple(load.at for load in trial.loads)))
    state = np.random.default_rng(0).normal(size=len(model.state))
    assert_sensitivities(model, np.array([3.0, 0.02, 11.0, 0.3]), state, trial)


def test_rigid_body_drifts_at_its_initial_speed():
    system = state_matrix(np.eye(2), np.zeros((2, 2)), np.array([[50.0, -50], [-50, 50]]))
    centre = np.array([[[0.5, 0.5, 0, 0]]])
    space = StateSpace(system[None], np.zeros((1, 4, 0)), centre, np.zeros((1, 1, 0)))
    trial = Trial(RATE_HZ, SENSORS[:1], np.zeros((1, STEPS)))
    found = space.respond(np.array([0.1, 0.3, 2.0, 0.0]), trial).samples[0]
    np.testing.assert_allclose(found, 0.2 + TIME_S, atol=1e-12)


def test_added_mass_is_part_of_its_floor():
    model, values, state, trial = set_up(REFERENCE, forced=True)
    loaded = replace(trial, added_masses=(AddedMass(2, 0.25),))
    np.testing.assert_allclose(
        model.respond(values, state, loaded, NONE_ACTIVE).samples,
        model.respond(values + 0.25 * np.eye(9)[1], state, trial, NONE_ACTIVE).samples,
    )


def test_scattered_times_are_interpolated():
    model, values, _, trial = set_up(FRAMES["undamped"], forced=False)
    times = np.sort(np.random.default_rng(0).uniform(0, TIME_S[-1], 30))
    response = model.respond(values, np.array([1.0, 0.0]), trial, NONE_ACTIVE)
    found = interpolated(response, times * RATE_HZ).samples[2]
    np.testing.assert_allclose(found, np.cos(20 * times), atol=2e-6)


def test_slopes_of_the_poles_match_differences():
    model, values, _, trial = set_up(REFERENCE, forced=False)
    modes = model.modes(values, trial, np.arange(9))
    np.testing.assert_allclose(modes.poles[0], REFERENCE.poles)
    expected = central_differences(lambda x: model.modes(x, trial, NONE_ACTIVE).poles[0], values)
    np.testing.assert_allclose(modes.poles[1:], expected.T, rtol=1e-5)
