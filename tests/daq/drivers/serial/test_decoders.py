import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.drivers.serial.decoders import LineDecoder, Rows, WitMotionDecoder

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


@pytest.mark.parametrize(
    ("form", "labels"),
    [
        ("{:g},{:g}\r\n", ("", "")),
        ("{:g};{:e}\n", ("", "")),
        ("{:g}\t{:g}\r", ("", "")),
        ("{:6g} {:+9.3f} \n\n", ("", "")),
        ("{:g},{:g},\n", ("", "")),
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


@quick
@given(st.binary(max_size=60), st.binary(max_size=60), st.lists(st.integers(0, 700), max_size=12))
@pytest.mark.parametrize(
    ("kind", "good"),
    [
        (LineDecoder, b"\n" + lines("{:g},{:g}\r\n")),
        (WitMotionDecoder, packet(0x51, 1, 2, 3, 4) * 20),
    ],
    ids=["lines", "witmotion"],
)
def test_rows_do_not_depend_on_how_the_bytes_arrive(kind, good, boot, noise, cuts):
    data = boot + good + noise + good
    whole, decoder, edges = kind().feed(data), kind(), [0, *sorted(cuts), len(data)]
    pieces = Rows.join([decoder.feed(data[a:b]) for a, b in pairwise(edges)])
    assert len(whole) >= 38
    assert np.array_equal(pieces.values, whole.values)
    assert np.array_equal(pieces.positions, whole.positions)
