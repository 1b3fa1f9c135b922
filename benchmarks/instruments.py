"""Each driver against its simulator in another process, beside the plain use of its client library.

    python benchmarks/instruments.py [--quick]

Times are the client's CPU time, so the simulator's work is not counted.
"""

import argparse
import multiprocessing
import time
from contextlib import closing, contextmanager

import numpy as np
import pyvisa
import serial

from daq.drivers.driver import BlockFlag
from daq.drivers.registry import build_driver, device_settings_class
from daq.drivers.settings import ChannelSettings
from simulators.simulator import serve_twin

PAGE = 250_000


def serve(rig, real_time, pipe):
    with serve_twin(rig, real_time=real_time) as simulator:
        pipe.send(dict(simulator.device))
        pipe.recv()
        began = time.process_time()
        pipe.recv()
        pipe.send(time.process_time() - began)


@contextmanager
def simulator_process(device, channels, real_time=False):
    """Gives the driver, the device table, and a dict that gets the simulator's CPU time."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    rig = {"device": device, "channel": channels}
    process = context.Process(target=serve, args=(rig, real_time, theirs), daemon=True)
    process.start()
    device, cost = device | ours.recv(), {}
    ours.send("start")
    settings = device_settings_class(device["driver"])(**device)
    yield build_driver(settings, [ChannelSettings(**channel) for channel in channels]), device, cost
    ours.send("stop")
    cost["simulator"] = ours.recv()
    process.join()


def read_shot(driver):
    blocks = []
    while not blocks or BlockFlag.ENDS_SEGMENT not in blocks[-1].flags:
        if (block := driver.read()) is not None:
            blocks.append(block)
    return np.concatenate([block.samples for block in blocks])[:, 0]


def read_with_pyvisa(address, points):
    """The loop of the PyVISA manual, a page at a time."""
    ends = {"read_termination": "\n", "write_termination": "\n", "timeout": 60_000}
    with closing(pyvisa.ResourceManager("@py").open_resource(address, **ends)) as scope:
        pages = []
        for start in range(0, points, PAGE):
            scope.write(f":WAV:STAR {start + 1}")
            scope.write(f":WAV:STOP {min(start + PAGE, points)}")
            pages.append(scope.query_binary_values(":WAV:DATA?", "B", container=np.array))
    return np.concatenate(pages)


def rigol(points):
    device = {"driver": "scope", "dialect": "rigol", "rate": points / 12, "timeout": 120}
    with simulator_process(device, [{"name": "roof", "sensitivity": "100 mV/g"}]) as (
        driver,
        device,
        _,
    ):
        with driver:
            read_shot(driver)
            while driver.activity != "triggered":
                driver.read()
            began = time.process_time()
            codes = read_shot(driver)
            ours = time.process_time() - began
        began = time.process_time()
        reference = read_with_pyvisa(device["address"], points)
        theirs = time.process_time() - began
    assert len(codes) == points
    assert np.ptp(codes) > 50, "the shot holds no release"
    assert np.array_equal(codes, reference)
    print(f"Rigol, {points:,} points, every one equal to plain PyVISA's")
    print(f"  driver {ours:.2f} s, query_binary_values {theirs:.2f} s: {theirs / ours:.1f} times")


def serial_lines(count):
    device = {"driver": "serial", "rate": 10_000}
    channels = [{"name": name} for name in "abc"]
    with simulator_process(device, channels) as (driver, device, _):
        with driver:
            rows, began = 0, time.process_time()
            while rows < count:
                if (block := driver.read()) is not None:
                    assert block.first == rows, "a sample was lost"
                    rows = block.stop
            ours = rows / (time.process_time() - began)
        with serial.serial_for_url(device["address"], timeout=60) as port:
            port.write(b"\n")
            for _ in range(5):
                port.readline()
            began = time.process_time()
            for _ in range(count // 50):
                [float(field) for field in port.readline().split(b",")]
            theirs = count // 50 / (time.process_time() - began)
    print("Serial, a timestamp and three values a line, none lost")
    print(f"  driver {ours:,.0f} lines/s, readline {theirs:,.0f}: {ours / theirs:.0f} times")


def nidaq(seconds):
    device = {"driver": "nidaq", "rate": 51_200}
    channels = [{"name": f"ai{number}"} for number in range(8)]
    with simulator_process(device, channels, real_time=True) as (driver, _, cost), driver:
        rows, began = 0, time.process_time()
        while rows < seconds * 51_200:
            if (block := driver.read()) is not None:
                assert block.first == rows, "a sample was lost"
                rows = block.stop
        ours = time.process_time() - began
    print(f"NI over gRPC, 8 × 51.2 kS/s for {seconds} s in real time, none lost")
    print(f"  driver {ours / seconds:.1%} of a core, simulator {cost['simulator'] / seconds:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    rigol(1_200_000 if quick else 12_000_000)
    serial_lines(50_000 if quick else 500_000)
    nidaq(3 if quick else 30)
