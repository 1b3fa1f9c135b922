"""A file with several runs, and a reader's warning, through the library and the commands."""

import numpy as np
import pytest

import pullback
from identification.workflows.report import write_report
from tests.daq.formats.samples import LONG, release, table
from tui.cli import main


@pytest.fixture
def runs(tmp_path):
    path = tmp_path / "runs.csv"
    still = release(gain=0, seed=2)
    path.write_text(
        table("t (s),run 1,run 2,run 3", LONG, release(), release(4.02, 1.0, seed=1), still)
    )
    return path


def test_each_run_is_fitted_and_one_without_a_release_costs_no_other(runs):
    first, second = pullback.identify(runs)
    found = [fit.modes[0].frequency_hz for fit in (first, second)]
    assert found == pytest.approx([4.0, 4.02], rel=1e-3)
    assert 'This is "run 2", run 2 of 3.' in second.notes
    assert any('"run 3" gave no fit' in warning for warning in second.warnings)


def test_a_joint_fit_pools_the_runs(runs):
    (fit,) = pullback.identify(runs, joint=True, modes=1)
    assert len(fit.windows) == 2
    assert 4.0 < fit.modes[0].frequency_hz < 4.02


def test_the_report_has_a_chapter_for_each_run(runs, tmp_path):
    page = write_report(runs, tmp_path / "a.html").read_text("utf-8")
    assert all(title in page for title in ("runs.csv: run 1", "runs.csv: run 2", "All runs"))


def test_a_doubtful_rate_is_a_warning_of_the_fit(tmp_path):
    (tmp_path / "a.csv").write_text(table("t,x", np.arange(1000) / 2, release()))
    (fit,) = pullback.identify(tmp_path / "a.csv")
    assert sum("in ms" in text for text in fit.warnings) == 1
    assert not any("in ms" in text for text in fit.notes)


@pytest.mark.parametrize("value", [1e300, 1e-300])
def test_an_absurd_value_in_the_rig_is_refused(runs, value):
    rig = {"model": {"kind": "shear", "storeys": 1, "known": {"m1": value}}}
    with pytest.raises(pullback.RigError, match=r"m1 = 1e[-+]300, which is beyond"):
        pullback.identify(runs, rig=rig)


def test_the_printed_table_names_each_run_in_place_of_a_note(runs, capsys):
    assert main(["identify", str(runs)]) == 0
    printed = capsys.readouterr().out
    rows = [line.split()[:3] for line in printed.splitlines()]
    assert ["1", "run", "1"] in rows
    assert ["2", "run", "2"] in rows
    assert "This is" not in printed
