import json

import numpy as np
import pytest

from daq.drivers.driver import BlockFlag
from daq.drivers.phyphox.remote import Http
from daq.drivers.phyphox.timeline import Spacing
from daq.errors import InstrumentError
from daq.recording.events import Gap
from daq.recording.recording import Recording
from daq.store.reader import open_store
from simulators.instruments import phone
from tests.daq.drivers.benches import PHONE, bench, driver_for, read_until, rows, stretches

RATE_HZ = 401.3


def assert_true_to_time(segments, simulator):
    """Each sample is the structure's at the time that its index states."""
    for segment in segments:
        sent = simulator.experiment.sample(RATE_HZ, len(segment.raw), segment.first)
        assert np.allclose(segment.raw, sent, rtol=1e-7, atol=0)


def test_a_bad_link_costs_no_sample_and_only_what_is_new_is_fetched(monkeypatch):
    fetched, get = [], Http.get

    def counting(self, path):
        body = get(self, path)
        fetched.append(body.count(b",") if path.startswith("/get") else 0)
        return body

    monkeypatch.setattr(Http, "get", counting)
    faults = ["fragment", "late@2.5", "drop@3", "corrupt@3.5"]
    with bench(PHONE, faults=faults) as (simulator, driver), driver:
        (whole,) = stretches(read_until(driver, rows(2500)), driver.stream)

    assert simulator.struck == ("late", "drop", "corrupt")
    assert driver.stream.rate_hz == pytest.approx(RATE_HZ, rel=1e-5)
    assert_true_to_time([whole], simulator)
    assert sum(fetched) < 1.3 * 4 * len(whole.raw)


def test_a_loss_a_pause_and_a_clearing_are_gaps_of_their_true_length():
    with bench(PHONE, faults=["lose@2.5", "pause@3", "clear@5"]) as (simulator, driver), driver:
        blocks = read_until(driver, rows(2500))
    segments = stretches([block for block in blocks if len(block.samples)], driver.stream)

    reasons = ["", "samples lost", "paused on the phone", "cleared on the phone"]
    assert [segment.reason for segment in segments] == reasons
    assert_true_to_time(segments, simulator)
    assert sum(BlockFlag.ENDS_SEGMENT in block.flags for block in blocks) == 2


def test_a_pause_between_two_requests_is_found_though_the_timestamps_hide_it():
    with bench(PHONE) as (simulator, driver), driver:
        owner = Http(simulator.device["address"])
        for path in ("/get", "/control?cmd=stop", "/get", "/control?cmd=start"):
            owner.get(path)
        before, after = stretches(read_until(driver, rows(1500)), driver.stream)
    assert (after.first - len(before.raw), after.reason) == (100, "paused on the phone")
    assert_true_to_time([before, after], simulator)


def test_after_a_long_outage_it_takes_up_where_it_left_off():
    with bench(PHONE | {"timeout": 0.5}) as (simulator, driver):
        with driver:
            blocks = read_until(driver, rows(1000))
            simulator.unplug()
            with pytest.raises(InstrumentError, match="Cannot reach the phone"):
                read_until(driver, rows(10_000), blocks)
        simulator.plug_in()
        with driver:
            raw = np.concatenate([b.samples for b in read_until(driver, rows(2000), blocks)])
    assert np.allclose(raw, simulator.experiment.sample(RATE_HZ, len(raw)), rtol=1e-7, atol=0)


def test_a_recording_reports_a_pause_and_goes_on(tmp_path):
    events = []
    with (
        bench(PHONE, faults=["pause@2.5"]) as (_, driver),
        Recording(driver, tmp_path / "run.zarr", listener=events.append, duration_s=4) as recording,
    ):
        assert recording.wait(60)
    assert [event.reason for event in events if isinstance(event, Gap)] == ["paused on the phone"]
    assert len(open_store(tmp_path / "run.zarr").segments) == 2


def test_what_the_phone_holds_already_is_neither_recorded_nor_cleared():
    with bench(PHONE) as (simulator, driver):
        owner = Http(simulator.device["address"])
        for path in ("/control?cmd=start", "/get", "/get"):
            owner.get(path)
        with driver:
            (first,) = read_until(driver, rows(1))
        held = json.loads(owner.get("/get?acc_time=full"))["buffer"]["acc_time"]["buffer"]
    assert held[0] < 0.01
    assert np.allclose(first.samples[:1], simulator.experiment.sample(RATE_HZ, 1, 300))


def test_what_came_while_listening_is_one_block_so_the_check_does_not_time_it():
    with bench(PHONE) as (_, driver), driver:
        assert len(driver.read().samples) >= 2 * RATE_HZ
    assert driver.stream.channels[0].limits == pytest.approx((-78.5, 78.5), rel=0.01)


def test_jitter_of_most_of_an_interval_is_no_loss():
    times_s = (np.arange(2000) + np.random.default_rng(0).uniform(-0.35, 0.35, 2000)) / 200
    spacing = Spacing.of(times_s)
    assert spacing.longest_s > np.diff(times_s).max()
    assert 1 / spacing.interval_s == pytest.approx(200, rel=1e-4)
    assert spacing.jitter == pytest.approx(0.7 / np.sqrt(12), rel=0.05)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"title": "Light", "inputs": [{"source": "light"}]}, '"Light" does not record accel'),
        (["not", "phyphox"], "does not answer /config as phyphox does"),
    ],
)
def test_the_wrong_experiment_or_server_is_named(config, cause, monkeypatch):
    monkeypatch.setattr(phone, "_CONFIG", config)
    with bench(PHONE) as (_, driver), pytest.raises(InstrumentError, match=cause):
        driver.__enter__()


@pytest.mark.parametrize("address", ["127.0.0.1:port", "ftp://127.0.0.1", ":8080"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InstrumentError, match="not an address as phyphox shows it"):
        driver_for(PHONE | {"address": address}).__enter__()
