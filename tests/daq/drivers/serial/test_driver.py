import os
import struct
import threading

import numpy as np
import pytest

from daq.drivers.driver import Caution
from daq.drivers.preflight import check_instrument
from daq.errors import InstrumentError
from daq.recording.events import Fault
from daq.recording.recording import Recording
from daq.store.reader import open_store
from tests.daq.drivers.benches import bench, driver_for, read_until, rows, sensor_sending, stretches


def test_the_true_rate_is_measured_by_arrival_when_the_rig_is_wrong():
    device = {"driver": "serial", "timestamp": "counter", "rate": 430}
    with (
        bench(device, real_time=True, client={"rate": 500, "timestamp": "auto", "listen": 1.5}) as (
            _,
            driver,
        ),
        driver,
    ):
        stream = driver.stream
    # A loaded machine may delay even the promptest arrivals by several milliseconds.
    assert stream.rate_hz == pytest.approx(430, rel=0.03)
    assert "taken as a counter" in stream.assumptions[0]
    assert "not the 500 Hz of the rig" in stream.assumptions[1]


def test_channels_are_picked_by_label_and_all_are_taken_if_the_rig_names_none():
    data = b"\n" + b"".join(b"t:%d,ax:1,ay:%d\n" % (10 * n, n) for n in range(300))
    with sensor_sending(data) as device:
        device |= {"timestamp": "ms"}
        with driver_for(device) as driver:
            assert [channel.name for channel in driver.stream.channels] == ["ax", "ay"]
        with driver_for(device, [{"name": "roof", "input": "AY"}]) as driver:
            kept = np.concatenate([block.samples for block in read_until(driver, rows(300))])
    assert kept[:, 0].tolist() == list(range(300))


@pytest.mark.parametrize(
    ("data", "channels", "cause"),
    [
        (b"", [], "Nothing came"),
        (b"\xe0\x1b[2J\xfc" * 99, [], r"no samples.*\\x1b.*baud \(115200\)"),
        (
            b"\n" + b"".join(b"%d,1\n" % (10 * n) for n in range(300)),
            [{"name": "roof", "input": 2}],
            "a timestamp and 1 value",
        ),
    ],
    ids=["silence", "wrong baud", "too few values"],
)
def test_a_sensor_that_cannot_be_used_gets_its_cause_named(data, channels, cause):
    with sensor_sending(data) as device, pytest.raises(InstrumentError, match=cause):
        driver_for(
            device | {"timestamp": "ms", "timeout": 0.4 if data else 0.05}, channels
        ).__enter__()


ADAFRUIT = "Accel X: 0.1 Y: -0.2 Z: 9.81 m/s^2\r\nGyro X: 1 Y: 2 Z: 3 rad/s\r\n\r\n"


def first_sample(text, inputs, header="", **keys):
    """What the driver records for these inputs from a sensor that repeats this text."""
    data = "\n" + header + "".join(text.format(t=10 * n) for n in range(300))
    channels = [{"name": f"c{n}", "input": written} for n, written in enumerate(inputs)]
    keys = {"timestamp": "none", "rate": 100, "trust_rate": True} | keys
    with sensor_sending(data.encode()) as device, driver_for(device | keys, channels) as driver:
        return driver.read().samples[0].tolist()


@pytest.mark.parametrize(
    ("text", "inputs", "keys", "sample"),
    [
        (ADAFRUIT, ["Accel Z", "gyro  y"], {}, [9.81, 2]),
        (">ax:0.1\n>ay:-0.2\n>az:9.8\n", [None, None, None], {}, [0.1, -0.2, 9.8]),
        ("a1:0.1,a2:-0.2,a3:9.8\n", ["a1", "A3", 2], {}, [0.1, 9.8, -0.2]),
        ("0.1,-0.2,9.8\n", ["a1"], {}, [-0.2]),
        ("0.1,{t},9.8\n", ["az"], {"header": "ax (g),time (ms),az (g)\n"}, [9.8]),
        ("x=0.1 time={t} z=9.8\n", [None, None], {"timestamp": "ms"}, [0.1, 9.8]),
        ("X0.13 Y-0.18\n", ["y", "x"], {}, [-0.18, 0.13]),
    ],
)
def test_each_input_is_the_value_that_its_user_means(text, inputs, keys, sample):
    assert first_sample(text, inputs, **keys) == sample


