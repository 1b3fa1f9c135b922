import json
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partialmethod
from pathlib import Path

import pytest

from daq.store.reader import open_store
from identification.rig_file import load_rig
from tui import output
from tui.cli import main
from tui.monitor.screen import Monitor


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_rig(device=""):
    Path("rig.toml").write_text(
        f'[device]\ndriver = "serial"\ntimestamp = "us"\nlisten = 0.3\n{device}\n'
        '[[channel]]\nname = "roof"\nunit = "g"'
    )


def test_the_demo_finds_the_true_frame_and_identify_repeats_its_answer(capsys):
    assert main(["demo", "--json", "--releases", "2", "--out", "demo.zarr"]) == 0
    live = json.loads(capsys.readouterr().out)
    assert len(live["fits"]) == 2
    for fit in live["fits"]:
        for name in ("k1", "k2", "k3", "c1", "c2", "c3"):
            found = fit["parameters"][name]
            assert abs(found["value"] - live["truth"]["parameters"][name]) < 4 * found["std"]
    assert "1500" not in open_store("demo.zarr").rig
    assert main(["identify", "demo.zarr", "--json"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert [fit["parameters"] for fit in again["fits"]] == [f["parameters"] for f in live["fits"]]


def test_the_demo_prints_true_values_and_replaces_no_record(capsys):
    arguments = ["demo", "--releases", "1", "--out", "demo.zarr"]
    assert main(arguments) == 0
    assert "1500.0" in capsys.readouterr().out.partition("True  Unit")[2]
    assert main(arguments) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_an_absent_port_fails_cleanly_and_leaves_no_record(capsys):
    write_rig('address = "no-such-port"')
    assert main(["acquire", "rig.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "no-such-port" in line
    assert not list(Path().glob("*.zarr"))


def test_a_rehearsal_ends_after_its_duration(capsys):
    write_rig('address = "no-such-port"')
    assert main(["acquire", "rig.toml", "--simulate", "--duration", "0.5", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["fits"] == []
    assert open_store(found["record"]["path"]).samples == found["record"]["samples"] == 250


def test_the_recording_outlives_a_screen_that_breaks(capsys, monkeypatch):
    monkeypatch.setattr(output, "has_terminal", lambda: True)
    monkeypatch.setattr(Monitor, "run", partialmethod(Monitor.run, headless=True))
    monkeypatch.setattr(Monitor, "on_mount", lambda monitor: 1 / 0)
    write_rig()
    assert main(["acquire", "rig.toml", "--simulate", "--duration", "1.5", "--out", "a.zarr"]) == 0
    assert "the recording goes on" in capsys.readouterr().err
    assert open_store("a.zarr").samples == 750


@pytest.mark.parametrize("driver", ["serial", "nidaq", "scope", "audio", "phyphox", "none"])
@pytest.mark.parametrize("model", ["shear", "modal", "beam"])
def test_every_starter_rig_is_valid_and_none_replaces_a_file(driver, model):
    assert main(["init", "--driver", driver, "--model", model]) == 0
    assert main(["init"]) == 1
    rig = load_rig("rig.toml")
    assert (rig.device.driver if rig.device else "none", rig.model.kind) == (driver, model)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("ending", ["key", "hang-up"])
def test_in_a_real_terminal_the_record_is_closed_however_the_screen_ends(ending):
    write_rig()
    keyboard, terminal = os.openpty()
    command = [sys.executable, "-m", "tui", "acquire", "rig.toml", "--simulate", "--out", "a.zarr"]
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    with subprocess.Popen(command, env=environment, **streams) as process:
        os.close(terminal)
        try:
            read_until(keyboard, b"Armed")
            if ending == "key":
                os.write(keyboard, b"\x03")
                read_until(keyboard, b"Recorded")
            os.close(keyboard)
            if ending == "hang-up":
                process.send_signal(signal.SIGHUP)
            process.wait(60)
        finally:
            process.kill()
    assert open_store("a.zarr").complete


def read_until(terminal, words):
    seen, deadline = b"", time.monotonic() + 60
    while words not in seen:
        assert time.monotonic() < deadline, seen[-2000:]
        if select.select([terminal], [], [], 0.1)[0]:
            with suppress(OSError):
                seen += os.read(terminal, 65536)
