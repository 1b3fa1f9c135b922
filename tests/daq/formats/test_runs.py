"""Runs are told from sensors by names, clocks, lengths and signals."""

import zipfile

import numpy as np
import openpyxl
import pytest
import pyuff
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from daq.sources import open_record, open_runs
from tests.daq.formats.samples import LONG, RATE, decay, names, notes, release, spans, table

T = LONG
FIRST, AGAIN, SLOWER = release(), release(seed=1), release(3.7, seed=2)
LATER, WEAKER = release(start=1.9, seed=3), release(gain=-0.4, seed=4)
BEATS = [release(4.0, seed=5) + sign * release(4.4, seed=6) for sign in (1, -0.8)]


def assert_runs(records, *expected):
    assert len(records) == len(expected)
    for record, values in zip(records, expected, strict=True):
        assert (record.rate_hz, record.warnings) == (pytest.approx(RATE), ())
        np.testing.assert_allclose(record.read(), np.column_stack([values]), atol=1e-5)


RUNS = {
    "Logger Pro": (
        "Latest: Time (s),Latest: x (m),Run 1: Time (s),Run 1: x (m)",
        T,
        FIRST,
        T,
        AGAIN,
    ),
    "Capstone": (
        "Time (s) Run #1,x (m) Run #1,Time (s) Run #2,x (m) Run #2",
        T,
        FIRST,
        T[:800],
        AGAIN[:800],
    ),
    "one clock": ("t,trial_1,trial_2", T, FIRST, AGAIN),
    "a row of runs above": ("Test 1,,Test 2,\nt,x,t,x", T, FIRST, T, AGAIN),
    "equal headings": ("t,x,t,x", T, FIRST, T, SLOWER),
    "equal headings and other lengths": ("t,x,t,x", T, FIRST, T[:990], AGAIN[:990]),
    "titles and spacers": ("100 g,,,200 g,\nt,x,,t,x,", T, FIRST, [], T[:900], SLOWER[:900]),
    "named clocks": ("time A,xA,time B,xB", T, FIRST, T + 20, SLOWER),
    "numbered pairs": ("t1,x1,t2,x2", T, FIRST, T[:700], SLOWER[:700]),
    "no headings": ("", T, FIRST, T, LATER),
    "other lengths on one clock": ("t,x1,x2", T, FIRST, AGAIN[:700]),
    "other frequencies": ("t,10 deg,20 deg", T, FIRST, SLOWER),
    "other starts": ("t,light,heavy", T, FIRST, LATER),
}


@pytest.mark.parametrize("layout", RUNS)
def test_runs_side_by_side(runs_of, layout):
    _, _, first, *_, second = RUNS[layout]
    assert_runs(runs_of(table(*RUNS[layout])), first, second)


SENSORS = {
    "one clock": ("t,a1,a2", T, FIRST, WEAKER),
    "a clock each": ("t1,a1,t2,a2", T, FIRST, T, WEAKER),
    "equal headings": ("t,x,t,x", T, FIRST, T, WEAKER),
    "tracked masses that beat": ("mass A,,mass B,\nt,x,t,x", T, BEATS[0], T, BEATS[1]),
    "two close modes": ("t,ch1,ch2", T, *BEATS),
    "axes with their own modes": ("t,x,y", T, FIRST, SLOWER),
    "axes plucked in turn": ("t,acc_x,acc_y", T, FIRST, LATER),
    "a dead-slow neighbour": ("t,ch1,ch2", T, FIRST, np.round(WEAKER * T, 5)),
    "one that is only noise": ("t,ch1,ch2", T, FIRST, release(gain=0, seed=9)),
}


@pytest.mark.parametrize("layout", SENSORS)
def test_sensors_side_by_side(runs_of, layout):
    _, _, first, *_, second = SENSORS[layout]
    assert_runs(runs_of(table(*SENSORS[layout])), np.c_[first, second])


