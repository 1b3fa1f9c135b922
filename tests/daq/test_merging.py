import numpy as np
import pytest

from daq.errors import SourceError
from daq.merging import open_together
from tests.daq.formats.samples import decay, notes, rows, spans


@pytest.fixture
def logged(tmp_path):
    """Writes what a sensor would log of one motion at these times, on a clock that shows 50 s."""

    def write(name, time):
        path = tmp_path / f"{name}.csv"
        path.write_text(
            "t (s),x,y\n" + rows("{:.7f},{},{}", time + 50, decay(time), decay(time, 3))
        )
        return path

    return write


def times(record):
    return np.array([record.time_at(row) for row in range(record.samples)])


def test_samples_at_the_same_instants_are_not_altered(logged):
    files = [logged("base", np.arange(500) / 100), logged("roof", np.arange(7, 600) / 100)]
    record = open_together(files, channels=["x", "roof.y"])
    assert [channel.name for channel in record.channels] == ["base.x", "roof.x", "roof.y"]
    np.testing.assert_array_equal(record.read()[:, :2].T, [decay(np.arange(7, 500) / 100)] * 2)
    assert "roof loses 1 s" in notes(record)


def test_other_rates_and_instants_are_resampled_onto_the_fastest(logged):
    files = [logged("slow", np.arange(500) / 100 + 0.0031), logged("fast", np.arange(900) / 256)]
    record = open_together(files, channels=["x"])
    assert record.rate_hz == 256
    expected = decay(times(record) + 1 / 256)
    np.testing.assert_allclose(record.read().T, [expected] * 2, atol=2e-4)
    assert "Resampled" in notes(record)


def test_a_gap_in_any_file_is_a_gap_in_all(logged):
    files = [logged("a", np.r_[0:200, 250:500] / 100), logged("b", np.r_[0:300, 310:500] / 100)]
    record = open_together(files, channels=["x"])
    assert spans(record) == [(0, 200, 0), (200, 250, 2.5), (250, 440, 3.1)]
    np.testing.assert_allclose(record.read().T, [decay(times(record))] * 2, atol=1e-9)


def test_files_with_no_clock_start_together(tmp_path):
    for name, count in (("u", 50), ("y", 60)):
        np.save(tmp_path / name, np.cos(np.arange(count)))
    record = open_together([tmp_path / "u.npy", tmp_path / "y.npy"], rate=10)
    assert record.read().shape == (50, 2)
    assert "at their first samples" in notes(record)


def test_files_of_different_tests_are_refused(logged):
    first, second = logged("a", np.arange(99) / 100), logged("b", 9 + np.arange(99) / 100)
    with pytest.raises(SourceError, match="share no stretch of time"):
        open_together([first, second])
    with pytest.raises(SourceError, match="once"):
        open_together([first, first])
