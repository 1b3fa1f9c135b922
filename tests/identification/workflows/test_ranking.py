"""Ranking laws, and other people's nonlinear records through the commands."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.nonlinear_recovery import released_frame
from daq.sources import open_record
from identification import stored_fits
from identification.fitting.pipeline import fit_trials
from identification.workflows.rank import ranked
from tui.cli import main

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
CANDIDATES = {"viscous": (), "friction": ("friction",), "drag": ("drag",)}
RIG = """
channel = [{name = "a", unit = "m/s^2", at = 1}]
[model]
kind = "shear"
nonlinear = ["friction"]
known = {m1 = 0.873}
bounds = {friction1 = [0, 5]}
"""


def ranking_of(trial, settings):
    choices = {
        name: settings.model_copy(update={"nonlinear": laws}) for name, laws in CANDIDATES.items()
    }
    return ranked({name: fit_trials([trial], choice) for name, choice in choices.items()})


def run(capsys, *arguments):
    assert main([str(argument) for argument in arguments]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("truth", CANDIDATES)
def test_the_true_law_comes_first(truth):
    trial, settings, _ = released_frame(list(CANDIDATES[truth]), seed=0)
    ranking = ranking_of(trial, settings)
    assert ranking.candidates[0].laws == truth
    assert ranking.effective_samples == pytest.approx(trial.measured.size, rel=0.1)


def test_correlated_noise_counts_as_fewer_samples():
    trial, settings, _ = released_frame([], seed=0)
    noise = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(trial.steps))
    ranking = ranking_of(replace(trial, measured=trial.measured + 0.3 * noise), settings)
    # For AR(1) noise the squared correlations sum to (1 + ρ²) / (1 − ρ²).
    assert ranking.effective_samples == pytest.approx(trial.steps * 0.36 / 1.64, rel=0.35)


def test_the_command_ranks_and_stores_only_the_winner(tmp_path, capsys):
    trial = released_frame(["drag"], seed=0)[0]
    file, rig, record = tmp_path / "a.csv", tmp_path / "rig.toml", tmp_path / "a.zarr"
    np.savetxt(
        file, np.c_[trial.time_s, trial.measured.T], delimiter=",", header="time,a", comments=""
    )
    rig.write_text(RIG)
    run(capsys, "import", file, "--out", record)
    command = ["identify", record, "--rig", rig, "--window", "0:", "--laws"]
    document = json.loads(run(capsys, *command, "viscous,friction,drag", "--json"))
    assert document["rankings"][0]["candidates"][0]["laws"] == "drag"
    assert "drag1" in document["fits"][0]["parameters"]
    (stored,) = stored_fits(open_record(record))
    assert "drag1" in stored.parameters
    assert "clearly favour drag" in run(capsys, *command, "viscous,drag")
    for wrong, words in (("viscous,frction", 'mean "friction"'), ("drag", "two candidates")):
        assert main([*map(str, command), wrong]) == 2
        assert words in " ".join(capsys.readouterr().err.split())


def test_the_bouc_wen_benchmark_needs_no_guess(public_data, tmp_path, capsys):
    folder = public_data / "driven" / "bouc-wen-benchmark"
    for signal in ("multisine", "sinesweep"):
        files = [folder / f"{side}val_{signal}.mat" for side in "uy"]
        run(capsys, "import", *files, "--rate", 750, "--out", tmp_path / f"{signal}.zarr")
    rig, fitted = EXAMPLES / "bouc_wen_benchmark.toml", tmp_path / "multisine.zarr"
    (fit,) = json.loads(run(capsys, "identify", fitted, "--rig", rig, "--json"))["fits"]
    published = {
        "m1": 2,
        "c1": 10,
        "k1": 5e4,
        "alpha1": 5e4,
        "beta1": 800,
        "gamma1": -1100,
        "n1": 1,
    }
    found = {name: (fit["parameters"] | fit["derived"])[name]["value"] for name in published}
    assert found == pytest.approx(published, rel=0.005)
    text = run(capsys, "predict", fitted, tmp_path / "sinesweep.zarr", "--from-rest", "--json")
    assert max(json.loads(text)["predictions"][0]["rms_errors"].values()) < 5e-6


def test_the_silverbox_needs_no_guess(public_data, tmp_path, capsys):
    source = [public_data / "driven" / "silverbox" / "SNLS80mV.mat", "--rate", 610.35, "--window"]
    rig, fit = EXAMPLES / "silverbox.toml", tmp_path / "fit.json"
    run(capsys, "identify", *source, "66.6:114.69", "--rig", rig, "--out", fit)
    text = run(capsys, "predict", fit, *source, "1.638:66.355", "--json")
    assert json.loads(text)["predictions"][0]["rms_errors"]["V2"] < 0.45e-3
