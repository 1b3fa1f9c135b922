"""Responses against the simulator's finite elements, and sensitivities against differences."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.plucks import STRIP, Pluck
from identification.models.loads import Load
from identification.models.model import NONE_ACTIVE
from identification.models.trial import AddedMass, Sensor, Trial
from simulators.structures.beam import elements_of
from simulators.structures.beam_elements import BeamLoad, Body, driven_from_rest
from tests.identification.models.beam.beams import ROOT_BODY, TIP_BODY, UNIT, built

RATE_HZ, STEPS = 100.0, 120
TIME_S = np.arange(STEPS) / RATE_HZ
KINDS = ("displacement", "velocity", "acceleration", "slope", "strain", "moment")
SENSORS = tuple(Sensor(kind, kind, 0.83) for kind in KINDS)
ADDED = AddedMass(0.55, 0.2)
LOADS = {
    "wind": {"kind": "distributed", "span": [0.25, 0.75], "shape": [1.0, 3.0]},
    "twist": {"kind": "moment"},
    "thrust": {"kind": "axial"},
}
EVERYTHING = {
    "orientation": "hanging",
    "stiffness": {"spline": 5},
    "mass": {"steps": [0.4]},
    "point_mass": [{"at": 0.65, "kg": 0.3}],
    "load": LOADS,
    "known": {"length": 1.0, "rho1": 1.0, "rho2": 1.6, "axial_force": -2.0, "fibre": 0.01}
    | {"EI1": 6.0, "EI2": 5.0, "EI3": 3.0, "EI4": 3.5, "EI5": 2.0, "tip_mass": 0.5}
    | {"root_spring": 900.0, "root_rotational_spring": 40.0, "tip_spring": 5.0}
    | TIP_BODY
    | ROOT_BODY,
}


def history(time_s):
    """It sets in gently, so that the high modes only follow it."""
    return 5 * np.sin(4 * time_s) ** 5


def trial_under(*places):
    margin = np.arange(-40, STEPS + 40) / RATE_HZ
    loads = [Load.sampled(at, history(margin)).during(slice(40, 40 + STEPS)) for at in places]
    return Trial(RATE_HZ, SENSORS, np.zeros((len(SENSORS), STEPS)), tuple(loads), (ADDED,))


def element_load(beam, at):
    match at:
        case "base":
            return BeamLoad(history, beam.base_across())
        case "base-axial":
            return BeamLoad(history, *beam.base_along())
        case "thrust":
            return BeamLoad(history, 0 * beam.frequencies, beam.tension_stiffness())
        case "twist":
            return BeamLoad(history, beam.shapes([1.0], 1)[0])
        case "wind":
            return BeamLoad(history, beam.distributed(lambda x: 4 * x * (abs(x - 0.5) < 0.25)))
    return BeamLoad(history, beam.shapes([at])[0])


@pytest.mark.parametrize(
    "places", [(0.5,), ("wind",), ("twist",), ("base",), ("base-axial",), (1.0, "thrust")], ids=str
)
def test_every_load_and_sensor_on_a_beam_with_every_part(places):
    modes, trial = 8, trial_under(*places)
    model, values = built(trial, **EVERYTHING, modes=modes)
    found = model.respond(values, np.zeros(2 * modes), trial, NONE_ACTIVE).samples

    beam = elements_of(EVERYTHING, [Body(ADDED.at, ADDED.kg)])[0]
    beam = replace(beam, joints=(*beam.joints, 0.25, 0.5, 0.75))
    loads = [element_load(beam, at) for at in places]
    motion = driven_from_rest(beam, loads, TIME_S, modes)
    rows = [beam.shapes([0.83], order)[0] for order in range(3)]
    static = np.outer(sum(load.forces for load in loads) / beam.frequencies**2, history(TIME_S))
    amplitudes = np.vstack([motion[0], static[modes:]])
    expected = [
        rows[0] @ amplitudes,
        rows[0][:modes] @ motion[1],
        rows[0][:modes] @ motion[2] + ("base" in places) * history(TIME_S),
        rows[1] @ amplitudes,
        rows[2] @ amplitudes * 0.01,
        rows[2] @ amplitudes * beam.rigidity(np.array(0.83)),
    ]
    errors = np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1)
    assert errors[:4].max() < 1e-4
    # The elements' sum over modes converges only slowly in curvature.
    assert errors[4:].max() < 1e-3


def test_one_mode_and_its_correction_give_the_exact_static_deflection_and_moment():
    sensors = (Sensor("u", "displacement", 1.0), Sensor("M", "moment", 0.0))
    steady = Load.sampled(0.3, np.ones(400), "hold")
    trial = Trial(10.0, sensors, np.zeros((2, 400)), (steady,))
    model, values = built(trial, known=UNIT | {"zeta1": 0.5}, damping="modal", modes=1)
    settled = model.respond(values, np.zeros(2), trial, NONE_ACTIVE).samples[:, -1]
    assert settled == pytest.approx([0.3**2 * (3 - 0.3) / 6, 0.3], rel=1e-9)


@pytest.mark.parametrize(
    ("damping", "dampers"),
    [
        ("modal", {"zeta1": 0.02, "zeta2": 0.01, "zeta3": 0.005, "zeta4": 0.01}),
        ("rayleigh", {"alpha": 0.5, "beta": 2e-5}),
        ("kelvin-voigt", {"eta": 4e-5}),
    ],
)
def test_release_from_a_static_load(damping, dampers):
    values = STRIP | dampers | {"root_rotational_spring": 50.0, "fibre": 0.001}
    keys = {"damping": damping, "pulled_at": 0.4, "modes": 4, "intervals": 100}
    pluck = Pluck(values | {"pull": 3.0}, tuple((0.3, kind) for kind in KINDS), keys, samples=500)
    trial = pluck.trial(skip_s=0.03)
    model, known = built(trial, known=values, **keys)
    late = replace(trial, since_release_s=0.034)
    found = model.respond(known, np.array([3.0, 0.004]), late, NONE_ACTIVE).samples
    assert (1e-4 * np.abs(trial.measured).max(axis=1) > np.abs(found - trial.measured).T).all()
    assert model.likely_state(known, late) == pytest.approx([3.0, 0.004], rel=0.05)


FREE = {"root": "free", "known": UNIT | {"tip_mass": 0.5, "fibre": 0.01} | TIP_BODY | ROOT_BODY}


@pytest.mark.parametrize(
    ("table", "places", "dampers"),
    [
        (EVERYTHING | {"damping": "modal"}, (), {"zeta1": 0.02, "zeta2": 0.03, "zeta3": 0.01}),
        (EVERYTHING | {"damping": "kelvin-voigt"}, ("base", "wind"), {"eta": 0.002}),
        (
            EVERYTHING | {"damping": "rayleigh"},
            ("base-axial", 0.5, "thrust"),
            {"alpha": 1, "beta": 0},
        ),
        (EVERYTHING | {"pulled_at": 0.9}, (), {}),
        (FREE | {"damping": "modal"}, (0.3,), {"zeta1": 0.02, "zeta2": 0.03, "zeta3": 0.01}),
    ],
    ids=["free decay", "across", "along", "pulled", "free-free"],
)
def test_sensitivities_match_central_differences(table, places, dampers):
    trial = replace(trial_under(*places), since_release_s=0.2)
    model, values = built(
        trial, **table | {"known": table["known"] | dampers}, modes=3, intervals=6
    )
    state = 0.05 * np.cos(np.arange(len(model.state)))
    response = model.respond(values, state, trial, np.arange(1, len(values)))
    stretches = [slice(1, 50, 2), slice(51, STEPS, 2)]
    analytic = np.concatenate(list(response.sensitivities(stretches)), axis=2)

    def samples(point):
        return model.respond(*np.split(point, [len(values)]), trial, NONE_ACTIVE).samples[:, 1::2]

    centre = np.concatenate([values, state])
    steps = np.diag(1e-5 * np.maximum(np.abs(centre), 0.01))[1:]
    numeric = np.stack(
        [(samples(centre + h) - samples(centre - h)) / (2 * h.sum()) for h in steps], 1
    )
    sizes = np.abs(response.samples).max(axis=1)[:, None, None]
    errors = np.linalg.norm((analytic - numeric) / sizes, axis=(0, 2))
    assert (errors < 1e-4 * np.linalg.norm(numeric / sizes, axis=(0, 2))).all()
