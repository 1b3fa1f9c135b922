from dataclasses import replace

import numpy as np
import pytest

from daq.calibration import open_calibrated
from daq.errors import SourceError
from daq.importing import import_files
from daq.record import channel_keys
from daq.sources import find_sources, is_source, open_record
from daq.trigger.search import find_releases
from tests.daq.formats.samples import PLAIN, VALUES, notes


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "day 2").mkdir()
    for name in ("b.CSV", "day 2/a.txt", "README.txt", "rig.toml", ".hidden.csv", "~$b.xlsx"):
        (tmp_path / name).write_text(PLAIN)
    import_files([tmp_path / "b.CSV"], tmp_path / "a.zarr")
    return tmp_path


def test_a_folder_gives_its_records_and_files_in_order(folder):
    found = [path.relative_to(folder).as_posix() for path in find_sources(folder)]
    assert found == ["a.zarr", "b.CSV", "day 2/a.txt"]
    assert find_sources(folder / "a.zarr") == [folder / "a.zarr"]


@pytest.mark.parametrize("name", ["a.zarr", "b.CSV"])
def test_a_record_takes_the_same_options_as_its_file(folder, name):
    record = open_record(folder / name, channels=[3, "A"], rate=50)
    np.testing.assert_array_equal(record.read(), VALUES[:, ::-1])
    assert record.rate_hz == 50
    assert "as given" in notes(record)


@pytest.mark.parametrize(
    ("name", "rate", "cause"),
    [("c.csv", None, "does not exist"), ("day 2", None, "a folder"), ("b.CSV", 0, "positive")],
)
def test_what_cannot_be_opened(folder, name, rate, cause):
    with pytest.raises(SourceError, match=cause):
        open_record(folder / name, rate=rate)


TIME = np.arange(400) / 200
SWAY = np.column_stack([np.sin(20 * TIME), np.cos(31 * TIME)])


@pytest.mark.parametrize("samples", [SWAY, SWAY.tolist(), SWAY[:, 0], SWAY.astype(np.float32)])
def test_an_array_is_a_record(samples):
    record = open_record(path=samples, rate=np.int64(200))
    assert (record.source, record.rate_hz, record.assumptions) == ("array", 200, ())
    np.testing.assert_array_equal(record.read(), np.reshape(samples, (400, -1)))


def test_only_a_clock_is_left_out_of_an_array():
    axes = np.column_stack([SWAY, np.sin(7 * TIME)])
    signals = np.column_stack([axes, np.linalg.norm(axes, axis=1)])
    record = open_record(np.column_stack([TIME, signals]))
    assert record.rate_hz == 200
    np.testing.assert_array_equal(record.read(), signals)


def test_masked_samples_are_a_gap():
    masked = np.ma.masked_where(np.arange(400) == 100, SWAY[:, 0])
    assert [s.time_s for s in open_record(masked, rate=200).segments] == [0, TIME[101]]


@pytest.mark.parametrize(
    ("samples", "rate", "cause"),
    [
        (SWAY, None, "Give the rate with `rate`"),
        (SWAY.T, 200, "transpose"),
        (SWAY * 1j, 200, "complex"),
        ([[1, 2], [3], [4, 5]], 200, "differ in length"),
        ([], 200, "empty"),
        (np.zeros((9, 2, 2)), 200, "shape"),
        (["a.csv", "b.csv"], 200, "not numbers"),
        (None, 200, "not NoneType"),
    ],
)
def test_what_is_no_array_of_samples(samples, rate, cause):
    with pytest.raises(SourceError, match=cause):
        open_record(samples, rate=rate)


@pytest.mark.parametrize("clock", ["column", "text", "float", "datetime", "timedelta", "named"])
def test_a_data_frame_gives_its_rate_names_and_units(clock):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(SWAY, columns=["a1 (g)", "roof [mm]"])
    dates = pd.date_range("2024-05-01", periods=400, freq="5ms", tz="UTC")
    frame = {
        "column": frame.assign(time=TIME),
        "text": frame.assign(when=dates.strftime("%Y-%m-%d %H:%M:%S.%f"), remark="fine"),
        "float": frame.set_axis(TIME),
        "datetime": frame.set_axis(dates),
        "timedelta": frame.set_axis(dates - dates[0]),
        "named": frame.set_axis(pd.Index(5 * np.arange(400), name="t (ms)")),
    }[clock]
    record = open_record(frame)
    assert (record.source, record.rate_hz) == ("DataFrame", 200)
    assert [(c.name, c.unit) for c in record.channels] == [("a1", "g"), ("roof", "mm")]
    np.testing.assert_array_equal(record.read(), SWAY)


def test_rows_dropped_from_a_series_are_a_gap():
    series = pytest.importorskip("pandas").Series(SWAY[:, 0]).drop(range(100, 110))
    record = open_record(series, rate=200)
    assert [s.time_s for s in record.segments] == pytest.approx([0, TIME[110]])
    assert len(record.channels) == 1


def test_a_record_takes_a_rate_and_channels():
    stamped = replace(open_record(SWAY, rate=200), stamps=TIME)
    record = open_calibrated(stamped, rate=400, channels=2)
    assert record.rate_hz == 400
    np.testing.assert_array_equal(record.stamps, TIME / 2)
    np.testing.assert_array_equal(record.read(), SWAY[:, 1:])


def test_one_source_is_told_from_several():
    assert all(map(is_source, ["a.csv", SWAY, [1.0, 2.0], [[1, 2]], open_record(SWAY, rate=1)]))
    assert not any(map(is_source, [["a.csv"], np.array(["a.csv"]), [SWAY, SWAY], [["a.csv"]], []]))
    assert len(open_calibrated([SWAY, SWAY], rate=200).channels) == 4


@pytest.mark.parametrize("keys", [3, np.int64(3), "B", np.array([3]), np.array(["B"]), range(3, 4)])
def test_channels_are_given_in_any_form(folder, keys):
    record = import_files(str(folder / "b.CSV"), folder / "one.zarr", channels=keys)
    np.testing.assert_array_equal(record.read(), VALUES[:, 1:])


@pytest.mark.parametrize("keys", [1.5, [True, False]])
def test_what_names_no_channel(keys):
    with pytest.raises(SourceError, match="`channels` takes names"):
        channel_keys(keys)


def test_a_window_may_be_an_array():
    record = open_record(SWAY, rate=200)
    assert find_releases(record, window=np.array([0.5, 1.5])) == find_releases(
        record, window=(0.5, 1.5)
    )
    with pytest.raises(SourceError, match="a start and an end"):
        find_releases(record, window=np.arange(3))
