"""The layouts of oscilloscopes, phones and loggers, all through the one table reader."""

import numpy as np
import pytest

from daq.errors import SourceError
from tests.daq.formats.samples import RATE, TIME, VALUES, labels, notes, rows, spans

A, B = VALUES.T
VOLTS = [("CH1", "V"), ("CH2", "V")]
TDS_SETTINGS = [
    "Record Length,4.000000e+02,", "Sample Interval,5.000000e-03,", "Trigger Point,2.0e+02,",
    ",,", ",,", ",,", "Source,{},", "Vertical Units,V,", "Vertical Scale,5.000000e-01,",
    "Vertical Offset,0.000000e+00,", "Horizontal Units,s,", "Horizontal Scale,2.5e-01,",
    "Pt Fmt,Y,", "Yzero,0.000000e+00,", "Probe Atten,1.000000e+00,", "Model Number,TDS2024C,",
]  # fmt: skip


def tektronix_tds(name, values):
    settings = [line.format(name) for line in TDS_SETTINGS] + [",,"] * (400 - len(TDS_SETTINGS))
    return rows("{},  {:.12f},  {:.5f},", settings, TIME - 1, values).splitlines()


LAYOUTS = {
    "rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.000000e+00,5.000000e-03\n"
        + rows("{},{:e},{:e},", range(400), A, B),
        VOLTS,
    ),
    "keysight": (
        "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{:+.5E},{:+.5E},{:+.5E}"),
        [("1", "V"), ("2", "V")],
    ),
    "tektronix tds": (
        rows("{}{}", tektronix_tds("CH1", A), tektronix_tds("CH2", B)),
        VOLTS,
    ),
    "tektronix mso": (
        "Model,MSO2014\nFirmware Version,1.35\n\nPoint Format,Y,\nHorizontal Units,S,\n"
        "Horizontal Scale,0.2,0.2\nSample Interval,0.005,0.005\nRecord Length,400,400\n"
        "Probe Attenuation,1,10\nVertical Units,V,V\nVertical Offset,0,0\nVertical Scale,0.5,2\n"
        ",,\nLabel,,\nTIME,CH1,CH2\n" + rows("{:.4e},{},{}"),
        VOLTS,
    ),
    "siglent": (
        "Source,CH1,CH2\nSecond,Volt,Volt\n"
        + rows("{:.11f},{},{}", (TIME - 1).astype(np.float32).tolist(), A, B),
        VOLTS,
    ),
    "siglent with settings": (
        "Record Length,Analog:400\nSample Interval,Analog:5.000000E-03\n"
        "Vertical Units,CH1:V, CH2:V,,\nVertical Scale,CH1:1.00, CH2:1.00,,\nHorizontal Units,us,\n"
        "Model Number,SDS1104X-E,\nSource,CH1,CH2\nSecond,Value,Value\n"
        + rows("{:.11f},{},{}", (TIME - 1).astype(np.float32).tolist(), A, B),
        VOLTS,
    ),
    "picoscope": (
        "Zeit;Kanal A;Kanal B\n(ms);(V);(mV)\n\n"
        + rows("{:.8f};{:.8f};{:.8f}", TIME * 1e3, A, B).replace(".", ","),
        [("Kanal A", "V"), ("Kanal B", "mV")],
    ),
    "waveforms": (
        "#Digilent WaveForms Oscilloscope Acquisition\n#Sample rate: 200Hz\n#Samples: 400\n"
        + "#Channel 1: Range: 500 mV/div Offset: 0 V\n" * 600
        + "\nTime (s),Channel 1 (V),Channel 2 (V)\n"
        + rows("{},{},{}"),
        [("Channel 1", "V"), ("Channel 2", "V")],
    ),
    "xsens mt": (
        "// Start Time: Unknown\nPacketCounter\tSampleTimeFine\tAcc_X\tGyr_X\n"
        + rows("{:05}\t{}\t{}\t{}", (np.arange(400) + 65400) % 65536, np.arange(400) * 50, A, B),
        [("Acc_X", "m/s²"), ("Gyr_X", "rad/s")],
    ),
    "xsens with no stamps": (
        "// Update Rate: 200.0Hz\nPacketCounter\tSampleTimeFine\tAcc_X\tAcc_Y\n"
        + rows("{}\t\t{}\t{}", (np.arange(400) + 65400) % 65536, A, B),
        [("Acc_X", "m/s²"), ("Acc_Y", "m/s²")],
    ),
    "micros last, overflowing": (
        rows("{} {} {}", A, B, (np.arange(400) * 5000 + 2**32 - 999_996) % 2**32),
        [("column 1", ""), ("column 2", "")],
    ),
    "millis first": (
        rows("{},{},{}", np.arange(400) * 5 + 1523, A, B),
        [("column 2", ""), ("column 3", "")],
    ),
    "intervals": (
        rows("{};{};{}", A, B, [0] + [5] * 399) + "\n# Completed\n",
        [("column 1", ""), ("column 2", "")],
    ),
    "serial monitor": (
        rows("10:15:{:06.3f} -> ax:{},ay:{}", TIME + 30, A, B),
        [("ax", ""), ("ay", "")],
    ),
    "spreadsheet dates": (
        "when,a_g,b_mm\n" + rows("{:.11f},{},{}", 45356.4 + TIME / 86400, A, B),
        [("a_g", "g"), ("b_mm", "mm")],
    ),
    "rigol with no time column": (
        "CH1(V),CH2(V),t0 = -1.000000e+00, tInc = 5.000000e-03,\n" + rows("{:e},{:e},,", A, B),
        VOLTS,
    ),
    "semicolon comments": (
        ";Title, logger\n;SampleRate, 200,Hz\n;Time, Ax, Ay\n" + rows("{:.3f}, {}, {}"),
        [("Ax", ""), ("Ay", "")],
    ),
    "units inside the names": (
        "Time (ms) Run #1,Position (m) Run #1,Force (N) Run #1\n"
        + rows("{:.0f},{},{}", TIME * 1e3, A, B),
        [("Position Run #1", "m"), ("Force Run #1", "N")],
    ),
    "nanoseconds since 1970": (
        "time,z,y\n" + rows("{},{},{}", 1709632800123456789 + 5_000_000 * np.arange(400), A, B),
        [("z", ""), ("y", "")],
    ),
    "data frame": (
        ",Timestamp,X,Y\n" + rows("{},05-Mar-2024 10:00:{:06.3f},{},{}", range(400), TIME, A, B),
        [("X", ""), ("Y", "")],
    ),
    "a column with no name": (
        "t [s],X\n" + rows("{:.3f},{},{}"),
        [("X", ""), ("column 3", "")],
    ),
    "two clocks, a counter and housekeeping": (
        "date,host time,seq,tick,ax,ay,temperature,battery (V),state\n"
        + rows(
            "2024-03-05,10:00:{:02.0f},{},{},{},{},{:.2f},3.7,ok",
            TIME // 1, np.arange(400) % 16, np.arange(400) * 5000, A, B, 21 + B / 50,
        ),
        [("ax", ""), ("ay", "")],
    ),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_opens_with_no_options(opened, layout):
    text, expected = LAYOUTS[layout]
    record = opened(text)
    assert record.rate_hz == pytest.approx(RATE, rel=1e-7)
    assert labels(record) == expected
    assert spans(record) == [(0, 400, 0)]
    np.testing.assert_array_equal(record.read(), VALUES)


