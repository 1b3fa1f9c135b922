import shutil
import subprocess
import sys

import numpy as np
import pytest

from daq.drivers.audio.cards import Card, SimulatedCard
from daq.drivers.audio.driver import AudioDriver
from daq.drivers.driver import BlockFlag
from daq.drivers.preflight import check_instrument
from daq.errors import InstrumentError
from tests.daq.drivers.benches import AUDIO, bench, driver_for, read_until, rows, stretches

SINK = "pullback_test"
WITHOUT_PORTAUDIO = """
import ctypes.util, sys
from tui.cli import main

ctypes.util.find_library = lambda name: None
assert main(["devices"]) == 0
assert main(["devices", "rig.toml"]) == 1
assert main(["devices", "rig.toml", "--simulate", "--duration", "0.1"]) == 0
"""


@pytest.fixture
def null_sink(monkeypatch):
    """A PulseAudio sink whose monitor is what PortAudio's "pulse" device records."""
    if not shutil.which("pactl"):
        pytest.skip("needs PulseAudio, which .ci/tools.sh installs")
    sinks = subprocess.run(["pactl", "list", "short", "sinks"], capture_output=True, text=True)
    if SINK not in sinks.stdout:
        pytest.skip(f"needs the PulseAudio null sink {SINK}, which .ci/tools.sh starts")
    monkeypatch.setenv("PULSE_SOURCE", f"{SINK}.monitor")


@pytest.mark.usefixtures("null_sink")
def test_through_portaudio_every_sample_played_is_recorded_and_clipping_is_flagged(tmp_path):
    played = np.random.default_rng(0).uniform(-0.5, 0.5, (24_000, 2)).astype("<f4")
    played[20_000, 1] = 1.0
    (tmp_path / "sound").write_bytes(bytes(8 * 24_000) + played.tobytes())
    play = ["pacat", f"--device={SINK}", "--format=float32le", "--rate=48000", "--latency-msec=300"]
    channels = [{"name": "b", "input": "right", "range": 2}, {"name": "a", "input": 1}]

    def has_played(blocks):
        return sum(np.count_nonzero(block.samples[:, 0]) for block in blocks) >= len(played)

    assert "pulse, ALSA" in AudioDriver.find_attached()
    with driver_for({"driver": "audio", "address": "pulse", "rate": 48_000}, channels) as driver:
        blocks = read_until(driver, rows(1))
        with subprocess.Popen([*play, "--channels=2", "--raw", tmp_path / "sound"]):
            read_until(driver, has_played, blocks)
    (whole,) = stretches(blocks, driver.stream)
    start = np.flatnonzero(whole.raw[:, 0])[0]
    (clipped,) = (block for block in blocks if BlockFlag.CLIPPED in block.flags)

    assert driver.stream.rate_hz == 48_000
    assert np.array_equal(whole.signals[start:][: len(played)], played[:, ::-1] * [2, 2**23])
    assert clipped.first <= start + 20_000 < clipped.stop


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere sounddevice brings PortAudio along")
def test_without_portaudio_the_command_says_so_and_still_simulates(tmp_path):
    (tmp_path / "rig.toml").write_text('[device]\ndriver="audio"\naddress="default"\nsettle=0')
    result = subprocess.run(
        [sys.executable, "-c", WITHOUT_PORTAUDIO], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("need the PortAudio library") == 2


def test_an_overflow_is_a_gap_a_stall_is_none_and_unplugging_is_named():
    blocks = []
    with bench(AUDIO, faults=["fragment", "late@0.2", "overflow@0.5", "drop@1"]) as (_, driver):
        with driver, pytest.raises(InstrumentError, match="unplugged"):
            read_until(driver, rows(20_000), blocks)
        with driver:
            assert read_until(driver, rows(1))
    before, after = stretches(blocks, driver.stream)
    assert (len(before.raw), after.reason) == (pytest.approx(4000, abs=400), "overflow")
    assert after.first > len(before.raw)


def test_the_check_gives_the_true_rate_and_warns_of_the_high_pass_filter():
    with bench(AUDIO | {"rate": 10_000, "settle": 0}, real_time=True) as (_, driver):
        check = check_instrument(driver, 0.1)
    assert check.rate_hz == 11_025
    assert "runs at 11025 Hz, not the rig's 10000 Hz" in check.assumptions[0]
    assert any("high-pass" in warning for warning in check.warnings)


def opened_as(names, channels, monkeypatch, address="default"):
    """The stream from the simulator, posing as one of these cards."""
    cards = [
        Card(index=0, name=name, host="WASAPI", inputs=2, rate_hz=8000, is_default=not n)
        for n, name in enumerate(names)
    ]
    describe = SimulatedCard.cards
    monkeypatch.setattr(SimulatedCard, "cards", lambda self: describe(self) and cards)
    with bench(AUDIO) as (simulator, _):
        monkeypatch.setattr(
            "daq.drivers.audio.driver.PortAudio", lambda: SimulatedCard(simulator.device["address"])
        )
        with driver_for(AUDIO | {"address": address}, channels) as driver:
            return driver.stream


@pytest.mark.parametrize(
    ("name", "channel", "unit", "full_scale"),
    [
        ("Microphone (333D01 10012343300065000220621)", {"input": 2}, "m/s2", 2**23 / 65_000),
        ("485B39 200123408388600838860220621", {"sensitivity": "100 mV/g"}, "g", 100),
        ("Microphone (333D01 100123433000", {}, "counts", 2**23),
        ("Line In", {"range": 1.4, "sensitivity": "100 mV/g"}, "g", 14),
    ],
)
def test_the_scale_comes_from_the_devices_name_or_the_rig(
    name, channel, unit, full_scale, monkeypatch
):
    (found,) = opened_as([name], [{"name": "a"} | channel], monkeypatch).channels
    assert (found.unit, found.calibration[0]) == (unit, pytest.approx(full_scale, rel=1e-5))


@pytest.mark.parametrize(
    ("address", "channel", "cause"),
    [
        ("usb", {}, 'could be any of "USB A, WASAPI"; "USB B, WASAPI"'),
        ("Digiducer", {}, 'no sound input "Digiducer", only "USB A'),
        ("usb b", {"input": 3}, "USB B has 2 input"),
        ("default", {"sensitivity": "100 mV/g"}, "volts at full scale as range"),
    ],
)
def test_a_card_that_cannot_serve_is_refused_with_the_remedy(address, channel, cause, monkeypatch):
    with pytest.raises(InstrumentError, match=cause):
        opened_as(["USB A", "USB B"], [{"name": "a"} | channel], monkeypatch, address)
