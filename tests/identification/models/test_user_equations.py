"""`kind = "python"`."""

from pathlib import Path

import numpy as np
import pytest

from identification.errors import RigError
from identification.fitting.pipeline import fit_trials
from identification.models.context import ModelContext
from identification.models.loads import Load
from identification.models.model import NONE_ACTIVE
from identification.models.trial import Sensor, Trial
from identification.models.user_equations import PythonSettings

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
SENSORS = (Sensor("x", "displacement"),)
TIME_S = np.arange(400) / 50
LAG = """
import numpy as np
STATE = ["x"]
GAIN = np.loadtxt(__file__.replace(".py", ".txt")).item()

def pulled(x, rate):
    return -rate * x

def rates(t, state, inputs, rate=2.0):
    return [pulled(state[0], rate) + GAIN * inputs[0]]

def outputs(t, state, inputs, tilt=0.0):
    return 0, state[0] + 1e-12 * tilt * t
"""


def oscillator(**keys):
    return PythonSettings(kind="python", file="oscillator.py", **keys)


def decay(omega, zeta, x, v):
    pole = omega * (1j * np.sqrt(1 - zeta**2) - zeta)
    return ((x - 1j * (v - pole.real * x) / pole.imag) * np.exp(pole * TIME_S)).real


def test_response_and_sensitivities_match_the_closed_form():
    model = oscillator().build(ModelContext(SENSORS, folder=EXAMPLES)).refined()
    both = np.array([8.0, 0.03, 1e-15, 2.0])  # So small a value gives no hint of a step.
    trial = Trial(50.0, SENSORS, decay(*both)[None])
    response = model.respond(both[:2], both[2:], trial, np.arange(2))
    assert response.samples == pytest.approx(trial.measured, abs=1e-7)
    (slopes,) = response.sensitivities([slice(None)])
    for found, step in zip(slopes[0], 1e-6 * np.eye(4), strict=True):
        expected = (decay(*both + step) - decay(*both - step)) / 2e-6
        assert found == pytest.approx(expected, abs=1e-5 * abs(expected).max())


@pytest.mark.parametrize(
    "keys",
    [{"guess": {"omega": 6.0, "zeta": 0.1}}, {"bounds": {"omega": (1, 40), "zeta": (1e-3, 0.5)}}],
    ids=["guess", "bounds"],
)
def test_it_is_fitted_from_a_poor_guess_or_from_bounds_alone(keys):
    noise = 0.005 * np.random.default_rng(0).standard_normal(len(TIME_S))
    trial = Trial(50.0, SENSORS, (decay(8.0, 0.03, 0.1, 2.0) + noise)[None])
    fit = fit_trials([trial], oscillator(**keys), folder=EXAMPLES)
    for name, truth in (("omega", 8.0), ("zeta", 0.03)):
        assert abs(fit.parameters[name].value - truth) < 4 * fit.parameters[name].std < truth / 20
    assert fit.parameters["omega"].unit == "rad/s"


def test_inputs_helpers_constants_defaults_and_chosen_outputs(tmp_path):
    (tmp_path / "lag.py").write_text(LAG)
    (tmp_path / "lag.txt").write_text("3")
    context = ModelContext((Sensor("x", at=2),), (1.0,), folder=tmp_path)
    model = PythonSettings(kind="python", file="lag.py").build(context)
    assert next(model.starts(context)) == {"rate": 2.0, "tilt": 0.0}
    exact = 1.5 * (1 - np.exp(-2 * TIME_S))
    trial = Trial(50.0, context.sensors, exact[None], (Load.sampled(1.0, np.ones(400), "hold"),))
    response = model.respond(np.array([2.0, 0.0]), np.zeros(1), trial, np.array([1]))
    assert response.samples[0] == pytest.approx(exact, abs=1e-7)
    (slopes,) = response.sensitivities([slice(None)])
    assert 1e12 * slopes[0, 0] == pytest.approx(TIME_S, abs=1e-4)
    runaway = model.respond(np.array([-500.0, 0.0]), np.ones(1), trial, NONE_ACTIVE)
    assert np.isnan(runaway.samples).all()


def test_a_rig_out_of_a_record_runs_no_code(tmp_path):
    marker, file = tmp_path / "ran", tmp_path / "model.py"
    file.write_text(f"open({str(marker)!r}, 'w').close()")
    with pytest.raises(RigError, match="`rig`"):
        PythonSettings(kind="python", file=str(file)).build(ModelContext(SENSORS))
    assert not marker.exists()


STATE = 'STATE = ["x"]\n'
RATES = "def rates(t, state, inputs, k):\n    return {}\n"
OUTPUTS = "def outputs(t, state, inputs):\n    return state\n"


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (None, "Cannot read"),
        ("x = (\n", "line 1: SyntaxError"),
        ("\nraise SystemExit(3)", "line 2: SystemExit"),
        (RATES.format("k") + OUTPUTS, "must name its state"),
        (STATE + RATES.format("k"), "must define outputs"),
        ('STATE = ["k"]\n' + RATES.format("k") + OUTPUTS, "both a parameter"),
        (STATE + RATES.format("k, k") + OUTPUTS, "returns 2 values, but STATE has 1"),
        (STATE + RATES.format("inputs[0]") + OUTPUTS, "line 3: IndexError"),
        (STATE + RATES.format("len(dir(k))") + OUTPUTS, "cannot compile model.py, line 3"),
    ],
)
def test_a_faulty_file_is_explained_in_a_line(tmp_path, source, words):
    if source is not None:
        (tmp_path / "model.py").write_text(source)
    with pytest.raises(RigError, match=words) as failure:
        PythonSettings(kind="python", file="model.py").build(ModelContext(SENSORS, folder=tmp_path))
    assert "\n" not in str(failure.value)


def test_a_python_model_gives_its_own_small_motion_modes():
    model = oscillator().build(ModelContext(SENSORS, folder=EXAMPLES))
    found = model.modes(np.array([8.0, 0.03]), Trial(50.0, SENSORS, np.zeros((1, 9))), np.arange(2))
    # The pole, and its slopes by ω and by ζ.
    root = np.sqrt(1 - 0.03**2)
    expected = [8 * (1j * root - 0.03), 1j * root - 0.03, -8 * (1 + 0.03j / root)]
    assert found.poles[:, 0] == pytest.approx(expected, rel=1e-4)
