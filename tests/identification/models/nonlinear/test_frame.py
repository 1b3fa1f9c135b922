"""The compiled frame against closed forms, the exact linear model and the simulator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ellipj

from identification.models.context import ModelContext
from identification.models.loads import Load
from identification.models.model import NONE_ACTIVE
from identification.models.shear_settings import ShearSettings
from identification.models.trial import AddedMass, Sensor, Trial
from simulators.structures.nonlinear import nonlinear_frame_of

DISPLACEMENT = (Sensor("x", "displacement", 1),)
MIXED = (Sensor("a", "acceleration", 1), Sensor("v", "velocity", 2), Sensor("x", "displacement", 2))
TIME_S = np.arange(150) / 100
GROUND = 8 * np.sin(19 * TIME_S) * np.sin(2 * TIME_S)
PUSH = 5 * np.sin(31 * TIME_S)
DRIVEN = Trial(
    100.0,
    MIXED,
    np.zeros((3, len(TIME_S))),
    (Load.sampled("base", GROUND, "linear"), Load.sampled(1.0, PUSH, "linear")),
)
EVERY_LAW = [
    ("storey", ["cubic", "drag"]),
    ("modal", ["friction"]),
    ("rayleigh", ["bouc-wen"]),
    ("modal", [["bouc-wen-classic", "friction"], ["cubic"]]),
]


def built(trial, **keys):
    places = tuple(load.at for load in trial.loads)
    return ShearSettings(kind="shear", **keys).build(ModelContext(trial.sensors, places))


def samples(model, values, state, trial):
    return model.respond(
        np.array(values, float), np.array(state, float), trial, NONE_ACTIVE
    ).samples


def released(law, values, start, seconds=3.0):
    trial = Trial(100.0, DISPLACEMENT, np.zeros((1, round(100 * seconds))))
    model = built(trial, damping="storey", nonlinear=[law])
    return trial.time_s, samples(model, values, start, trial)[0]


def simulated_and_model(damping, laws, **keys):
    table = {"storeys": 2, "damping": damping, "nonlinear": laws, **keys}
    simulated, model = nonlinear_frame_of({"model": table}), built(DRIVEN, **table)
    return simulated, model, np.array([simulated.parameters[p.name] for p in model.parameters])


def test_a_cubic_spring_swings_as_the_elliptic_cosine():
    spring, cubic, amplitude = 400.0, 3e6, 0.01
    time_s, found = released("cubic", [1, spring, 0, cubic], [amplitude, 0])
    square = spring + cubic * amplitude**2
    exact = amplitude * ellipj(np.sqrt(square) * time_s, cubic * amplitude**2 / (2 * square))[1]
    assert found == pytest.approx(exact, abs=1e-4 * amplitude)


def test_friction_takes_equal_bites_and_then_sticks():
    omega, grip, amplitude = 20.0, 0.001, 0.0125
    time_s, found = released("friction", [1, omega**2, 0, grip * omega**2], [amplitude, 0])
    # Each half cycle is a cosine about ±grip. After six, 0.5 mm is left, which friction holds.
    swing = np.minimum(omega * time_s // np.pi, 6)
    moving = (amplitude - (2 * swing + 1) * grip) * np.cos(omega * time_s) + (-1) ** swing * grip
    assert found == pytest.approx(np.where(swing < 6, moving, 0.0005), abs=1e-5 * amplitude)
    assert np.ptp(found[swing == 6]) == 0


@pytest.mark.parametrize("damping", ["storey", "modal", "rayleigh"])
def test_with_its_laws_at_zero_it_is_the_linear_building(damping):
    trial = replace(DRIVEN, added_masses=(AddedMass(2, 0.3),))
    linear = built(trial, damping=damping)
    frame = built(trial, damping=damping, nonlinear=["drag", "friction"])
    values, state = [1, 1.2, 1500, 900, 0.02, 0.001], [1e-3, -2e-3, 0.1, 0]
    exact = samples(linear, values, state, trial)
    error = samples(frame, [*values, 0, 0, 0, 0], state, trial) - exact
    assert (abs(error).max(axis=1) < 1e-5 * abs(exact).max(axis=1)).all()


@pytest.mark.parametrize(("damping", "laws"), EVERY_LAW)
def test_it_agrees_with_the_simulator(damping, laws):
    simulated, model, values = simulated_and_model(damping, laws, sine_force=2)
    masses = simulated.small_motion.mass.diagonal()

    def forces(t):
        shaking = -masses * np.interp(t, TIME_S, GROUND)
        return shaking + np.array([np.interp(t, TIME_S, PUSH), 0]) + simulated.after_release(t)

    x, v, a = simulated.driven(TIME_S, forces)
    expected = np.array([a[:, 0] + GROUND, v[:, 1], x[:, 1]])
    error = samples(model, values, np.zeros(len(model.state)), DRIVEN) - expected
    # At the first instant friction jumps, and the two take different sides of that.
    assert (abs(error[:, 1:]).max(axis=1) < 1e-4 * abs(expected).max(axis=1)).all()


def test_storeys_stick_and_slip_apart_as_in_the_simulator():
    known = {"friction1": 1.0, "friction2": 3.0}
    simulated, model, values = simulated_and_model("storey", ["friction"], known=known)
    masses = simulated.small_motion.mass.diagonal()
    x, v, _ = simulated.driven(TIME_S, lambda t: -masses * np.interp(t, TIME_S, GROUND))
    rates = abs(np.diff(v, prepend=0.0))
    assert ((rates[:, 0] > 1e-3) & (rates[:, 1] < 1e-6)).any()
    found = samples(model, values, np.zeros(4), replace(DRIVEN, loads=DRIVEN.loads[:1]))
    assert found[2] == pytest.approx(x[:, 1], abs=1e-4 * abs(x).max())


@pytest.mark.parametrize(("damping", "laws"), EVERY_LAW)
def test_sensitivities_match_central_differences(damping, laws):
    _, model, values = simulated_and_model(damping, laws, sine_force=1)
    model = model.refined().refined().refined()
    sizes = {"m": 1e-3, "m/s": 0.1}
    both = np.append(
        values, [sizes.get(p.unit, 0.5) * (1 + i / 3) for i, p in enumerate(model.state)]
    )
    response = model.respond(values, both[len(values) :], DRIVEN, np.arange(len(values)))
    (slopes,) = response.sensitivities([slice(None)])
    for index, step in enumerate(np.diag(1e-5 * both)):
        above, below = (
            samples(model, *np.split(both + s, [len(values)]), DRIVEN) for s in (step, -step)
        )
        expected = (above - below) / (2 * step[index])
        assert np.linalg.norm(slopes[:, index] - expected) < 1e-3 * np.linalg.norm(expected), index


def test_an_offset_in_an_input_is_taken_off_again():
    _, model, values = simulated_and_model("storey", ["cubic"])
    biased = (Load.sampled("base", GROUND + 2, "linear"), Load.sampled(1.0, PUSH - 3, "linear"))
    found = samples(model, values, [0, 0, 0, 0, 2, -3], replace(DRIVEN, loads=biased))
    assert found == pytest.approx(samples(model, values, np.zeros(6), DRIVEN), abs=1e-6)


def test_refining_cuts_the_error_at_the_fifth_order():
    trial = Trial(10.0, DISPLACEMENT, np.zeros((1, 30)))
    model = built(trial, damping="storey", nonlinear=["cubic"])
    errors = [
        abs(samples(each, [1, 400, 0, 0], [1, 0], trial)[0] - np.cos(20 * trial.time_s)).max()
        for each in (model, model.refined(), model.refined().refined())
    ]
    assert np.log2(errors[0] / errors[2]) / 2 == pytest.approx(5, abs=0.3)


def test_candidates_that_blow_up_or_are_too_stiff_give_no_response():
    trial = Trial(100.0, DISPLACEMENT, np.zeros((1, 300)))
    model = built(trial, damping="storey", nonlinear=["cubic"])
    good = [1, 400, 0.1, 1e5]
    candidates = np.array([good, [1, 400, 0.1, -1e9], [1, 1e14, 0, 0], [0, 400, 0, np.nan], good])
    responses = list(model.respond_to_each(candidates, np.tile([0.01, 0.0], (5, 1)), trial))
    assert [np.isfinite(response).all() for response in responses] == [1, 0, 0, 0, 1]
    assert np.array_equal(responses[-1], samples(model, good, [0.01, 0], trial))


def test_modes_are_those_of_small_motion():
    simulated, model, values = simulated_and_model("modal", ["bouc-wen"])
    poles = model.modes(values, DRIVEN, NONE_ACTIVE).poles[0]
    assert abs(poles) / (2 * np.pi) == pytest.approx(
        [mode.frequency_hz for mode in simulated.modes]
    )
    assert -poles.real / abs(poles) == pytest.approx(
        [mode.damping_ratio for mode in simulated.modes]
    )
