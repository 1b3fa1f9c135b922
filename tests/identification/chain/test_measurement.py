"""The chain's arithmetic, against closed forms and differences."""

from dataclasses import replace

import numpy as np
import pytest

from identification.estimators.time_history import TimeHistoryProblem
from identification.models.basis import BasisResponse
from identification.models.chain import Chain
from identification.models.context import ModelContext
from identification.models.filtering import Passage, true_load
from identification.models.loads import Load
from identification.models.measurement import Measurement, Term
from identification.models.model import NONE_ACTIVE
from identification.models.shear import ShearBuilding
from identification.models.trial import Sensor, Trial

RATE_HZ = 100.0
TIME_S = np.arange(800) / RATE_HZ
CHAINS = [
    Chain(gain=1.03, delay=0.007),
    Chain(delay=-0.03, clock=400),
    Chain(high_pass=0.5),
    Chain(high_pass=2, high_pass_order=2, low_pass=30, low_pass_order=3),
]


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("hertz", [2, 40])
def test_a_decay_is_multiplied_by_the_transfer_function_from_its_first_sample(chain, hertz):
    from scipy.signal import butter, freqs_zpk

    pole = -0.6 + 2j * np.pi * hertz
    motion = np.exp(pole * TIME_S + 1j).real
    passage = Passage(len(TIME_S), RATE_HZ, motion, chain)
    found = passage.reading(passage.spectrum(motion), chain)

    factor, transients = chain.gain, [np.zeros((1, len(TIME_S)))]
    for part, kind in (("high_pass", "high"), ("low_pass", "low")):
        if corner := 2 * np.pi * chain.value(part):
            zeros, poles, gain = butter(chain.order(part), corner, kind, True, "zpk")
            factor *= gain * np.prod(pole - zeros) / np.prod(pole - poles)
            assert abs(freqs_zpk(zeros, poles, gain, [corner])[1]) == pytest.approx(0.5**0.5)
            transients.append(chain.transients(part, TIME_S))
    exact = (factor * np.exp(pole * (TIME_S * (1 + 1e-6 * chain.clock) - chain.delay) + 1j)).real
    free = np.vstack(transients).T
    left = found - exact - free @ np.linalg.lstsq(free, found - exact)[0]
    assert np.abs(left).max() < 1e-3


@pytest.mark.parametrize("chain", [*CHAINS[:3], Chain(low_pass=10)])
def test_an_input_is_restored_to_what_acted(chain):
    from scipy.signal import butter, lsim

    def pulse(time_s):
        return np.exp(-(((time_s - 2) / 0.1) ** 2))

    fine_s = np.arange(20 * len(TIME_S)) / (20 * RATE_HZ)
    read = chain.gain * pulse(fine_s * (1 + 1e-6 * chain.clock) - chain.delay)
    for order, hertz, kind in ((1, chain.high_pass, "high"), (2, chain.low_pass, "low")):
        if hertz:
            read = lsim(butter(order, 2 * np.pi * hertz, kind, True), read, fine_s)[1]
    restored = true_load(Load.sampled(1, read[::20]), chain, RATE_HZ)
    np.testing.assert_allclose(restored.samples, pulse(TIME_S), atol=1e-3)


def assert_sensitivities_match_differences(problem, point):
    steps = np.diag(1e-5 * np.maximum(np.abs(point), 0.01))
    slopes = np.array([problem.residuals(point - s) - problem.residuals(point + s) for s in steps])
    slopes /= 2 * steps.diagonal()[:, None]
    scale = np.linalg.norm(slopes, axis=1)
    difference = problem.normal_equations(point).hessian - slopes @ slopes.T
    assert np.abs(difference / scale / scale[:, None]).max() < 1e-4


FRAME = {"m1": 1, "m2": 0.8, "k1": 500, "k2": 400, "c1": 1, "c2": 2, "x2": 0.01}
STARTS = {"gain": 1.02, "delay": 0.003, "clock": 200.0, "high_pass": 0.4, "low_pass": 20.0}


@pytest.mark.parametrize("channels", ["aF", "a"], ids=["under a force", "free"])
def test_the_sensitivities_to_every_part_of_the_chain_match_differences(channels):
    rng = np.random.default_rng(0)
    sensors = (Sensor("a", at=1, chain=Chain(delay=0.004)), Sensor("x", "displacement", 2))
    loads = (Load.sampled(2, np.exp(-(((TIME_S - 2) / 0.1) ** 2)), name="F"),) * ("F" in channels)
    trial = Trial(RATE_HZ, sensors, rng.normal(size=(2, len(TIME_S))), loads)
    model = ShearBuilding(2, "storey", ModelContext(sensors, (2,) * len(loads)))
    parts = [part for part in STARTS if loads or part != "clock"]
    terms = [Term(name, part, STARTS[part]) for name in channels for part in parts]
    terms.append(Term("x", "high_pass", 0.4, order=2))
    problem = TimeHistoryProblem(model, [trial], [np.array([1.0, 1e4])], {}, {}, terms=terms)
    point = problem.point(FRAME | {"a high_pass state 1": 0.3, "x high_pass state 2": 0.01})
    assert_sensitivities_match_differences(problem, point)


@pytest.mark.parametrize("chain", [*CHAINS[::2], CHAINS[3], Chain(delay=-0.03, elapsed_s=40)])
def test_a_free_response_is_read_in_closed_form_as_it_is_by_transform(chain):
    """A clock that is all but true takes the way by transform."""
    sensors = (Sensor("a", at=1, chain=chain), Sensor("b", at=2))
    model = ShearBuilding(2, "storey", ModelContext(sensors))
    structure = np.array([FRAME[parameter.name] for parameter in model.parameters], float)
    state, blank = np.array([0, 0.01, 0, 0]), Trial(RATE_HZ, sensors, np.zeros((2, len(TIME_S))))
    trial = replace(blank, measured=model.respond(structure, state, blank, NONE_ACTIVE).samples)
    measurement = Measurement(trial, [Term("a", "clock", 0.0), Term("a", "delay", chain.delay)])
    found = []
    for clock in (1e-9, 0.0):
        values = np.append([clock, chain.delay], np.zeros(len(measurement.state)))
        response = measurement.respond(model, structure, state, values, trial, np.array([2, 4]))
        assert isinstance(response, BasisResponse) == (not clock)
        slopes = next(response.sensitivities([slice(0, len(TIME_S), 1)]))[0]
        found.append(np.vstack([response.samples[0], slopes[:6]]))
    free = np.vstack([np.zeros(len(TIME_S)), measurement.transients(0, chain)[1]]).T
    difference = (found[0] - found[1]).T
    left = difference - free @ np.linalg.lstsq(free, difference)[0]
    assert (np.linalg.norm(left, axis=0) < 1e-3 * np.linalg.norm(found[0], axis=1)).all()
    by_clock, by_delay = slopes[6:8]
    np.testing.assert_allclose(by_clock, -1e-6 * (TIME_S + chain.elapsed_s) * by_delay, atol=1e-12)