def test_a_single_tektronix_trace(opened):
    record = opened("\n".join(tektronix_tds("CH2", B)) + "\n")
    assert (record.rate_hz, labels(record)) == (RATE, [("CH2", "V")])
    np.testing.assert_array_equal(record.read()[:, 0], B)


def test_a_magnitude_is_left_out_unless_asked_for(opened):
    axes = np.array([A, B, 9.81 + A / 3])
    text = '"Time (s)","x (m/s^2)","y (m/s^2)","z (m/s^2)","Absolute acceleration (m/s^2)"\n'
    text += rows("{:.9E}," * 4 + "{:.9E}", TIME + 3.217, *axes, np.linalg.norm(axes, axis=0))
    record = opened(text)
    assert [channel.name for channel in record.channels] == ["x", "y", "z"]
    assert "magnitude" in notes(record)
    assert opened(text, channels=["absolute acceleration (m/s^2)"]).channels[0].column == 5


def test_a_first_row_of_zeros_is_kept_apart(opened):
    axes = np.array([A, B, 9.81 + A / 30])
    axes[:, 0] = 0
    record = opened("t,x,y,z\n" + rows("{:.3f},{},{},{}", TIME, *axes))
    assert spans(record) == [(0, 1, 0), (1, 400, 0.005)]


