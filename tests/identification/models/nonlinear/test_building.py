"""Whole fits of nonlinear buildings, with no guess."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.special import ellipj

from benchmarks.nonlinear_recovery import (
    LAWS,
    TRUTH,
    YIELDING,
    accelerometers,
    masses,
    noisy,
    released_frame,
    scores,
    shaken,
    trial_under,
    within_error_bars,
)
from examples.bouc_wen_annealing import (
    COMBINATIONS,
    Earthquake,
    displacement,
    identified,
    values_of,
)
from identification.errors import RigError
from identification.fitting.pipeline import fit_trials
from identification.models.nonlinear.building import NonlinearBuilding
from identification.models.shear_settings import ShearSettings
from identification.models.trial import Sensor, Trial
from identification.rig_file import parse_rig
from simulators.structures.nonlinear import nonlinear_frame_of


@pytest.mark.parametrize("laws", LAWS, ids="+".join)
def test_a_release_gives_its_laws_back(laws):
    trial, settings, truth = released_frame(laws, seed=3 if "bouc-wen" in laws else 1)
    fit = fit_trials([trial], settings)
    assert within_error_bars(scores(fit, truth))
    assert fit.converged
    assert fit.fits_well


def test_three_storeys_are_recovered_from_an_earthquake_that_makes_them_yield():
    earthquake = Earthquake.of(seconds=6)
    acceleration = shaken(earthquake, YIELDING | {"known": TRUTH}, rtol=1e-6)[2]
    measured = noisy(acceleration.T + earthquake.samples, np.random.default_rng(0))
    trial = trial_under(earthquake, accelerometers(3), measured)
    assert within_error_bars(
        scores(fit_trials([trial], ShearSettings(**YIELDING, known=masses(TRUTH))), TRUTH)
    )


def test_a_sine_force_is_found_with_its_amplitude_frequency_and_phase():
    model = {"kind": "shear", "storeys": 2, "nonlinear": ["drag"], "sine_force": 2}
    simulated = nonlinear_frame_of(
        {"model": model | {"known": {"amplitude": 4.0, "frequency": 5.3}}}
    )
    motion = simulated.driven(np.arange(500) / 100, simulated.after_release, rtol=1e-6)[2, 20:].T
    trial = Trial(100.0, accelerometers(2), noisy(motion, np.random.default_rng(0)))
    fit = fit_trials([trial], ShearSettings(**model, known=masses(simulated.parameters)))
    assert within_error_bars(scores(fit, simulated.parameters))
    phase = fit.windows[0].initial_state["phase"]
    assert abs(np.angle(np.exp(1j * (phase.value - 2 * np.pi * 5.3 * 0.2)))) < 4 * phase.std < 0.1


def test_a_known_spring_sets_the_scale_in_place_of_a_mass():
    trial, settings, truth = released_frame(["cubic"], seed=0)
    fit = fit_trials([trial], settings.model_copy(update={"known": {"k1": truth["k1"]}}))
    assert within_error_bars(scores(fit, truth))


def test_the_papers_five_parameters_fix_only_four_combinations():
    earthquake = Earthquake.of(seconds=4).scaled(0.4)
    fit = identified(earthquake, displacement(earthquake), seed=0)
    assert {name: values_of(fit)[name] for name in COMBINATIONS} == pytest.approx(
        COMBINATIONS, 0.01
    )
    assert fit.identifiability.verdict == "undetermined"
    assert "A1/Dy1, beta1/Dy1 and gamma1/Dy1" in " ".join(fit.identifiability.explanation)
    assert fit.parameters["Dy1"].std is None
    assert fit.derived["A1/Dy1"].std is not None


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('["boucwen"]', 'Did you mean "bouc-wen"'),
        ('["drag", "drag"]', "only once"),
        ('["bouc-wen", "bouc-wen-classic"]', "only once"),
        ('["drag", ["cubic"]]', "is not a law"),
        ("true", "a list of laws"),
    ],
)
def test_a_wrong_list_of_laws_is_explained(entry, words):
    with pytest.raises(RigError, match=words):
        parse_rig(f'[model]\nkind = "shear"\nnonlinear = {entry}')


def test_a_linear_fit_never_imports_numba(pytestconfig):
    code = (
        "import sys, identification.workflows.identify\n"
        "from benchmarks.frames import REFERENCE as frame\n"
        "from identification.fitting.pipeline import fit_trials\n"
        "fit_trials([frame.trial()], frame.settings(nonlinear=[]))\n"
        "sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=pytestconfig.rootpath, timeout=120, check=True)


def test_too_coarse_a_step_is_refined_until_it_no_longer_matters(monkeypatch):
    monkeypatch.setattr(NonlinearBuilding, "accuracy", 0.02)
    amplitude, spring, cubic, time_s = 0.01, 400.0, 1e6, np.arange(60) / 12
    square = spring + cubic * amplitude**2
    exact = amplitude * ellipj(np.sqrt(square) * time_s, cubic * amplitude**2 / (2 * square))[1]
    trial = Trial(12.0, (Sensor("x", "displacement", 1),), exact[None])
    known, guess = {"m1": 1, "zeta1": 0}, {"k1": 401.0, "cubic1": 0.99e6}
    settings = ShearSettings(kind="shear", nonlinear=["cubic"], known=known, guess=guess)
    fit = fit_trials([trial], settings)
    assert fit.parameters["cubic1"].value == pytest.approx(cubic, rel=1e-6)
    assert not any("integration step" in warning for warning in fit.warnings)


def test_a_nonlinear_rig_compiles_nothing_until_it_is_fitted(pytestconfig):
    code = (
        "import numba, numpy as np, pullback, pytest\n"
        "numba.cfunc = None\n"
        "noise = np.random.default_rng(0).normal(size=2000)\n"
        "rig = {'model': {'kind': 'shear', 'storeys': 1, 'nonlinear': ['cubic']}}\n"
        "with pytest.raises(pullback.PullbackError, match='no release'):\n"
        "    pullback.identify(noise, rate=100, rig=rig)\n"
    )
    subprocess.run([sys.executable, "-c", code], cwd=pytestconfig.rootpath, timeout=120, check=True)