@pytest.mark.parametrize(
    ("text", "written", "cause"),
    [
        (ADAFRUIT, "z", 'ambiguous: it could be "accel z" or "gyro z"'),
        ("a1:0.1,a2:-0.2\n", "a0", "not in what it sends: a1, a2"),
    ],
)
def test_an_input_that_could_be_the_wrong_value_is_refused(text, written, cause):
    with pytest.raises(InstrumentError, match=cause):
        first_sample(text, [written])


def test_a_board_may_boot_for_longer_than_the_timeout_and_miss_its_command(monkeypatch):
    monkeypatch.setattr("simulators.instruments.serial_sensor._SLOW_BOOT_S", 0.7)
    monkeypatch.setattr("daq.drivers.serial.listening._SEND_AGAIN_S", 0.05)
    device = {"driver": "serial", "send": "go\n", "timeout": 0.6}
    with bench(device, faults=["slow"]) as (_, driver), driver:
        assert driver.stream.rate_hz == pytest.approx(500)


def test_a_line_that_sets_the_pace_is_a_warning():
    device = {"driver": "serial", "baud": 38400, "timestamp": "none", "listen": 1.0}
    channels = [{"name": name, "sensitivity": "16384 counts/g"} for name in "xyz"]
    with bench(device, channels, real_time=True) as (_, driver):
        check = check_instrument(driver, 0.05)
    assert check.rate_hz < 400
    assert any("38400 baud and sets the pace" in warning for warning in check.warnings)


def test_timestamps_that_leave_the_rate_are_a_warning_that_the_record_keeps(tmp_path):
    stamps_us = np.cumsum(np.where(np.arange(5000) < 1000, 4000, 4280))
    lines, later, events = [b"%d,1\n" % stamp for stamp in stamps_us], [], []
    with sensor_sending(b"\n" + b"".join(lines[:1000]), later) as device:
        driver = driver_for(device | {"timestamp": "us"}, [{"name": "a"}])
        with Recording(driver, tmp_path / "run", listener=events.append) as run:
            for start in range(1000, 5000, 1000):
                later.append(b"".join(lines[start : start + 1000]))
                while run.status().elapsed_s < (start + 999) / 250:
                    assert not run.wait(0.005)
    (warning,) = (event.message for event in events if isinstance(event, Fault))
    assert "233.6 Hz, not 250 Hz, so frequencies there are about 7.0% too high" in warning
    assert open_store(tmp_path / "run").warnings == (warning,)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_witmotion_from_the_factory_is_found_and_its_low_rate_is_a_warning():
    import termios

    master, slave = os.openpty()
    body = struct.pack("<BB4h", 0x55, 0x51, 0, 0, 2048, 0)
    done = threading.Event()

    def sensor():  # ten times too fast, to keep the test short
        while not done.wait(0.01):
            understood = termios.tcgetattr(slave)[4] == termios.B9600
            os.write(master, body + bytes([sum(body) % 256]) if understood else b"\x80\0" * 9)

    board = threading.Thread(target=sensor)
    board.start()
    device = {"driver": "serial", "address": os.ttyname(slave), "protocol": "witmotion"}
    try:
        with driver_for(device | {"rate": 10, "trust_rate": True}) as driver:
            found, *_, aliased = driver.stream.assumptions
            assert driver.read().samples[0].tolist() == [0, 0, 2048]
    finally:
        done.set()
        board.join()
        os.close(master)
        os.close(slave)
    assert "found at 9600 baud" in found
    assert isinstance(aliased, Caution)
    assert "above 5 Hz is aliased" in aliased


def test_an_absent_port_is_named(tmp_path):
    with pytest.raises(InstrumentError, match=r"no serial port|Cannot open"):
        driver_for({"driver": "serial", "address": str(tmp_path / "ttyUSB9")}).__enter__()


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_real_port_is_exclusive_and_gives_all_it_got_before_it_is_unplugged():
    master, slave = os.openpty()
    device = {"driver": "serial", "address": os.ttyname(slave), "timestamp": "ms", "send": "?"}
    data = b"\n" + b"".join(b"%d,%d\n" % (20 * n, n) for n in range(150))
    board = threading.Thread(
        target=lambda: os.read(master, 1) and os.write(master, data), daemon=True
    )
    board.start()
    with driver_for(device) as driver:
        with pytest.raises(InstrumentError, match="in use"):
            driver_for(device).__enter__()
        blocks = read_until(driver, rows(150))
        os.close(master)
        with pytest.raises(InstrumentError, match="disconnected"):
            read_until(driver, rows(1))
    os.close(slave)
    assert stretches(blocks, driver.stream)[0].raw[:, 0].tolist() == list(range(150))
