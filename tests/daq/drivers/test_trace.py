"""A logged conversation, replayed with no instrument, gives what the driver gave at the bench."""

import numpy as np
import pytest

from daq.drivers.registry import replay_trace
from daq.drivers.scope.dialects.rigol import Rigol
from daq.drivers.trace import DivergenceError, tracing
from daq.errors import InstrumentError
from tests.daq.drivers.benches import INSTRUMENTS, bench, read_until, rows, shots


def traced(path, name):
    """The driver, its blocks and its failures, through a dropped connection."""
    blocks, failures = [], []
    with tracing(path), bench(INSTRUMENTS[name], faults=["drop@2.5"]) as (simulator, driver):
        for _ in range(2):
            try:
                with driver:
                    stream = driver.stream
                    read_until(
                        driver, shots(2) if stream.in_shots else rows(3 * stream.rate_hz), blocks
                    )
                    blocks += driver.drain()
            except InstrumentError as error:
                failures.append(str(error))
    assert simulator.struck == ("drop",)
    return driver, blocks, failures


@pytest.mark.parametrize("name", ["rigol", "serial-us", "nidaq", "audio", "phyphox"])
def test_a_replay_gives_the_same_blocks_and_failures(name, tmp_path):
    driver, blocks, failures = traced(tmp_path / "trace", name)
    replayed = replay_trace(tmp_path / "trace")

    assert (replayed.streams[-1], replayed.failures) == (driver.stream, failures)
    for again, block in zip(replayed.blocks, blocks, strict=True):
        assert (again.first, again.flags, again.reason) == (block.first, block.flags, block.reason)
        assert np.array_equal(again.samples, block.samples)


def test_a_trace_can_be_read_edited_or_cut_short_and_shows_where_a_driver_departs(
    tmp_path, monkeypatch
):
    path = tmp_path / "trace"
    with tracing(path), bench(INSTRUMENTS["rigol"]) as (_, driver):
        driver.__enter__().close()
    text = path.read_text()
    assert '"call": ["write", ":TRIG:COUP DC"]' in text

    path.write_text(text.replace("DS1104Z", "DP832"))
    with pytest.raises(DivergenceError, match=r"Line \d+ has \['write', '\*CLS'\]"):
        replay_trace(path)
    path.write_text(text[: len(text) // 2])
    assert replay_trace(path).streams == []
    path.write_text(text)
    monkeypatch.setattr(Rigol, "forces", ("*TRG",))
    with pytest.raises(DivergenceError, match=r":TFOR.*\*TRG"):
        replay_trace(path)
