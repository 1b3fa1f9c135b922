import time

import numpy as np
import pytest
from nidaqmx.errors import Error
from nidaqmx.system import System
from scipy.signal import lsim

from daq.drivers.driver import BlockFlag, Caution
from daq.errors import InstrumentError
from tests.daq.drivers.benches import bench, driver_for, read_until, rows, stretches

NIDAQ = {"driver": "nidaq", "address": "cDAQ1Mod1"}
ACCELEROMETER = {"name": "roof", "input": "ai2", "sensitivity": "102.3 mV/g"}


@pytest.mark.parametrize(("asked", "true"), [(10_000, 10_240), (100, 51_200 / 31), (2048, 2048)])
def test_the_coerced_rate_is_read_back(asked, true):
    with bench(NIDAQ | {"rate": asked}) as (_, driver), driver:
        assert driver.stream.rate_hz == pytest.approx(true)
        assert any("not the rig's" in note for note in driver.stream.assumptions) == (asked != true)


def test_iepe_power_is_given_to_accelerometers_only_and_their_settling_is_flagged():
    channels = [
        ACCELEROMETER,
        {"name": "laser", "input": "cDAQ1Mod2/ai0", "sensitivity": "0.2 V/mm"},
    ]
    with bench(NIDAQ, channels) as (simulator, driver), driver:
        blocks = read_until(driver, rows(7.5 * 2048))
    settling = sum(len(block.samples) for block in blocks if BlockFlag.SETTLING in block.flags)
    volts = stretches(blocks, driver.stream)[0].signals
    sent = simulator.experiment.sample(2048, len(volts))
    sent[:, 0] = lsim(([1, 0], [1, 1 / 0.32]), sent[:, 0], np.arange(len(sent)) / 2048)[1]
    bias = volts - sent

    assert bias[0, 0] > 4
    assert abs(bias[settling:, 0]).max() < simulator.experiment.sensors[0].noise
    assert abs(bias[:, 1]).max() < 1e-6
    assert driver.stream.assumptions == (
        "roof: pseudo-differential, AC-coupled, IEPE power of 2 mA.",
        "laser: pseudo-differential, DC-coupled.",
    )
    chains = [(c.delay_s, c.high_pass_hz, c.anti_aliased) for c in driver.stream.channels]
    assert chains == [(40 / 2048, 0.5, True), (40 / 2048, 0.0, True)]


def test_a_multiplexers_skew_is_reported():
    channels = [{"name": name} for name in "abc"]
    with bench(NIDAQ | {"address": "USB6210"}, channels) as (_, driver), driver:
        found = driver.stream.channels
    assert [channel.delay_s for channel in found] == pytest.approx([0, -14e-6, -28e-6])
    assert not any(channel.anti_aliased for channel in found)


def test_a_low_corner_is_given_the_time_that_its_drift_needs():
    # An NI 9232 has a time constant of 1.6 s, so 0.4 V of its step is left after 5 s.
    with (
        bench(NIDAQ | {"address": "NI9232", "rate": 1000}, [ACCELEROMETER]) as (simulator, driver),
        driver,
    ):
        blocks = read_until(driver, lambda blocks: blocks and not blocks[-1].flags)
    noise_v = simulator.experiment.sensors[0].noise
    at_noise_s = 1.6 * np.log(9 / noise_v)
    assert at_noise_s < blocks[-1].first / driver.stream.rate_hz < at_noise_s + 4


def test_differential_inputs_that_nobody_chose_are_a_warning():
    for keys, mode, warned in [({}, "differential", True), ({"terminals": "rse"}, "rse", False)]:
        with bench(NIDAQ | {"address": "USB6210"} | keys, [{"name": "a"}]) as (_, driver), driver:
            notes = driver.stream.assumptions
        assert f"a: {mode}, DC-coupled." in notes
        assert any(isinstance(note, Caution) for note in notes) == warned


