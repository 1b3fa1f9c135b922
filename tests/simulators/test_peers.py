"""Other people's clients read the shot that our driver has just read, and must agree with it."""

import os
import warnings
from contextlib import closing
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from tests.daq.drivers.benches import (
    PHONE,
    SCOPES,
    bench,
    hurry_drivers,
    read_until,
    rows,
    shots,
    stretches,
)

# What they warn of is their own affair.
pytestmark = pytest.mark.filterwarnings("ignore")

VISA = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}
PRETRIGGER_S = 0.5
# Every converter's zero is off centre and behind a probe, so that each term of the scaling counts.
CHANNEL = {
    "name": "roof",
    "input": "CH2",
    "sensitivity": "500 mV/g",
    "range": [0.4, 2.8],
    "probe": 10,
}


def peer(module):
    if find_spec(module.partition(".")[0]) is None and not os.environ.get("CI"):
        pytest.skip("needs the extra `peers`")
    with warnings.catch_warnings(action="ignore"):
        return import_module(module)


def keyoscacquire(address):
    scope = peer("keyoscacquire").Oscilloscope(address=address, timeout=30_000, verbose=False)
    with closing(scope):
        time_s, volts, _ = scope.get_trace(channels=[2])
    return volts[:, 0], time_s[:, 0], 1


def pymeasure_keysight(address):
    scope = peer("pymeasure.instruments.keysight").KeysightDSOX1102G(address, **VISA)
    with closing(scope.adapter):
        volts, preamble = scope.download_data("channel2", 1000)
    return volts, preamble["xorigin"] + np.arange(1000) * preamble["xincrement"], 50


def pymeasure_siglent(address):
    scope = peer("pymeasure.instruments.lecroy").LeCroyT3DSO1204(address, **VISA)
    with closing(scope.adapter):
        scope.adapter.connection.timeout = 2000  # it reads a block until the timeout
        volts, time_s, _ = scope.download_waveform("C2", 0, 1)
    return volts, time_s, 1


def qcodes_rigol(address):
    module = peer("qcodes.instrument_drivers.rigol")
    with closing(
        module.RigolDS1074Z("scope", address, visalib="@py", terminator="\n", timeout=30)
    ) as scope:
        # Its own time axis stretches the record by one interval, so the preamble's fields are used.
        scope.data_source("ch2")
        time_s = (
            scope.waveform_xorigin()
            + np.arange(scope.waveform_npoints()) * scope.waveform_xincrem()
        )
        return scope.channels[1].trace(), time_s, 1


def labmcp_rigol(address):
    with closing(
        peer("labmcp").open_transport(f"tcp://127.0.0.1:{address.split('::')[2]}", timeout=30)
    ) as line:
        scope = peer("labmcp_rigol_scope.driver").RigolScope(line)
        scope.prepare_capture(2, "screen")  # a DHO refreshes its count when the mode changes
        waveform = scope.read_capture(2, scope.prepare_capture(2, "memory"), "memory")
    return waveform.volts, waveform.time_s, 1


def qcodes_tektronix(address):
    module = peer("qcodes.instrument_drivers.tektronix")
    with closing(module.TektronixDPO5000("scope", address, visalib="@py", timeout=30)) as scope:
        return scope.channel[1].waveform.trace(), None, 1


def scpi_control(address, *commands, form="BYTE"):
    scope = peer("scpi_control").Oscilloscope("127.0.0.1", int(address.split("::")[2]), timeout=30)
    scope.connect()
    try:
        for command in commands:
            scope.write(command)
        waveform = scope.waveform.acquire(2, format=form, provenance=False)
    finally:
        scope.disconnect()
    return waveform.voltage, waveform.time, 1


def scpi_control_with_units(address):
    return scpi_control(address, "CHDR SHORT")


def scpi_control_words(address):
    return scpi_control(address, form="WORD")


# The last column is how many of our steps make one of theirs: some read only the high byte.
@pytest.mark.parametrize(
    ("dialect", "client", "coarseness"),
    [
        ("rigol", qcodes_rigol, 0),
        ("rigol", labmcp_rigol, 0),
        ("rigol-dho", labmcp_rigol, 256),
        ("keysight", keyoscacquire, 0),
        ("keysight", pymeasure_keysight, 0),
        ("tektronix", qcodes_tektronix, 0),
        ("tektronix", scpi_control, 256),
        ("tektronix-mso", scpi_control, 256),
        ("siglent", pymeasure_siglent, 0),
        ("siglent", scpi_control_with_units, 0),
        ("siglent-hd", scpi_control_words, 0),
        ("siglent-hd", scpi_control, 256),
        ("siglent-plus", scpi_control, 0),
    ],
)
def test_another_client_decodes_the_same_volts_and_times(dialect, client, coarseness, monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    hurry_drivers(monkeypatch)
    # Deep enough to need pages, with the clients that page by themselves.
    deep = {labmcp_rigol: 50_000, scpi_control_words: 5000}
    device = SCOPES[dialect] | {"pretrigger": PRETRIGGER_S, "rate": deep.get(client, 500)}
    with bench(device, [CHANNEL]) as (simulator, driver):
        with driver:
            _, shot = stretches(read_until(driver, shots(2)), driver.stream)
        volts, time_s, stride = client(simulator.device["address"])
    ours, rate_hz = shot.signals[:, 0], driver.stream.rate_hz
    start_s = -len(ours) / rate_hz / 2 if dialect == "siglent" else -PRETRIGGER_S

    assert np.ptp(ours) > 0.5
    np.testing.assert_allclose(
        volts, ours[::stride], rtol=0, atol=coarseness * driver.stream.channels[0].gain + 2e-6
    )
    if time_s is not None:
        np.testing.assert_allclose(
            time_s, start_s + np.arange(0, len(ours), stride) / rate_hz, rtol=0, atol=1e-6
        )


def test_phyphox_py_reads_the_same_samples_from_the_phone(monkeypatch):
    hurry_drivers(monkeypatch)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with bench(PHONE, [{"name": axis} for axis in "xyz"]) as (simulator, driver):
        with driver:
            (ours,) = stretches(read_until(driver, rows(2500)), driver.stream)
        phone = peer("phyphox").Logger("127.0.0.1", int(simulator.device["address"].split(":")[1]))
        phone.get_meta()
        phone.buffer_needed()
        assert phone.read_buffers()  # all that there is
        assert phone.read_buffers()  # what is new
        time_s, *axes = np.hstack([part[0] for part in phone.get_all_buffer_read()])
        assert phone.stop() == {"result": True}
        assert [event["event"] for event in phone.get_time()] == ["START", "PAUSE"]

    assert np.ptp(ours.raw) > 5
    assert np.array_equal(np.transpose(axes)[: len(ours.raw)], ours.raw)
    assert np.diff(time_s) * driver.stream.rate_hz == pytest.approx(1, abs=0.05)
