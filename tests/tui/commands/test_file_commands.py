"""`info`, `import`, `calibrate` and `export`, as a user types them."""

import json

import numpy as np
import pytest
import pyuff

from daq.sources import open_record
from tests.daq.formats.samples import decay, rows
from tui.cli import main

TIME = np.arange(2000) / 200
VOLTS = 0.5 * decay(TIME) + np.random.default_rng(0).normal(0, 1e-3, 2000)
RIG = '[[channel]]\nname = "{}"\nsensitivity = "{} mV/g"\n'


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with base.csv and roof.csv; gives its code and what it said."""
    monkeypatch.chdir(tmp_path)
    for name, first, gain in (("base", 0, 0.5), ("roof", 4, 1)):
        body = rows("{:.3f},{},3", TIME[first:] + 60, gain * VOLTS[first:])
        (tmp_path / f"{name}.csv").write_text("time (s),out (V),[bold]level\n" + body)

    def run_command(*words):
        code = main(words)
        said = capsys.readouterr()
        return code, json.loads(said.out) if "--json" in words else said.out + said.err

    return run_command


def test_info(run):
    code, info = run("info", "base.csv", "--json")
    assert (code, info["rate_hz"], info["samples"], info["complete"]) == (0, 200, 2000, True)
    out = info["channels"][0]
    assert (out["name"], out["unit"], out["column"]) == ("out", "V", 2)
    expected = [statistic(VOLTS / 2) for statistic in (np.min, np.max, np.mean, np.std)]
    assert [out[key] for key in ("min", "max", "mean", "std")] == pytest.approx(expected)
    assert "[bold]level" in run("info", "base.csv")[1]


def test_import_aligns_files_and_takes_the_rigs_calibration(run, tmp_path):
    rig = RIG.format("roof.out", 100) + RIG.format("base.out", -50)
    (tmp_path / "rig.toml").write_text(rig)
    command = ("import", "base.csv", "roof.csv", "--rig", "rig.toml", "--out", "a.zarr")
    assert run(*command)[0] == 0
    record = open_record("a.zarr", channels=["base.out", "roof.out"])
    np.testing.assert_allclose(record.read().T, [-10 * VOLTS[4:], 10 * VOLTS[4:]])
    assert (record.rig, record.channels[0].unit) == (rig, "g")
    code, said = run(*command)
    assert code == 1
    assert "--overwrite" in said
    assert run(*command, "--overwrite")[0] == 0


def test_a_rig_may_name_a_column_by_its_heading(run, tmp_path):
    (tmp_path / "rig.toml").write_text(RIG.format("out (V)", 100))
    assert run("import", "roof.csv", "--rig", "rig.toml")[0] == 0
    code, found = run("identify", "roof.zarr", "--json")
    assert (code, found["fits"][0]["channels"]) == (0, {"out (V)": "m/s²"})


def test_a_failed_import_leaves_nothing(run, tmp_path):
    (tmp_path / "rig.toml").write_text(RIG.format("floor", 100))
    code, said = run("import", "base.csv", "--rig", "rig.toml")
    assert (code, list(tmp_path.glob("*.zarr"))) == (1, [])
    assert '"floor" is not in it' in said


def test_calibrate_changes_the_values_and_not_the_samples(run, tmp_path):
    run("import", "roof.csv")
    chunks = {path: path.read_bytes() for path in tmp_path.glob("roof.zarr/raw/c.*")}
    (tmp_path / "rig.toml").write_text(RIG.format("out", 250))
    for words, per_volt in (
        (("--channels", "out", "--sensitivity", "100 mV/g"), 10),
        (("--rig", "rig.toml"), 4),
    ):
        assert run("calibrate", "roof.zarr", *words)[0] == 0
        np.testing.assert_allclose(open_record("roof.zarr").read()[:, 0], per_volt * VOLTS[4:])
    assert chunks
    assert chunks == {path: path.read_bytes() for path in chunks}


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        (("calibrate", "roof.zarr"), 2, "either --rig"),
        (("calibrate", "roof.zarr", "--channels", "out", "--sensitivity", "9"), 2, "102.3 mV/g"),
        (("calibrate", "roof.zarr", "--channels", "2", "--sensitivity", "9 counts/g"), 1, "in V"),
        (("calibrate", "roof.csv", "--channels", "out", "--unit", "g"), 1, "Import it"),
        (("export", "roof.zarr", "--out", "a.doc"), 2, ".csv, .mat"),
        (("export", "roof.zarr", "--out", "a.uff", "--modes"), 1, "Run identify"),
        (("export", "roof.zarr", "--out", "base.csv"), 1, "--overwrite"),
        (("export", "base.csv", "--out", "base.csv", "--overwrite"), 1, "over itself"),
        (("import", "roof.zarr", "--overwrite"), 1, "over itself"),
    ],
)
def test_refusals(run, words, code, cause):
    run("import", "roof.csv")
    found, said = run(*words)
    assert found == code
    assert cause in said


def test_export_holds_the_latest_fit_of_a_release(run):
    run("import", "base.csv", "roof.csv", "--channels", "out", "--out", "a.zarr")
    for window in ("0:5", "0:9"):
        assert run("identify", "a.zarr", "--window", window, "--modes", "1")[0] == 0
    assert run("export", "a.zarr", "--out", "a.uff")[0] == 0
    base, roof, mode = pyuff.UFF("a.uff").read_sets()
    np.testing.assert_allclose([2 * base["data"], roof["data"]], [VOLTS[4:]] * 2, rtol=1e-10)
    found = [mode["freq"], mode["modal_damp_vis"], *mode["r1"]]
    assert found == pytest.approx([7.3, 0.01, 0.5, 1], rel=0.01)
    assert run("export", "a.zarr", "--out", "b.uff", "--modes", "--json")[1]["modes"] == 1
    assert pyuff.UFF("b.uff").read_sets()["id2"].endswith(" 9 s")