def test_a_guessed_time_unit_is_stated_and_the_rate_settles_it(opened):
    text = rows("{},{}", np.arange(400) * 50, A)
    guessed, told = opened(text), opened(text, rate=20_000)
    assert (guessed.rate_hz, told.rate_hz, told.assumptions) == (20, 20_000, ())
    assert "in ms" in notes(guessed)
    assert "`rate`" in notes(guessed)


def test_a_rate_that_overrules_the_file_is_stated(opened):
    record = opened("time (s),a\n" + rows("{:.3f},{}", TIME, A), rate=100)
    assert record.rate_hz == 100
    assert "not the 200 Hz" in notes(record)


def test_a_counter_gives_no_rate_but_shows_lost_packets(opened):
    text = rows("{},{}", np.r_[0:100, 110:410], A)
    with pytest.raises(SourceError, match=r"only counts its rows.*`rate`"):
        opened(text)
    record = opened(text, rate=100)
    assert (len(record.channels), spans(record)) == (1, [(0, 100, 0), (100, 400, 1.1)])


def test_a_slow_pull_is_not_a_clock(opened):
    pulled = np.r_[np.linspace(0, 1, 300), A[:100]]
    with pytest.raises(SourceError, match="no sample rate"):
        opened(rows("{}", pulled))


def test_sensors_with_their_own_clocks_are_mixed_only_if_asked(opened):
    slow = [f"{t:.2f},{value}" for t, value in zip(2 * TIME[:150], B, strict=False)] + [","] * 250
    text = "X [s],a (g),X [s],b (g)\n" + rows("{:.3f},{},{}", TIME, A, slow)
    assert (opened(text).rate_hz, labels(opened(text))) == (RATE, [("a", "g")])
    other = opened(text, channels=["b"])
    assert other.rate_hz == 100
    np.testing.assert_array_equal(other.read()[:, 0], B[:150])
    both = opened(text, channels=["b", "a"])
    assert (both.rate_hz, labels(both)) == (RATE, [("b", "g"), ("a", "g")])
    np.testing.assert_allclose(both.read()[::2, 0], B[:150], atol=1e-9)
    np.testing.assert_array_equal(both.read()[:, 1], A[:299])


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("# fs = 2 kHz", 2000),
        ("Sample Rate (Hz),512", 512),
        ("Abtastrate: 102,4 Hz", 102.4),
        ("Sample time: 10:15:00\nSample Rate,1000,1000", 1000),
        ("dt [ms]: 2.5", 400),
        ("Sample Interval,0.000977", 1024),
        ("Baud rate: 115200\nsampling frequency: 80", 80),
    ],
)
def test_a_rate_in_the_preamble(opened, line, rate):
    record = opened(f"{line}\nroof,base\n" + rows("{},{}", A, B))
    assert (record.rate_hz, record.samples) == (rate, 400)
    assert record.assumptions
