"""Every driver and dialect through every fault of its simulator: no wrong sample, no hidden gap."""

import numpy as np
import pytest

from daq.drivers.driver import BlockFlag
from daq.errors import InstrumentError
from simulators.experiment import Schedule
from tests.daq.drivers.benches import (
    INSTRUMENTS,
    SCOPES,
    STREAMS,
    assert_holds_the_release,
    bench,
    read_until,
    rows,
    shots,
    stretches,
)

# By fault: whether the connection is lost, and whether samples are.
SERIAL_FAULTS = {
    "late": (False, False),
    "drop": (True, True),
    "lose": (False, True),
    "corrupt": (False, True),
    "reboot": (False, True),
}
NIDAQ_FAULTS = {"late": (False, False), "drop": (True, True), "overflow": (False, True)}
# The faults, the connections that they cost, and the releases needed. With one release, the shot
# must be fetched again; a reboot wipes it.
SCOPE_FAULTS = {
    "garbling": (("lose", "late", "corrupt", "drop"), 2, 1),
    "reboot": (("reboot",), 1, 2),
}
# These have no way to show a sample that is lost whole, and say so.
CLOCKLESS = ("serial-bare", "witmotion")


def read_through_failures(driver, enough_for):
    """Blocks and error messages, entering the driver again as a recording would."""
    blocks, messages = [], []
    while True:
        try:
            with driver:
                read_until(driver, enough_for(driver.stream), blocks)
            return blocks, messages
        except InstrumentError as error:
            messages.append(str(error))
            assert len(messages) < 5, messages


def place_of(signals, sent):
    """The row of `sent` from which these signals are an unbroken copy, or None."""
    tolerance = sent[:100].std(axis=0) / 4  # of the noise, which so serves as a fingerprint
    for row in np.flatnonzero((abs(sent - signals[0]) <= tolerance).all(axis=1)):
        original = sent[row : row + len(signals)]
        if len(original) == len(signals) and (abs(original - signals) <= tolerance).all():
            return int(row)
    return None


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_marks_each_loss_and_gives_no_wrong_sample(name):
    effects = dict(NIDAQ_FAULTS if name == "nidaq" else SERIAL_FAULTS)
    if name in CLOCKLESS:
        del effects["lose"]
    faults = [f"{fault}@{3 + number}" for number, fault in enumerate(effects)]
    faults += ["fragment"] * (name != "nidaq")
    with bench(STREAMS[name], faults=faults) as (simulator, driver):
        blocks, messages = read_through_failures(driver, lambda stream: rows(9 * stream.rate_hz))
    rate_hz = driver.stream.rate_hz
    segments = stretches(blocks, driver.stream)
    sent = simulator.experiment.sample(
        rate_hz, sum(len(s.raw) for s in segments) + round(30 * rate_hz)
    )
    places = [place_of(segment.signals, sent) for segment in segments]

    assert simulator.struck == tuple(effects)
    assert len(messages) == sum(disconnects for disconnects, _ in effects.values())
    assert "Check its cable" in messages[0]
    assert len(segments) == 1 + sum(loses for _, loses in effects.values())
    assert places[0] == 0
    assert None not in places
    for before, place, next_place in zip(segments, places, places[1:], strict=False):
        assert next_place > place + len(before.raw), "a gap was marked where there is none"


@pytest.mark.parametrize("name", ["serial-us", "serial-ms", "serial-counter"])
def test_lost_packets_are_counted_exactly(name):
    with bench(STREAMS[name], faults=["lose@2.5"]) as (simulator, driver), driver:
        before, after = stretches(read_until(driver, rows(2000)), driver.stream)

    assert (after.first - len(before.raw), after.reason) == (5, "samples lost")
    assert (
        place_of(after.signals, simulator.experiment.sample(driver.stream.rate_hz, 40_000))
        == after.first
    )


@pytest.mark.parametrize(
    ("faults", "failures", "releases"), SCOPE_FAULTS.values(), ids=SCOPE_FAULTS
)
@pytest.mark.parametrize("name", SCOPES)
def test_a_scope_delivers_the_release_once_whatever_strikes(name, faults, failures, releases):
    schedule = Schedule(releases=releases)
    with bench(SCOPES[name], faults=[*faults, "stale"], schedule=schedule) as (simulator, driver):
        blocks, messages = read_through_failures(driver, lambda stream: shots(2))
    trial, shot = stretches(blocks, driver.stream)

    assert sorted(simulator.struck) == sorted(faults)
    assert len(messages) == failures
    assert len(shot.raw) == len(trial.raw)
    assert_holds_the_release(shot, trial, driver.stream.rate_hz, simulator.experiment)


@pytest.mark.parametrize("name", [*SCOPES, *STREAMS, "audio", "phyphox"])
def test_clipping_is_flagged_and_a_reversed_sensor_comes_through_as_it_is(name):
    device = INSTRUMENTS[name]
    faults = ["clip", "reverse"] + ["fragment"] * (name in SCOPES)
    with bench(device, faults=faults) as (_, driver), driver:
        stream = driver.stream
        blocks = read_until(driver, shots(2) if name in SCOPES else rows(7 * stream.rate_hz))
    scale, offset = np.array([channel.calibration for channel in stream.channels]).T
    values = np.concatenate([block.samples for block in blocks]) * scale + offset
    flagged = [BlockFlag.CLIPPED in block.flags for block in blocks]

    assert not flagged[0] or name not in SCOPES, "the trial shot is at rest"
    assert any(flagged)
    # Mode 1 moves all floors one way, and outlasts the others.
    release = int(np.argmax(abs(values[:, 2] - values[0, 2]) > 0.5 * np.ptp(values[:, 2]) / 2))
    correlation = np.corrcoef(values[release + round(0.5 * stream.rate_hz) :].T)
    assert correlation[0, 1] < -0.3
    assert correlation[1, 2] > 0.3