def test_sensors_whose_clocks_differ_a_little_are_resampled(runs_of):
    late = np.round(T[:995] + 0.002, 3)
    (record,) = runs_of(table("t1,roof,t2,base", T, decay(T), late, 0.5 * decay(late)))
    np.testing.assert_allclose(record.read()[:, 1], 0.5 * record.read()[:, 0], atol=1e-5)


@pytest.mark.parametrize("heading", ["trial,t,x", "", "specimen,t,x"])
def test_runs_below_each_other(runs_of, heading):
    text = table(heading, np.repeat([1, 2], 1000), np.r_[T, T], np.r_[FIRST, AGAIN])
    assert_runs(runs_of(text), FIRST, AGAIN)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (["run 2"], [np.c_[AGAIN, LATER]]),
        (["y"], [WEAKER, LATER]),
        (["Run 1", "x"], [FIRST]),
        ([2, 5], [FIRST, AGAIN]),
    ],
)
def test_channels_choose_runs_and_sensors(runs_of, keys, expected):
    heading = "t Run 1,x Run 1,y Run 1,t Run 2,x Run 2,y Run 2"
    assert_runs(
        runs_of(table(heading, T, FIRST, WEAKER, T, AGAIN, LATER), channels=keys), *expected
    )


def test_naming_channels_together_overrules_the_signals(runs_of):
    text = table("t,x1,x2", T, FIRST, SLOWER)
    assert "name them all" in notes(runs_of(text)[0])
    assert_runs(runs_of(text, channels=["x1", "x2"]), np.c_[FIRST, SLOWER])


def test_one_record_says_which_run_it_is(opened):
    record = opened(table("t,run 1,run 2", T, FIRST[:600], AGAIN))
    assert (record.run, record.samples) == ("run 2", 1000)
    assert (
        'run 2 of 2. Only one of its runs is taken; choose another with `channels`: "run 1"'
        in notes(record)
    )


