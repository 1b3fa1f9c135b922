"""What `identify` and `predict` print by default."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.oscillators import Oscillator
from tui.cli import main

RIG = """
channel = [{name = "a1", at = 1}, {name = "a2", at = 2}, {name = "a3", at = 3}]
model = {kind = "shear", known = {m1 = 1.0, m2 = 1.0, m3 = 1.0}}
"""


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")


def write_frame(releases):
    """Three equal storeys of 1 kg on 2000 N/m, let go every 8 s."""
    squares, shapes = np.linalg.eigh(2000 * np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1.0]]))
    poles = np.sqrt(squares) * complex(-0.05, np.sqrt(1 - 0.05**2))
    since_s = np.arange(-200, 1400) / 200
    motion = (shapes * shapes[2]) @ (np.exp(np.outer(poles, since_s)) * (since_s >= 0)).real
    rows = np.tile(motion, releases).T
    rows += np.random.default_rng(0).normal(0, 0.001, rows.shape)
    table = np.column_stack([np.arange(len(rows)) / 200, rows])
    np.savetxt("frame.csv", table, "%.6f", ",", header="time (s),a1,a2,a3", comments="")
    Path("rig.toml").write_text(RIG)


def printed(capsys, *arguments):
    assert main(list(arguments)) == 0
    return capsys.readouterr().out.splitlines()


@pytest.mark.parametrize("rig", [[], ["--rig", "rig.toml"]], ids=["modes", "storeys"])
def test_three_storeys_fit_on_one_screen_and_verbose_gives_the_rest(capsys, rig):
    write_frame(1)
    lines = printed(capsys, "identify", "frame.csv", *rig)
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    assert any(line.split()[:2] == ["Trust", "good:"] for line in lines)
    assert not any(line.startswith("Search") for line in lines)
    full = printed(capsys, "identify", "frame.csv", *rig, "--verbose")
    assert any(line.startswith("Search") for line in full)


def test_each_further_release_takes_one_line(capsys):
    counts = []
    for releases in (3, 8):
        write_frame(releases)
        counts.append(len(printed(capsys, "identify", "frame.csv")))
    assert counts[1] - counts[0] == 5


def test_a_changing_mode_shows_its_range_and_law_and_predicts_a_sine(capsys):
    trial = Oscillator(4.0, 0.003, drag=0.04).trial(np.random.default_rng(0), 0.005)
    table = np.column_stack([trial.time_s, trial.measured[0]])
    np.savetxt("drag.csv", table, "%.7f", ",", header="time (s),x (m)", comments="")
    words = " ".join(printed(capsys, "identify", "drag.csv", "--window", "0:", "--out", "f.json"))
    assert "→" in words
    assert "σ = viscous + drag × a" in words
    document = "".join(printed(capsys, "predict", "f.json", "--sine", "0.5", "--json"))
    (curve,) = json.loads(document)["sine_responses"]
    assert curve["damping_ratio"] == pytest.approx(0.003 + 4 * 0.04 * 0.5 / (3 * np.pi), rel=0.03)
    printed(capsys, "predict", "f.json", "--out", "sine.csv")
    assert len(Path("sine.csv").read_text(encoding="utf-8").splitlines()) > 100
