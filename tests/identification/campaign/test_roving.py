"""Releases with different sensors give one structure, or one set of shapes."""

import numpy as np
import pytest
from scipy.linalg import eigh

import pullback
from daq.store.history import append_entry
from identification.rig_file import load_rig
from simulators.experiment import Experiment, Schedule
from simulators.sensor import Sensor
from tests.identification.campaign.frames import RATE_HZ, SPRINGS, frame, rig, samples, write

SHAPES = eigh(frame().stiffness, frame().mass)[1].T
ROVER = [{"name": "rover", "at": 1}, {"name": "ref", "at": 3}]


def setups(folder, first=("a1", "a3"), second=("a2", "a3"), floors=(2, 3)):
    return [
        write(folder / "set1.csv", samples(frame(), (1, 3), 1), first),
        write(folder / "set2.csv", samples(frame(), floors, 2, strength=-0.6), second),
    ]


def assert_true_shapes(modes, names):
    assert len(modes) == 3
    for mode, true in zip(modes, SHAPES, strict=True):
        errors = np.array([mode.shape_std[name] for name in names])
        misses = [mode.shape[name] for name in names] - true / true[np.abs(true).argmax()]
        assert np.all(np.abs(misses) <= 4 * errors + 1e-12)
        assert errors.max() < 0.02


def assert_true_springs(fit):
    for name, true in zip(("k1", "k2", "k3"), SPRINGS, strict=True):
        assert fit.parameters[name].value == pytest.approx(true, abs=4 * fit.parameters[name].std)
        assert fit.parameters[name].std < 0.002 * true


def test_shapes_are_joined_through_the_reference_whatever_its_column(tmp_path):
    files = setups(tmp_path, second=("a3", "a2"), floors=(3, 2))
    (fit,) = pullback.identify(files, joint=True)
    assert_true_shapes(fit.modes, ("a1", "a2", "a3"))
    assert [window.channels for window in fit.windows] == [("a1", "a3"), ("a3", "a2")]
    assert fit.warnings == ()
    assert len(fit.plot().axes) == 16


def test_each_file_may_hold_only_some_of_the_rigs_channels(tmp_path):
    (fit,) = pullback.identify(setups(tmp_path), joint=True, rig=rig())
    assert_true_springs(fit)
    assert_true_shapes(fit.free_modes, ("a1", "a2", "a3"))
    misspelt = rig() | {"channel": [*rig()["channel"], {"name": "a22", "at": 2}]}
    with pytest.raises(pullback.SourceError, match='No source has the channel "a22"'):
        pullback.identify(setups(tmp_path), joint=True, rig=misspelt)


def test_a_sensor_that_moved_is_suspected_until_the_rig_says_so(tmp_path):
    files = setups(tmp_path, ("rover", "ref"), ("rover", "ref"))
    (fit,) = pullback.identify(files, joint=True)
    assert "[[move]]" in fit.warnings[0]
    move = {"channel": "rover", "at": 2, "source": "SET2*"}
    (fit,) = pullback.identify(files, joint=True, rig={"channel": ROVER, "move": [move]})
    assert_true_shapes(fit.modes, ("rover@1", "rover@2", "ref"))
    assert fit.warnings == ()


def test_a_move_during_a_test_holds_for_the_later_releases(tmp_path):
    plan = Schedule(3.0, releases=2, ring_s=8.0)
    test = Experiment(frame(), [Sensor(floor, noise=0.02) for floor in (1, 2, 3)], plan)
    values, moved = test.sample(RATE_HZ, 23 * RATE_HZ), round(12.2 * RATE_HZ)
    values[moved:, 0] = values[moved:, 1]
    path = tmp_path / "run.zarr"
    pullback.import_files([write(tmp_path / "run.csv", values[:, ::2], ("rover", "ref"))], path)
    append_entry(path, "move", {"channel": "rover", "at": 2, "after": 12.2})
    (fit,) = pullback.identify(path, joint=True, rig=rig() | {"channel": ROVER})
    assert list(fit.channels) == ["rover@1", "ref", "rover@2"]
    assert_true_springs(fit)


def test_set_ups_with_no_reference_are_not_joined_in_silence(tmp_path):
    files = setups(tmp_path)
    files[1] = write(files[1], samples(frame(), (2,), 2), ("a2",))
    (fit,) = pullback.identify(files, joint=True)
    assert 'lacks "a2"' in fit.warnings[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"move": [{"channel": "rovr", "at": 2}]}, 'Did you mean "rover"'),
        ({"move": [{"channel": "rover"}]}, "say where to"),
        ({"move": [{"channel": "rover", "point": "B"}]}, 'point "B" is unknown'),
        ({"move": [{"channel": "rover", "direction": "north"}]}, "an axis such as"),
        ({"geometry": {"points": {"A": [0, 0]}, "lines": [["A", "B"]]}}, '"B" is not among'),
        ({"geometry": {"points": {"A": [0]}}}, r"\[x, y\]"),
    ],
)
def test_a_wrong_place_is_refused_by_name(tables, message):
    with pytest.raises(pullback.RigError, match=message):
        load_rig({"channel": ROVER} | tables)
