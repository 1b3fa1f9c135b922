import csv
import json
import signal
from pathlib import Path

import numpy as np
import pytest

from identification.workflows import run
from tui.cli import main

RIG = """
[[channel]]
name = "tip"
at = 1

[model]
kind = "shear"
known = {m1 = 2.0}
"""


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PULLBACK_CACHE", str(tmp_path / "cache"))
    Path("rig.toml").write_text(RIG)


def write_decay(path, frequency_hz=5.0, seed=0):
    """An oscillator with 2 % damping, let go at 1 s."""
    time_s = np.arange(2000) / 200
    pole = 2 * np.pi * frequency_hz * (-0.02 + 1j * np.sqrt(1 - 0.02**2))
    motion = (time_s >= 1) * np.exp(pole * (time_s - 1)).real
    noise = np.random.default_rng(seed).normal(0, 0.003, len(time_s))
    Path(path).parent.mkdir(exist_ok=True)
    table = np.column_stack([time_s, motion + noise])
    np.savetxt(path, table, "%.6f", ",", header="time (s),tip (m/s2)", comments="")


def document(capsys, *arguments, code=0):
    assert main([*arguments, "--json"]) == code
    return json.loads(capsys.readouterr().out)


def test_the_options_reach_the_fit(capsys):
    write_decay("a.csv")
    options = ["--rig", "rig.toml", "--release", "1", "--skip", "0.5", "--window", ":6"]
    (fit,) = document(capsys, "identify", "a.csv", *options, "--estimator", "gauss-newton")["fits"]
    assert (fit["release_s"], *fit["window_s"]) == pytest.approx((1, 1.5, 6), abs=0.006)
    k1 = fit["parameters"]["k1"]
    assert k1["value"] == pytest.approx(2 * (10 * np.pi) ** 2, abs=4 * k1["std"])
    assert fit["estimator"] == "gauss-newton"


def test_a_folder_gives_one_table_past_a_bad_file_and_a_rerun_resumes(capsys):
    write_decay("day/a.csv", 5.0)
    write_decay("day/c.csv", 7.0)
    Path("day/b.csv").write_text("")
    arguments = ["identify", "day", "--table", "day/fits.csv"]
    assert main(arguments) == 1
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == 3
    assert "b.csv" in err
    assert main(arguments) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main([*arguments, "--overwrite"]) == 1
    assert "2 sources were already fitted" in capsys.readouterr().err
    with Path("day/fits.csv").open(encoding="utf-8-sig", newline="") as file:
        a, c, b = csv.DictReader(file)
    assert [float(row["mode1_frequency_hz"]) for row in (a, c)] == pytest.approx([5, 7], rel=1e-3)
    assert b["error"]


def test_repeats_in_separate_files_give_their_scatter_and_the_odd_one(capsys):
    names = [f"{seed}.csv" for seed in range(4)]
    for seed, name in enumerate(names):
        write_decay(name, 5.2 if seed == 2 else 5.0, seed)
    assert main(["identify", *names, "--repeats", "--iterations"]) == 0
    out = capsys.readouterr().out
    assert out.count("Iteration ") == 4
    assert "odd: release 3" in out
    (group,) = document(capsys, "identify", *names, "--repeats")["scatter"]
    assert group["quantities"][0]["mean"] == pytest.approx(5.05, rel=1e-3)


def test_ctrl_c_prints_the_best_point_so_far(capsys, monkeypatch):
    write_decay("a.csv")
    identify = run._identify

    def interrupted(*sources, **options):
        signal.raise_signal(signal.SIGINT)
        return identify(*sources, **options)

    monkeypatch.setattr(run, "_identify", interrupted)
    (fit,) = document(capsys, "identify", "a.csv", "--rig", "rig.toml", code=130)["fits"]
    assert not fit["converged"]
    assert "cancelled" in fit["stop_reason"]


def test_predict_compares_a_fit_with_another_record(capsys):
    for name, frequency_hz in [("a.csv", 5.0), ("same.csv", 5.0), ("other.csv", 6.0)]:
        write_decay(name, frequency_hz, seed=len(name))
    assert main(["identify", "a.csv", "--rig", "rig.toml", "--table", "fit.json"]) == 0
    assert main(["predict", "fit.json", "same.csv", "--out", "p.csv"]) == 0
    assert "R² 0.999" in capsys.readouterr().out.partition("Predicted peak")[2]
    _, predicted, measured, *_ = np.loadtxt("p.csv", delimiter=",", skiprows=1, encoding="utf-8").T
    assert np.std(predicted - measured) == pytest.approx(0.003, rel=0.1)
    (other,) = document(capsys, "predict", "fit.json", "other.csv")["predictions"]
    assert other["r_squared"] < 0.5


def test_a_real_record_reads_at_a_glance(public_data, capsys):
    path = public_data / "decays" / "unb-tip-mass" / "massa1_tps.txt"
    assert main(["identify", str(path), "--channels", "3"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "window" in lines[0]
    assert len(lines) <= 24
    _, frequency, _, _, damping, *_ = lines[2].split()
    # Its authors give 11.195 Hz and 1.38 %. The energy is at the start, where it is softer.
    assert 11.1 < float(frequency) < 11.195
    assert 1.38 < float(damping) < 1.55
