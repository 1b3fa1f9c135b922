import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from daq.drivers.registry import replay_trace
from tui.cli import main

RIG = """
[device]
driver = "nidaq"
address = "cDAQ1Mod1"
rate = 2000

[[channel]]
name = "[red]roof"
sensitivity = "100 mV/g"
iepe = false
"""
# The hook stops any socket before it can send, and the listing is then seen to have tried.
LISTING_WITHOUT_SOCKETS = """
import os, sys
from tui.cli import main

def refuse(event, arguments):
    if event.startswith("socket.") and event != "socket.gethostname":
        os._exit(9)

sys.addaudithook(refuse)
sys.exit(main(["devices", "--json"]))
"""


@pytest.fixture
def rig(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text(RIG.replace("rate = 2000", "rate = 2000\nsettle = 0"))
    return path


def test_the_listing_does_not_touch_the_network():
    result = subprocess.run(
        [sys.executable, "-c", LISTING_WITHOUT_SOCKETS], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert set(json.loads(result.stdout)) == {"devices", "notes"}


def test_a_rig_is_checked_for_identity_true_rate_noise_and_offset(rig, capsys):
    assert main(["devices", str(rig), "--simulate", "--duration", "0.3", "--json"]) == 0
    check = json.loads(capsys.readouterr().out)
    (channel,) = check["channels"]
    assert (check["identity"], check["rate_hz"]) == ("Simulated NI 9234 (cDAQ1Mod1)", 2048)
    # The twin's noise is 0.3 % of its peak of 10 m/s², and its offset within 4 %.
    assert channel["noise"] == pytest.approx(0.03 / 9.80665, rel=4 / (2 * check["samples"]) ** 0.5)
    assert abs(channel["offset"]) < 0.042


def test_the_check_reads_as_a_table_with_names_as_text(rig, capsys):
    assert main(["devices", str(rig), "--simulate", "--duration", "0.1"]) == 0
    printed = capsys.readouterr().out
    assert "[red]roof" in printed
    assert "runs at 2048 Hz, not the rig's 2000 Hz" in printed


def test_an_absent_port_is_exit_1_and_wrong_usage_exit_2(rig, capsys):
    rig.write_text(f"[device]\ndriver = 'serial'\naddress = '{rig.parent / 'ttyUSB9'}'")
    assert main(["devices", str(rig)]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    rig.write_text("")
    assert main(["devices", str(rig)]) == 2
    assert main(["devices", "--simulate"]) == 2


@pytest.mark.parametrize("command", ["devices", "acquire"])
def test_a_trace_is_written_but_over_no_other_file(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("rig.toml").write_text(RIG)
    arguments = [command, "rig.toml", "--simulate", "--duration", "0.1", "--trace"]
    assert main([*arguments, "rig.toml"]) != 0
    assert "is not a trace" in capsys.readouterr().err
    assert Path("rig.toml").read_text() == RIG
    assert main([*arguments, "log.jsonl"]) == 0
    replayed = replay_trace(Path("log.jsonl"))
    assert (replayed.streams[0].rate_hz, replayed.failures) == (2048, [])
    assert replayed.blocks[-1].stop >= 0.1 * 2048


def test_iepe_power_that_the_rig_does_not_ask_for_can_be_refused(rig, monkeypatch, capsys):
    rig.write_text(RIG.replace("iepe = false", ""))
    monkeypatch.setattr("tui.output.has_terminal", lambda: True)
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    monkeypatch.setattr(
        "daq.drivers.nidaq.driver.NidaqDriver.open", lambda _: pytest.fail("opened")
    )
    assert main(["devices", str(rig)]) == 1
    assert "can harm" in capsys.readouterr().err
