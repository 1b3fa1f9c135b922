import json
import os
import subprocess
import sys
from itertools import takewhile

import pytest

from tests.daq.drivers.benches import driver_for, read_until, rows
from tui.cli import main


def test_another_process_reaches_the_twin_by_what_is_printed():
    command = [sys.executable, "-c", "import sys, tui.cli; sys.exit(tui.cli.main())"]
    arguments = ["simulate", "witmotion", "--json", "--duration", "120"]
    with subprocess.Popen(command + arguments, stdout=subprocess.PIPE, text=True) as server:
        try:
            served = json.loads("".join(takewhile("}\n".__ne__, server.stdout)) + "}")
            with driver_for(served["device"] | {"rate": 200, "trust_rate": True}) as driver:
                read_until(driver, rows(30))
        finally:
            server.terminate()
    assert [channel.name for channel in driver.stream.channels] == ["ax", "ay", "az"]
    assert served["parameters"]["k1"] == 1500
    assert server.returncode == 0 or os.name == "nt"


def test_a_rigs_own_structure_is_described(tmp_path, capsys):
    rig = tmp_path / "rig.toml"
    rig.write_text(
        '[device]\ndriver = "scope"\n[model]\nkind = "shear"\n'
        "storeys = 1\nknown = {m1 = 2, k1 = 800}"
    )
    assert main(["simulate", str(rig), "--duration", "0.01"]) == 0
    printed = capsys.readouterr().out
    assert 'address = "TCPIP::127.0.0.1::' in printed
    assert "3.1831" in printed  # √(800 / 2) / 2π


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["lecroy"], 2, "keysight"),
        (["absent.toml"], 2, "Cannot read"),
        (["nidaq", "--fault", "reboot"], 1, "overflow"),
    ],
)
def test_what_cannot_be_served_is_refused(arguments, code, cause, capsys):
    assert main(["simulate", *arguments, "--duration", "0.01"]) == code
    assert cause in capsys.readouterr().err
