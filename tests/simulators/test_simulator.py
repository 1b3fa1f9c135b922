import socket
import threading
import time

import numpy as np
import pytest

from daq.drivers.registry import DRIVERS
from daq.drivers.scope.dialects.registry import DIALECTS
from simulators.errors import SimulatorError
from simulators.experiment import Schedule
from simulators.simulator import serve_twin, stock_rigs
from tests.daq.drivers.benches import bench, read_until, rows


def connect(simulator):
    port = simulator.device["address"].removesuffix("::SOCKET").rpartition(":")[2]
    return socket.create_connection(("127.0.0.1", int(port)), timeout=30)


def first_lines(count, **conditions):
    with (
        serve_twin({}, **conditions) as simulator,
        connect(simulator) as client,
        client.makefile("rb") as stream,
    ):
        client.sendall(b"\n")
        return [stream.readline() for _ in range(count)]


def test_every_driver_and_dialect_has_a_simulator():
    assert {*DRIVERS, *DIALECTS} <= set(stock_rigs())


def test_a_seed_gives_the_same_bytes_in_and_out_of_real_time():
    began = time.monotonic()
    paced = first_lines(154, seed=3)
    assert time.monotonic() - began >= 149 / 500
    assert paced == first_lines(154, seed=3, real_time=False)
    assert paced != first_lines(154, seed=4, real_time=False)


def test_a_hurried_simulator_slows_to_real_time_after_its_last_release():
    plan = Schedule(first_release_s=1, releases=1, ring_s=1)
    began = time.monotonic()
    first_lines(4 + round(6.3 * 500), real_time=False, schedule=plan)
    assert time.monotonic() - began >= 0.29


@pytest.mark.parametrize(
    ("channel", "si"),
    [
        ({"sensitivity": "-4 V/mm", "range": 10}, 1e-3),
        ({"sensitivity": "16384 counts/g"}, 9.80665),
        ({"sensitivity": "20 mV/(mm/s)", "unit": "mV"}, 1e-3),
        ({"unit": "ft/s²"}, 0.3048),
    ],
)
def test_the_simulator_and_the_record_agree_on_units_though_they_share_no_code(channel, si):
    with bench({"driver": "serial"}, [{"name": "a"} | channel]) as (simulator, driver), driver:
        raw = np.concatenate([block.samples for block in read_until(driver, rows(4000))])[:4000, 0]
    true = simulator.experiment.readings(np.arange(4000) / 500)[:, 0]
    slope, _ = np.polyfit(true, raw * driver.stream.channels[0].calibration[0] * si, 1)
    assert slope == pytest.approx(1, abs=0.002)


def test_a_model_with_no_simulated_structure_gets_the_default_frame():
    channels = [{"name": "tip", "at": 0.45, "measures": "strain"}, {"name": "ground", "at": "base"}]
    with serve_twin({"channel": channels, "model": {"kind": "modal"}}) as simulator:
        assert (simulator.truth.parameters, len(simulator.truth.modes)) == ({}, 3)
        assert simulator.experiment.sample(100, 100).std(axis=0).all()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("overflow", "choose from clip"),
        ("drop@soon", "like"),
        ("drop@-1", "like"),
        ("clip@3", "lasts"),
    ],
)
def test_a_fault_that_cannot_be_is_refused(fault, cause):
    with pytest.raises(SimulatorError, match=cause), serve_twin({}, faults=[fault]):
        pass


@pytest.mark.parametrize("kind", ["serial", "nidaq"])
def test_a_port_that_is_taken_is_named(kind):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        simulator = serve_twin(stock_rigs()[kind], port=holder.getsockname()[1])
        with pytest.raises(SimulatorError, match="is taken"):
            simulator.__enter__()


def test_a_simulator_whose_client_does_not_read_leaves_no_thread():
    before = set(threading.enumerate())
    with serve_twin({}, real_time=False) as simulator:
        client = connect(simulator)
        client.sendall(b"\n")
        client.recv(1)
    client.close()
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_scope_outlives_nonsense(dialect):
    nonsense = [
        b"\xff\x00;;?;CHAN1:SCAL 1e999;TIM:SCAL -0;ACQ:MDEP .;WAV:STAR 1e30;WFSU NP,x;TRSE ?",
        b"WAV:SOUR CHAN9;DAT:SOU CH9;TRIG:EDGE:SOUR CHAN7;C9:WF? DAT2;WAV:PRE?;WAV:DATA?;CURV?",
    ]
    with (
        serve_twin(stock_rigs()[dialect]) as simulator,
        connect(simulator) as client,
        client.makefile("rb") as stream,
    ):
        client.sendall(b"\n".join([*nonsense, b"*idn?;*OPC?\n"]))
        assert any(b"SIMULATED" in line and line.endswith(b";1\n") for line in stream)
