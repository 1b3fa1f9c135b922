"""The example sketch: on a simulated Uno, and on a stand-in that wraps its clock and stalls."""

import re
import shutil
import subprocess
from itertools import islice
from pathlib import Path

import pytest

from daq.drivers.registry import build_driver
from identification.rig_file import load_rig
from tests.daq.drivers.benches import read_until, rows, sensor_sending, stretches

CORE = Path("/usr/share/arduino/hardware/arduino/avr")
CORE_FILES = (
    "hooks.c", "wiring.c", "wiring_analog.c", "abi.cpp", "main.cpp", "Print.cpp",
    "HardwareSerial.cpp", "HardwareSerial0.cpp",
)  # fmt: skip
UNO = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO_AVR_UNO", "-DARDUINO_ARCH_AVR"]
ARDUINO = Path(__file__).parents[4] / "examples" / "arduino"
# Just enough of an Arduino: a clock that is about to wrap, and one stall of 10 ms.
BOARD = r"""
#include <cstdint>
#include <cstdio>
enum { A0 = 14, A1, A2 };
uint32_t clock_us = 0xFFF00000, lines = 0;
uint32_t micros() { return clock_us += 4; }
int analogRead(uint8_t pin) { clock_us += 112; return 100 * (pin - A0) + lines % 7; }
struct {
  void begin(uint32_t) {}
  void println(const char *text = "") { puts(text); clock_us += ++lines == 700 ? 10000 : 300; }
} Serial;
#include "analog_sensor.ino"
int main() { for (setup(); lines < 1000;) loop(); }
"""


def record(printed, count):
    """The stream and its segments, by the example's rig, from a board that has printed this."""
    with sensor_sending(printed) as device:
        rig = load_rig(ARDUINO / "rig.toml").with_device(**device)
        with build_driver(rig.device, rig.channels) as driver:
            return driver.stream, stretches(read_until(driver, rows(count)), driver.stream)


@pytest.mark.skipif(
    not (CORE.is_dir() and shutil.which("avr-gcc") and shutil.which("simavr")),
    reason="needs simavr, gcc-avr and arduino-core-avr, which .ci/tools.sh installs",
)
def test_on_a_simulated_uno_it_keeps_its_rate_and_every_checksum_holds(tmp_path):
    core, firmware = CORE / "cores" / "arduino", tmp_path / "sketch.elf"
    sketch = tmp_path / "sketch.cpp"
    sketch.write_text('#include <Arduino.h>\n#include "analog_sensor.ino"\n')
    folders = (core, CORE / "variants" / "standard", ARDUINO / "analog_sensor")
    options = [
        "-Os",
        "-std=gnu++11",
        "-ffunction-sections",
        "-Wl,--gc-sections",
        *(f"-I{f}" for f in folders),
    ]
    sources = [sketch, *(core / name for name in CORE_FILES)]
    subprocess.run(["avr-gcc", *UNO, *options, *sources, "-o", firmware], check=True)
    command = ["simavr", "--mcu", "atmega328p", "--freq", "16000000", firmware]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as uno:
        try:
            shown = b"".join(islice(uno.stderr, 560))
        finally:
            uno.kill()
    # simavr colours what the UART sends, and shows CR and LF as full stops.
    stream, (whole,) = record(re.sub(rb"\x1b\[\d+m|\.", b"", shown), 550)

    assert stream.rate_hz == pytest.approx(250, rel=1e-5)
    assert whole.raw.shape[1] == 3
    assert stream.assumptions == ()


@pytest.mark.skipif(shutil.which("g++") is None, reason="needs a C++ compiler")
def test_it_matches_its_rig_through_a_wrap_and_a_stall(tmp_path):
    (tmp_path / "board.cpp").write_text(BOARD)
    compiler = ["g++", "-Wall", "-Werror", "-I", ARDUINO / "analog_sensor"]
    subprocess.run([*compiler, "board.cpp", "-o", "board"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "board"], capture_output=True, check=True).stdout
    stream, segments = record(printed, 999)

    assert stream.rate_hz == pytest.approx(250, rel=1e-5)
    assert segments[0].raw[:2].tolist() == [[1, 101, 201], [2, 102, 202]]
    # The wrap of micros() leaves no mark, and the stall costs two samples.
    assert [(segment.first, len(segment.raw)) for segment in segments] == [(0, 699), (701, 300)]
