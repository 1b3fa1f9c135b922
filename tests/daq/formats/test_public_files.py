"""Other people's files, against what their publishers say and against NumPy's own reading."""

import numpy as np
import pytest

from daq.merging import open_together
from daq.sources import find_sources, open_record, open_runs
from tests.daq.formats.samples import labels

# file, rate (Hz), samples, the channels' units
FILES = [
    ("decays/unb-tip-mass/massa1_tps.txt", 1651.6, 4108, ["", "", ""]),
    ("decays/usc-cantilever-lvm/timeseries_data.lvm", 1651.6, 81920, ["g"]),
    ("decays/invh-phone/iNVH001.csv", 100, 2303, ["m/s2"] * 3),
    ("decays/ecp-3dof/data_impulses.txt", 200, 7401, [""] * 4),
    ("decays/ecp-3dof/data_impulses.mat", 200, 7401, [""] * 4),
    ("decays/frame3-xsens/floor1.csv", 120, 11718, ["deg"] * 3 + ["m/s²"] * 3 + ["deg/s"] * 3),
    ("decays/wood-tower-phone/acc.txt", 50, 1119, [""] * 3),
    ("ground-motion/elcentro_chopra.csv", 50, 1560, ["g"]),
    ("ground-motion/RSN6_IMPVALL.I_I-ELC180-hor1.AT2", 100, 5372, ["g"]),
    ("exports/keysight/2ch_scope_0.csv", 1e9, 2000, ["V"] * 2),
    ("exports/rigol/DS1054Z-A.csv", 2e9, 1200, ["V"] * 4),
    ("exports/rigol/DS1102E-D.csv", 5e5, 600, ["V"] * 2),
    ("exports/rigol/DS2072A-1.csv", 2e5, 1400, ["V"] * 2),
    ("exports/picoscope/Hysterese.csv", 1 / 2.56e-6, 7817, ["V"] * 2),
    ("exports/picoscope/PicoScopeData.txt", 1 / 2.62144e-3, 50, ["V"] * 2),
    ("exports/picoscope/Wellenform.csv", 1 / 1.28e-6, 7817, ["V"]),
    ("exports/lvm/long_single_header_multi_ch.lvm", 1024, 16384, ["g", "m/s^2", "m/s^2"]),
    ("exports/lvm/multi_time_column.lvm", 51200, 3, ["V", "g"]),
    ("exports/lvm/short.lvm", 25600, 10, ["N", "m/s^2"]),
    ("exports/mat/case1.mat", 1280, 4096, [""] * 2),
    ("exports/tdms/big_endian.tdms", 1000, 3500, [""] * 2),
    ("exports/tdms/raw1.tdms", 50000, 2000, ["V"] * 7),
    ("exports/uff58/Sample_UFF58b_bin.uff", 65536, 79292, ["Pa"]),
    ("exports/uff58/binary8byte.uff", 100, 250, ["g"]),
    ("exports/uff58/time-history-not-all-columns-filled.uff", 20000, 13, ["m/s²"]),
]


@pytest.mark.parametrize(("name", "rate", "samples", "units"), FILES, ids=[f[0] for f in FILES])
def test_rate_length_and_units(public_data, name, rate, samples, units):
    record = open_record(public_data / name)
    assert record.rate_hz == pytest.approx(rate, rel=1e-4)
    assert (record.samples, [channel.unit for channel in record.channels]) == (samples, units)
    assert record.complete


@pytest.mark.parametrize(
    ("name", "delimiter", "skipped"),
    [
        ("decays/unb-tip-mass/massa1_tps.txt", None, 0),
        ("decays/usc-cantilever-lvm/timeseries_data.lvm", None, 23),
        ("decays/wood-tower-phone/acc.txt", ";", 0),
        ("exports/keysight/2ch_scope_0.csv", ",", 2),
        ("exports/rigol/DS1054Z-A.csv", ",", 2),
        ("exports/picoscope/PicoScopeData.txt", None, 3),
    ],
)
def test_values(public_data, name, delimiter, skipped):
    record = open_record(public_data / name)
    columns = [channel.column - 1 for channel in record.channels]
    table = np.loadtxt(public_data / name, delimiter=delimiter, skiprows=skipped, usecols=columns)
    np.testing.assert_array_equal(record.read().squeeze(), table)


@pytest.mark.parametrize(
    ("name", "runs", "channels"),
    [
        ("sloshing/xData.mat", 3, [("xData", "")]),
        ("double-beam/data.mat", 12, [("xData", "")]),
        ("arm-pendulum/SingleDataFreeSwing_1_Dt_0_0001.mat", 1, [("Theta1.signals.values", "")]),
        ("brake-reuss/HammerImpact.mat", 1, [(f"HIdata.acc{n}", "m/s^2") for n in (1, 2, 3)]),
        ("assorted/lipson-pendulum.txt", 1, [("column 3", ""), ("column 4", "")]),
        ("assorted/tower-tuned-damper.txt", 1, [("X", ""), ("Y", ""), ("Z", "")]),
        ("assorted/footbridge-hammer.lvm", 1, [(f"Acceleration_{n}", "g") for n in range(3)]),
        ("tof-damper/resultingData.csv", 1, [("sensor1", "mm"), ("sensor2", "mm")]),
    ],
)
def test_runs_and_sensors(public_data, name, runs, channels):
    records = open_runs(public_data / "decays" / name)
    assert [labels(record) for record in records] == [channels] * runs
    assert not any(record.warnings for record in records)


def test_the_sensor_that_started_early_is_aligned(public_data):
    files = find_sources(public_data / "decays/frame3-xsens")
    record = open_together(files, channels=["Acc_X"])
    floors = [np.loadtxt(file, delimiter=",", skiprows=8, usecols=5) for file in files]
    expected = [floors[0][:-1], floors[1][1:], floors[2][:-1], floors[3][:-1]]
    np.testing.assert_array_equal(record.read().T, expected)
