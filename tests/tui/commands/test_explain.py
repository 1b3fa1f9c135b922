import json

import numpy as np
import pytest

from tests.daq.trigger.signals import burst, mode, noisy, ramp, times
from tui.cli import main


def write_record(path, *, released=True):
    """A machine runs at 11 Hz from 20 s on. Before that, a mode of 4 Hz is let go with a snap."""
    rng, t = np.random.default_rng(0), times(200, 40)
    decay = mode(t, 2, 4, 0.02) + 4 * burst(rng, t, 2, 0.2)[:, 0]
    values = released * decay + 0.5 * np.sin(2 * np.pi * 11 * t) * ramp(t, 20, 0.5)
    table = np.column_stack([t, noisy(rng, values, 0.003)])
    np.savetxt(path, table, "%.6f", ",", header="time (s),tip", comments="")
    return path


def test_each_candidate_is_listed_with_what_became_of_it(tmp_path, capsys):
    path = str(write_record(tmp_path / "[red]a.csv"))
    assert main(["identify", path, "--explain", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    candidates, (fit,) = document["candidates"], document["fits"]
    (release,) = (one for one in candidates if one["outcome"] != "dropped")
    assert release["outcome"] == "trimmed"
    (machine,) = (one for one in candidates if "machine" in one["reason"])
    assert release["release_s"] == pytest.approx(2, abs=0.006)
    assert release["window_s"] == pytest.approx(fit["window_s"])
    assert machine["frequency_hz"] == pytest.approx(11, rel=0.02)

    assert main(["identify", path, "--explain"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for words in ("[red]a.csv: ", "Trimmed 2.", "has a snap", "like a machine"):
        assert words in printed


def test_a_record_with_no_release_is_explained_too(tmp_path, capsys):
    path = write_record(tmp_path / "a.csv", released=False)
    assert main(["identify", str(path), str(tmp_path / "absent.csv"), "--explain"]) == 1
    printed = capsys.readouterr()
    assert "Dropped" in printed.out
    assert "--window 2" in printed.err
    assert "absent.csv" in printed.err