def cells(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for at, _ in np.ndenumerate(array):
        array[at] = rows[at[0]][at[1]]
    return array


@pytest.mark.parametrize(
    "variables",
    [
        {"data": cells([T, FIRST], [T, SLOWER])},
        {"data": cells([T, T], [FIRST, SLOWER])},
        {"data": cells([np.c_[T, FIRST], np.c_[T, SLOWER]])},
        {"t1": T, "t2": T, "x1": FIRST, "x2": SLOWER},
        {"fs": RATE, "run1": FIRST, "run2": SLOWER},
        {"fs": RATE, "hits": np.c_[FIRST, SLOWER]},
        {"light": {"t": T, "x": FIRST}, "heavy": {"t": T, "x": SLOWER}},
    ],
)
def test_runs_in_a_mat_file(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    assert_runs(open_runs(tmp_path / "a.mat"), FIRST, SLOWER)


def test_runs_that_are_padded_with_nan(tmp_path):
    savemat(tmp_path / "a.mat", {"fs": RATE, "x": np.c_[FIRST, np.r_[AGAIN[:700], [np.nan] * 300]]})
    assert_runs(open_runs(tmp_path / "a.mat"), FIRST, AGAIN[:700])


def test_a_run_with_further_columns(runs_of):
    text = table("t,x,peaks,t,x", T, FIRST, [1.0, 0.9], T[:900], SLOWER[:900])
    assert_runs(runs_of(text), FIRST, SLOWER[:900])


def test_the_name_that_runs_share_chooses_them_all(runs_of):
    text = table("t,run 1,run 2", T, FIRST, AGAIN)
    assert_runs(runs_of(text, channels=names(runs_of(text)[0])), FIRST, AGAIN)


def test_an_excerpt_or_a_decimated_copy_is_no_run(tmp_path):
    variables = {
        "t": T,
        "x": FIRST,
        "t_cut": T[200:],
        "x_cut": FIRST[200:],
        "t2": T[::4],
        "x2": FIRST[::4],
    }
    savemat(tmp_path / "a.mat", variables)
    assert_runs(open_runs(tmp_path / "a.mat"), FIRST)


def test_sheets_are_runs(tmp_path):
    book = openpyxl.Workbook()
    for title, values in (("100 g", FIRST), ("400 g", release(2.0))):
        sheet = book.create_sheet(title)
        for row in [("t (s)", "x"), *zip(T, values, strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_runs(open_runs(tmp_path / "a.xlsx"), FIRST, release(2.0))
    assert [run.run for run in open_runs(tmp_path / "a.xlsx")] == ["100 g", "400 g"]


@pytest.mark.parametrize(
    ("later_s", "expected"), [(0, [np.c_[FIRST, SLOWER]]), (60, [FIRST, SLOWER])]
)
def test_dates_tell_loggers_from_runs(tmp_path, later_s, expected):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", table("time,x", 1.7e9 + T, FIRST))
        archive.writestr("b.csv", table("time,x", 1.7e9 + later_s + T, SLOWER))
    assert_runs(open_runs(tmp_path / "a.zip"), *expected)


def write_segments(path, *segments):
    with TdmsWriter(path) as writer:
        for segment in segments:
            writer.write_segment([ChannelObject(*channel) for channel in segment])
    return open_runs(path)


def timing(seconds=0.0, step=1 / RATE):
    start = np.datetime64("2025-03-04T10:00") + np.timedelta64(round(seconds * 1e6), "us")
    return {"wf_increment": step, "wf_start_time": start}


def test_tdms_groups(tmp_path):
    def groups(later_s):
        return [("a", "roof", FIRST, timing()), ("b", "roof", AGAIN, timing(later_s))]

    assert_runs(write_segments(tmp_path / "a.tdms", groups(60)), FIRST, AGAIN)
    assert_runs(write_segments(tmp_path / "b.tdms", groups(2e-5)), np.c_[FIRST, AGAIN])


@pytest.mark.parametrize(
    ("starts", "expected"),
    [
        ([0, 5, 10], [(0, 3000, 0)]),
        ([0, 4.99, 10], [(0, 3000, 0)]),
        ([0, 5, 60], [(0, 2000, 0), (2000, 3000, 60)]),
    ],
)
def test_tdms_segments_that_pause(tmp_path, starts, expected):
    segments = ([("g", "a", FIRST, timing(s)), ("g", "b", WEAKER, timing(s))] for s in starts)
    (record,) = write_segments(tmp_path / "a.tdms", *segments)
    assert (names(record), spans(record)) == (["a", "b"], expected)


def test_tdms_segments_with_their_own_rate(tmp_path):
    segments = [("g", "a", FIRST, timing())], [("g", "a", AGAIN, timing(60, 0.002))]
    assert [run.rate_hz for run in write_segments(tmp_path / "a.tdms", *segments)] == [200, 500]


@pytest.mark.parametrize(
    ("nodes", "expected"), [((1, 1), [FIRST, SLOWER]), ((1, 2), [np.c_[FIRST, SLOWER]])]
)
def test_a_point_that_is_measured_twice_in_a_universal_file(tmp_path, nodes, expected):
    file = pyuff.UFF(str(tmp_path / "a.uff"))
    for title, node, values in zip(("morning", "noon"), nodes, (FIRST, SLOWER), strict=True):
        place = {"rsp_node": node, "rsp_dir": 1, "ref_node": 0, "ref_dir": 0}
        place |= {f"{axis}_spec_data_type": 0 for axis in ("abscissa", "ordinate", "orddenom")}
        file.write_sets(
            {
                "type": 58,
                "func_type": 1,
                "id1": title,
                "x": T,
                "data": values,
                "abscissa_spacing": 1,
                **place,
            }
        )
    assert_runs(open_runs(tmp_path / "a.uff"), *expected)
    assert open_record(tmp_path / "a.uff", channels=["noon"]).samples == 1000


@pytest.mark.parametrize("heading", ["t\tx\tt\tx", ""])
@pytest.mark.parametrize("count", [300, 900])
def test_a_shorter_run_that_leaves_no_empty_cells(runs_of, heading, count):
    text = table(heading, T, FIRST, T[:count], SLOWER[:count]).replace(",,", "").replace(",", "\t")
    assert_runs(runs_of(text), FIRST, SLOWER[:count])
