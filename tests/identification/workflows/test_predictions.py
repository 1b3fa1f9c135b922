"""Predictions at unmeasured places, and advice before a test, through the commands."""

import csv
import json

import numpy as np
import pytest
from scipy.signal import lsim

from simulators.structures.shear import shear_frame
from tests.identification.uncertainty.frames import accelerations, ground_motion, trial_of
from tui.cli import main

RATE_HZ = 100.0
FRAME = shear_frame([1, 1], [1000, 1000], ratios=[0.02, 0.02])
TWIN = shear_frame([1, 1], [2000, 500], ratios=[0.02, 0.02])
ROOF = '[[channel]]\nname = "roof"\nat = 2\n'
BASE = '[[channel]]\nname = "ground"\nat = "base"\ninterpolation = "linear"\n'
MODEL = '[model]\nkind = "shear"\nstoreys = 2\nknown = {m1 = 1, m2 = 1}\n'


def run(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def write(path, **columns):
    time = np.arange(len(next(iter(columns.values())))) / RATE_HZ
    header = ",".join(["time (s)", *(f"{name} (m/s2)" for name in columns)])
    np.savetxt(
        path, np.column_stack([time, *columns.values()]), "%.9g", ",", header=header, comments=""
    )
    return path


def drifts_of(frame, ground):
    restoring = -np.hstack([frame.stiffness, frame.damping])
    drifts = [[1, 0, 0, 0], [-1, 1, 0, 0]]
    system = np.vstack([np.eye(2, 4, 2), restoring]), [[0], [0], [-1], [-1]], drifts, [[0], [0]]
    return lsim(system, ground, np.arange(len(ground)) / RATE_HZ)[1].T


@pytest.fixture
def fitted(tmp_path, capsys):
    def fit(*options, model=MODEL):
        (tmp_path / "rig.toml").write_text(ROOF + BASE + model)
        ground = ground_motion(600)
        roof = trial_of(FRAME, [2], ground=ground).measured[0]
        source = write(tmp_path / "test.csv", ground=ground, roof=roof)
        document = run(capsys, "identify", source, "--rig", tmp_path / "rig.toml", *options)
        (tmp_path / "fit.json").write_text(json.dumps(document))
        return tmp_path / "fit.json"

    return fit


@pytest.mark.parametrize("options", [[], ["--posterior"]])
def test_twins_agree_at_the_roof_and_differ_in_drift(fitted, tmp_path, capsys, options):
    ground, out = ground_motion(400, seed=7), tmp_path / "out.csv"
    source = write(tmp_path / "next.csv", ground=ground)
    (prediction,) = run(capsys, "predict", fitted(*options), source, "--out", out)["predictions"]
    found = {(r["name"], r["measures"]): r["peak_interval"] for r in prediction["responses"]}
    roof = np.abs(accelerations(FRAME, RATE_HZ, 400, ground)[1]).max()
    assert found["roof", "acceleration"] == pytest.approx([roof, roof], rel=0.01)
    drifts = np.array([drifts_of(FRAME, ground), drifts_of(TWIN, ground)])
    ends = np.sort(np.abs(drifts).max(axis=2).T)
    assert found["storey 1", "drift"] == pytest.approx(ends[0], rel=0.02)
    assert found["storey 2", "drift"] == pytest.approx(ends[1], rel=0.02)
    with out.open(encoding="utf-8-sig") as table:
        spread = max(float(row["storey 1 drift std (m)"]) for row in csv.DictReader(table))
    assert spread == pytest.approx(drifts[:, 0].std(axis=0).max(), rel=0.02)


def test_an_open_fit_predicts_no_other_place_without_its_posterior(fitted, tmp_path, capsys):
    fit = fitted(model='[model]\nkind = "shear"\nstoreys = 2\n')
    (prediction,) = run(capsys, "predict", fit, tmp_path / "test.csv")["predictions"]
    assert [response["name"] for response in prediction["responses"]] == ["roof"]
    assert any("--posterior" in note for note in prediction["notes"])


@pytest.mark.parametrize(
    ("place", "words"), [("roof", "number"), ("3", "not a floor"), ("1:moment", "moment")]
)
def test_a_place_that_the_model_lacks_is_refused(fitted, tmp_path, capsys, place, words):
    assert main(["predict", str(fitted()), str(tmp_path / "test.csv"), "--at", place]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("guess", "first", "last"),
    [
        ("guess = {k1 = 1000, k2 = 1000}", "2 structures equally well", "at floor 1, would settle"),
        ("", "give k1 and k2 in [model.guess]", ""),
    ],
)
def test_devices_advises_before_any_test(tmp_path, capsys, guess, first, last):
    (tmp_path / "rig.toml").write_text(ROOF + MODEL + guess)
    advice = run(capsys, "devices", tmp_path / "rig.toml")["advice"]
    assert first in advice[0]
    assert last in advice[-1]
