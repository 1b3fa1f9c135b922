"""Each instrument with its simulator, and ways to read it for a bounded time."""

import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from daq.drivers.driver import BlockFlag
from daq.drivers.registry import build_driver, device_settings_class
from daq.drivers.scope.dialects.registry import DIALECTS
from daq.drivers.settings import ChannelSettings
from simulators.instruments.loopback import serve_tcp
from simulators.simulator import serve_twin

ALL_SCOPES = {
    name: {"driver": "scope", "dialect": name, "rate": 500, "duration": 4} for name in DIALECTS
}
# These differ from one of the others only in how they are set up, so they are spared the faults.
RELATIVES = ("rigol-ds2000", "rigol-mso5000", "tektronix-dpo2000", "tektronix-tds", "siglent-5000")
SCOPES = {name: device for name, device in ALL_SCOPES.items() if name not in RELATIVES}
STREAMS = {
    "nidaq": {"driver": "nidaq", "rate": 2000, "settle": 0},
    "serial-us": {"driver": "serial", "rate": 512},
    "serial-ms": {"driver": "serial", "rate": 300, "timestamp": "ms"},
    "serial-counter": {"driver": "serial", "rate": 300, "timestamp": "counter", "wrap": 256},
    "serial-bare": {"driver": "serial", "rate": 300, "timestamp": "none"},
    "witmotion": {"driver": "serial", "protocol": "witmotion"},
}
PHONE = {"driver": "phyphox"}
AUDIO = {"driver": "audio", "rate": 8000}
BRIDGES = {"driver": "nidaq", "address": "Bridges", "rate": 2000}
INSTRUMENTS = ALL_SCOPES | STREAMS | {"phyphox": PHONE, "audio": AUDIO, "nidaq-bridge": BRIDGES}


def hurry_drivers(monkeypatch):
    """A simulator that is out of real time needs no rest after a command or a status query."""
    monkeypatch.setattr("daq.drivers.scope.driver._POLL_S", 0.001)
    monkeypatch.setattr("daq.drivers.phyphox.driver._POLL_S", 0.001)
    monkeypatch.setattr(DIALECTS["keysight"], "status_pause_s", 0.0)
    for dialect in DIALECTS.values():
        monkeypatch.setattr(dialect, "pause_s", 0.0)


def channels_for(device):
    """Three sensors, out of order and each unlike the others, so that a mix-up shows."""
    if device.get("address") == "Bridges":  # piezoresistive accelerometers
        return [
            {
                "name": f"floor{n}",
                "input": f"ai{n % 3}",
                "bridge": "full",
                "sensitivity": f"{n} mV/V/g",
            }
            for n in (1, 2, 3)
        ]
    if device.get("protocol") == "witmotion" or device["driver"] == "phyphox":
        return [
            {"name": f"floor{n}", "input": axis} for n, axis in enumerate(("az", "ax", "ay"), 1)
        ]
    channels = [
        {"name": "floor1", "input": "ai2", "sensitivity": "102.3 mV/g", "range": 0.16},
        {"name": "floor2", "input": "ai0", "sensitivity": "-51 mV/(m/s2)", "range": [0.7, 2.3]},
        {"name": "floor3", "input": "ai1", "sensitivity": "0.8 V/g", "range": 2, "probe": 10},
    ]
    if device.get("dialect") == "rigol-ds2000":  # it has two inputs
        del channels[0]
    return [channel | {"iepe": False} for channel in channels]


def driver_for(device, channels=()):
    settings = device_settings_class(device["driver"])(**device)
    return build_driver(settings, [ChannelSettings(**channel) for channel in channels])


@contextmanager
def bench(device, channels=None, *, client=(), real_time=False, **conditions):
    """(simulator, driver). `client` holds keys that the driver gets and the simulator does not."""
    channels = channels_for(device) if channels is None else channels
    with serve_twin(
        {"device": device, "channel": channels}, real_time=real_time, **conditions
    ) as simulator:
        yield (
            simulator,
            driver_for({**as_written(device), **simulator.device, **dict(client)}, channels),
        )


@contextmanager
def sensor_sending(data, later=()):
    """The device keys of a sensor that sends this once it is greeted, then what `later` gets."""

    def converse(client):
        while not client.receive():
            pass
        client.send(data)
        while True:
            client.receive()
            if later:
                client.send(later.pop())

    with serve_tcp(converse, 0, threading.Event(), fragmented=False) as port:
        yield {"driver": "serial", "address": f"socket://127.0.0.1:{port}", "send": "\n"}


def as_written(device):
    """The table without its dialect, so that the driver must know a scope by its identity."""
    return {key: value for key, value in device.items() if key != "dialect"}


@dataclass
class Stretch:
    """A segment as the driver delivered it."""

    first: int
    reason: str
    flags: BlockFlag
    raw: np.ndarray
    signals: np.ndarray


def read_until(driver, enough, blocks=None):
    """Append blocks until `enough(blocks)`. They are kept even if the driver raises."""
    blocks = [] if blocks is None else blocks
    deadline = time.monotonic() + 60
    while not enough(blocks):
        assert time.monotonic() < deadline, "the driver did not deliver in time"
        if (block := driver.read()) is not None:
            blocks.append(block)
    return blocks


def rows(count):
    return lambda blocks: sum(len(block.samples) for block in blocks) >= count


def shots(count):
    return lambda blocks: sum(BlockFlag.ENDS_SEGMENT in block.flags for block in blocks) >= count


def stretches(blocks, stream):
    groups = []
    for block in blocks:
        if not groups or BlockFlag.NEW_SEGMENT in block.flags or block.first == 0:
            groups.append([block])
        else:
            assert block.first == groups[-1][-1].stop, "a gap must begin a new segment"
            groups[-1].append(block)
    gain, zero = np.array([(channel.gain, channel.zero) for channel in stream.channels]).T
    found = []
    for group in groups:
        raw = np.concatenate([block.samples for block in group])
        assert raw.dtype == stream.dtype
        flags = np.bitwise_or.reduce([block.flags.value for block in group])
        found.append(
            Stretch(group[0].first, group[0].reason, BlockFlag(flags), raw, raw * gain + zero)
        )
    return found


def assert_holds_the_release(shot, trial, rate_hz, experiment):
    """The shot differs from the true decay by little more than the trial shot's noise."""
    roof = shot.signals[:, -1] - trial.signals[:, -1].mean()
    release = int(np.argmax(abs(roof) > 0.2 * abs(roof).max()))
    after = np.arange(round(0.2 * rate_hz), round(3 * rate_hz), max(round(rate_hz / 500), 1))
    scale, offset = np.array([(s.sensitivity, s.offset) for s in experiment.sensors]).T
    errors = []
    # The release lies somewhere in the few milliseconds before the first large sample.
    for lag_s in np.arange(0, 0.006, 0.0001):
        true = experiment.readings(experiment.release_s() + lag_s + after / rate_hz) * scale
        residual = shot.signals[release + after] - offset - true
        errors.append(np.sqrt((residual**2).mean(axis=0)) / trial.signals.std(axis=0))
    # Rigol's preamble rounds the offset to a code, which can add half a step to 0.7 of noise.
    assert (min(errors, key=sum) < 1.3).all(), min(errors, key=sum)
