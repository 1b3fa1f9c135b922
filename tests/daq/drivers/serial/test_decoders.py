import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.drivers.serial.lines import LineDecoder
from daq.drivers.serial.rows import Rows
from daq.drivers.serial.witmotion import WitMotionDecoder

quick = settings(derandomize=True, deadline=None, max_examples=60)
VALUES = np.column_stack([np.arange(20) * 7, np.linspace(-2, 2.75, 20)])


def lines(form, values=VALUES):
    return "".join(form.format(*row) for row in values).encode()


def checked(text):
    checksum = np.bitwise_xor.reduce(list(text.encode()))
    return f"{text}*{checksum:02X}\n".encode()


def packet(kind, *words):
    body = struct.pack("<BB4h", 0x55, kind, *words)
    return body + bytes([sum(body) & 0xFF])


def long_packet(*accelerations, roll=9):
    return struct.pack("<BB9h", 0x55, 0x61, *accelerations, 7, 7, 7, roll, 9, 9)


@pytest.mark.parametrize(
    ("form", "labels"),
    [
        ("{:g},{:g}\r\n", ("time", "value")),
        ("{:g};{:e}\n", ("", "")),
        ("{:g}\t{:g}\r", ("", "")),
        ("{:6g} {:+9.3f} \n\n", ("", "")),
        ("{:g},{:g},\n", ("time", "value")),
        ("ax (g): {:g}, ay [m/s2]: {:g}\n", ("ax", "ay")),
        ("X{:g} Y{:.2f}\n", ("x", "y")),
        ("{:g} Y{:.2f} m s\n", ("", "y")),
        ("X: {:g} g Y: {:g} g\n", ("x", "y")),
        ("Accel X: {:g}, Y: {:g} m/s^2\n", ("accel x", "accel y")),
        (">t:{:g}\n>ax:{:g}\n", ("t", "ax")),
        ("Accel Z: {:g} m/s^2\nGyro Z: {:g} rad/s\n\n", ("accel z", "gyro z")),
        ("Accel\nZ: {:g}\nGyro\nZ: {:g}\n", ("accel z", "gyro z")),
        ("a0:{:g},a1:{:g}\n", ("a0", "a1")),
        ("X: {:g}  Y: {:g} m/s^2\n", ("x", "y")),
        ('{{"t": {:g}, "ax": {:g}}}\n', ("t", "ax")),
    ],
)
def test_the_usual_ways_of_printing_are_read(form, labels):
    decoder = LineDecoder()
    rows = decoder.feed(b"\xff\x00boot 2 of 3\ntime,value\n" + lines(form))
    assert np.array_equal(rows.values, VALUES)
    assert decoder.labels == labels


def test_the_line_in_which_the_port_was_opened_is_not_believed():
    rows = LineDecoder().feed(lines("{:g},{:g}\n", VALUES + 100)[1:])
    assert np.array_equal(rows.values, VALUES[1:] + 100)


@pytest.mark.parametrize(
    "bad",
    [
        b"1",
        b"1,2,3",
        b"1,nan",
        b"1,ovf",
        b"1,1e999",
        b"1,",
        b"1,2.3.4",
        b"1,2\x80",
        b"1-2",
        b"1,2" + b"0" * 20_000,
    ],
)
def test_a_bad_line_is_dropped_and_leaves_a_hole(bad):
    good = lines("{:g},{:g}\n")
    rows = LineDecoder().feed(b"\n" + good + bad + b"\n" + good)
    assert np.array_equal(rows.values, np.vstack([VALUES, VALUES]))
    assert np.diff(rows.positions).tolist() == [1] * 19 + [2] + [1] * 19


def test_a_checksum_catches_a_changed_digit_and_its_own_absence():
    good = b"".join(checked(f"{number},512") for number in range(10))
    spoilt = checked("10,512").replace(b"512", b"712") + b"11,512\n"
    rows = LineDecoder().feed(b"\n" + good + spoilt + checked("12,512"))
    assert rows.values[:, 0].tolist() == [*range(10), 12]


def test_witmotion_packets_are_found_among_others_and_noise():
    # 0x5155 makes the payload look like the start of a packet.
    first, second = packet(0x51, 0x5155, -2048, 10, 0), packet(0x51, 1, 2, 3, 0)
    spoilt = first[:4] + b"\x01" + first[5:]
    rows = WitMotionDecoder().feed(b"\x55\x51" + first + packet(0x53, 9, 9, 9, 9) + spoilt + second)
    assert rows.values.tolist() == [[0x5155, -2048, 10], [1, 2, 3]]
    assert rows.positions.tolist() == [2, 35]


def test_a_bluetooth_packet_that_lost_a_byte_is_dropped():
    sent = [long_packet(n, -n, 2048) for n in range(5)]
    spoilt = long_packet(2, -2, 2048, roll=0x6155)  # which looks like the start of a packet
    sent[2] = spoilt[:3] + spoilt[4:]
    rows = WitMotionDecoder().feed(b"".join(sent))
    assert rows.values.tolist() == [[n, -n, 2048] for n in (0, 1, 3)]


def test_a_sample_of_several_lines_begins_where_the_sensor_pauses():
    decoder = LineDecoder()
    reads = [b"d:0\nbase:0\n"]  # the port opens in mid-sample
    for n in range(1, 13):
        reads += [b"", b"", b"roof:%d\n" % n, b"mid:%d\nba" % n, b"se:%d\n" % n]
    rows = Rows.join([decoder.feed(data) for data in reads])
    assert decoder.labels == ("roof", "mid", "base")
    assert rows.values.tolist() == [[n] * 3 for n in range(1, 13)]


def test_a_sample_that_lacks_one_of_its_lines_is_dropped_whole():
    samples = [b">ax:%d\n>ay:%d\n>az:%d\n" % (n, n, n) for n in range(12)]
    samples[10] = samples[10].replace(b">ay:10\n", b"")
    rows = LineDecoder().feed(b"\n" + b"".join(samples))
    assert rows.values.tolist() == [[n] * 3 for n in (*range(10), 11)]
    assert np.diff(rows.positions).tolist() == [3] * 9 + [5]


@quick
@given(st.binary(max_size=60), st.binary(max_size=60), st.lists(st.integers(0, 700), max_size=12))
@pytest.mark.parametrize(
    ("kind", "good"),
    [
        (LineDecoder, b"\n" + lines("{:g},{:g}\r\n")),
        (WitMotionDecoder, packet(0x51, 1, 2, 3, 4) * 20),
        (WitMotionDecoder, long_packet(1, 2, 3) * 21),
    ],
    ids=["lines", "witmotion", "bluetooth"],
)
def test_rows_do_not_depend_on_how_the_bytes_arrive(kind, good, boot, noise, cuts):
    data = boot + good + noise + good
    whole, decoder, edges = kind().feed(data), kind(), [0, *sorted(cuts), len(data)]
    pieces = Rows.join([decoder.feed(data[a:b]) for a, b in pairwise(edges)])
    assert len(whole) >= 38
    assert np.array_equal(pieces.values, whole.values)
    assert np.array_equal(pieces.positions, whole.positions)