def test_a_load_cell_on_a_bridge_module_reads_the_pull_in_newtons():
    cell = {"name": "string", "input": "cDAQ1Mod2/ai0", "bridge": "full", "excitation": 5}
    channels = [ACCELEROMETER | {"iepe": False}, cell | {"sensitivity": "0.004 mV/V/N"}]
    with bench(NIDAQ, channels) as (simulator, driver), driver:
        (whole,) = stretches(read_until(driver, rows(5.5 * 2048)), driver.stream)
        with pytest.raises(InstrumentError, match=r"NI 9237\) reads only bridges"):
            driver_for(
                NIDAQ | simulator.device, [{"name": "a", "input": cell["input"]}]
            ).__enter__()
        with pytest.raises(InstrumentError, match=r"NI 9234\) has no bridge input"):
            driver_for(NIDAQ | simulator.device, [cell | {"input": "ai0"}]).__enter__()
    string = driver.stream.channels[1]
    newtons = whole.raw[:, 1] * string.calibration[0]
    held_n = simulator.experiment.readings(np.array([5.0]))[0, 1]

    assert (string.unit, string.limits) == ("N", (-0.025, 0.025))
    assert (
        "string: differential, DC-coupled, full bridge of 350 Ω at 5 V."
        in driver.stream.assumptions
    )
    assert newtons[9500:11000].mean() - newtons[:6000].mean() == pytest.approx(held_n, rel=1e-3)


def test_a_short_read_keeps_its_channels_apart():
    with bench(NIDAQ, faults=["late@0.2"]) as (simulator, driver), driver:
        blocks = read_until(driver, rows(1000))
    (whole,) = stretches(blocks, driver.stream)
    assert len({len(block.samples) for block in blocks}) == 2
    assert np.allclose(
        whole.signals, simulator.experiment.sample(2048, len(whole.raw)), rtol=0, atol=1e-6
    )


def test_a_reader_that_falls_behind_gets_a_gap_of_the_right_length():
    with bench(NIDAQ | {"buffer": 0.2}, real_time=True) as (_, driver), driver:
        began = time.monotonic()
        time.sleep(0.35)
        (block,) = read_until(driver, rows(1))
        elapsed_s = time.monotonic() - began
    assert (BlockFlag.NEW_SEGMENT in block.flags, block.reason) == (True, "overflow")
    assert 0.35 <= block.first / 2048 <= elapsed_s + 0.5


def test_stopping_drains_what_was_already_sampled():
    with bench(NIDAQ, real_time=True) as (_, driver), driver:
        time.sleep(0.2)
        (block,) = driver.drain()
    assert block.first == 0
    assert len(block.samples) >= 0.2 * 2048 - 1


def test_a_module_that_reports_overload_is_asked():
    # The wide range selects a module that can report it. Without limits, samples cannot show it.
    with (
        bench(NIDAQ | {"settle": 0}, [{"name": "a", "range": 10}], faults=["clip"]) as (_, driver),
        driver,
    ):
        object.__setattr__(driver.stream.channels[0], "limits", None)
        blocks = read_until(driver, rows(6 * 2048))
    assert min(
        block.stop for block in blocks if BlockFlag.CLIPPED in block.flags
    ) / 2048 == pytest.approx(5.5, abs=0.06)


@pytest.mark.parametrize(
    ("keys", "channel", "cause"),
    [
        ({"address": "Dev7"}, {}, "no device Dev7, only cDAQ1Mod1"),
        ({}, {"input": "ai9"}, r"ai9.*-200170.*input"),
        ({"rate": 1e5}, {}, r"51200.*-200077.*Check rate"),
        ({}, {"range": 30}, "-200077"),
    ],
)
def test_a_refusal_is_one_line_with_its_remedy(keys, channel, cause):
    with bench(NIDAQ) as (simulator, _), pytest.raises(InstrumentError, match=cause) as failure:
        driver_for(NIDAQ | simulator.device | keys, [{"name": "a"} | channel]).__enter__()
    assert "\n" not in str(failure.value)


def test_iepe_on_a_device_without_it_is_refused():
    with (
        bench(NIDAQ | {"rate": 1e6}, [ACCELEROMETER | {"iepe": True}]) as (_, driver),
        pytest.raises(InstrumentError, match="no IEPE power"),
    ):
        driver.__enter__()


def test_a_reserved_device_an_unplugged_one_and_a_dead_server_are_told_apart():
    with bench(NIDAQ) as (simulator, driver):
        with driver:
            with pytest.raises(InstrumentError, match="Another task holds"):
                driver_for(simulator.device).__enter__()
            simulator.unplug()
            with pytest.raises(InstrumentError, match="unplugged"):
                driver.read()
        simulator.plug_in()
        driver.__enter__()
    with pytest.raises(InstrumentError, match=r"server at 127.0.0.1.* does not answer"):
        driver.read()
    driver.close()
    driver.close()


def test_with_no_ni_driver_the_message_says_so():
    try:
        System.local().driver_version  # noqa: B018
    except Error:
        with pytest.raises(InstrumentError, match="driver is not installed"):
            driver_for(NIDAQ).__enter__()
    else:
        pytest.skip("NI-DAQmx is installed here")
