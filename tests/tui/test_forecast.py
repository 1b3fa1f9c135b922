"""What a long job says of its progress."""

import numpy as np
import pytest

import pullback
from daq.formats import decoding
from daq.importing import import_files
from tui.forecast import Forecast


def test_the_time_left_follows_the_rate_and_starts_again_with_a_new_stage():
    forecast = Forecast()
    calls = [(0.0, 10), (0.1, 10.5), (0.25, 14), (0.25, 16), (0.0, 17), (0.01, 19), (None, 20)]
    assert [forecast.words(*call) for call in calls] == [
        "", "", "about 12 s left", "about 10 s left", "", "about 3 min left", "",
    ]  # fmt: skip


def test_releases_are_counted():
    time_s = np.arange(-200, 1400) / 200
    decay = np.tile(np.exp(-time_s) * np.sin(25 * time_s) * (time_s > 0), 3)
    noise, told = np.random.default_rng(0).normal(0, 0.003, len(decay)), []
    pullback.identify(decay + noise, rate=200, progress=lambda *said: told.append(said))
    assert ("release 1 of 3: finding modes", 0.0) in told
    assert ("release 3 of 3: finding modes", 2 / 3) in told


def stages_of(source, **options):
    told = []
    pullback.identify(source, progress=lambda *said: told.append(said), **options)
    return told


def oscillator():
    time_s = np.arange(1200) / 200
    noise = np.random.default_rng(0).normal(0, 0.003, len(time_s))
    return np.exp(-time_s / 2) * np.sin(25 * time_s) + noise


def test_an_annealing_counts_its_evaluations_against_its_limit():
    model = {"kind": "shear", "storeys": 1, "known": {"m1": 1}, "guess": {"k1": 400, "zeta1": 0.06}}
    rig = {"model": model, "estimator": {"name": "annealing", "evaluations": 200, "polish": False}}
    told = stages_of(oscillator(), rate=200, rig=rig, window=(0, 6))
    counts = [(int(s.split()[-1]), part) for s, part in told if s.startswith("fitting, search 1, ")]
    assert len(counts) > 3
    assert all(part == count / 200 for count, part in counts)


def test_a_descent_reports_a_rising_part_that_ends_at_the_whole():
    model = {"kind": "shear", "storeys": 1, "known": {"m1": 1}, "guess": {"k1": 600, "zeta1": 0.06}}
    told = stages_of(oscillator(), rate=200, rig={"model": model}, window=(0, 6))
    parts = [part for stage, part in told if stage.startswith("fitting, search 1, ")]
    assert parts == sorted(parts)
    assert (parts[0], parts[-1]) == (0, 1)
    assert 0 < parts[-2] < 1


def test_each_stage_of_the_posterior_is_counted():
    model = {"kind": "shear", "storeys": 1, "bounds": {"m1": [0.5, 2]}}
    told = stages_of(oscillator(), rate=200, rig={"model": model}, window=(0, 6), posterior=True)
    assert ("sampling, point 129 of 256", 0.5) in told
    for words in ("equivalent solutions, start 2 of at least", "manifold, cell 1 of", "pull 1 of"):
        assert any(words in stage and part is not None for stage, part in told)


def test_an_import_reports_its_reading_and_its_writing(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 2**16)
    path, told = tmp_path / "long.csv", []
    np.savetxt(path, np.tile(oscillator(), 20))
    import_files(path, tmp_path / "long.zarr", rate=200, progress=lambda *said: told.append(said))
    read = [part * path.stat().st_size / 2**16 for stage, part in told if "reading" in stage]
    assert read == pytest.approx(range(1, path.stat().st_size // 2**16 + 1))
    assert told[-1] == ("writing, 24,000 of 24,000 rows", 1.0)
