import subprocess
import sys
import tomllib

import pytest
from pydantic import ValidationError

from daq.drivers import registry
from daq.drivers.registry import device_settings_class
from daq.drivers.serial.driver import SerialDriver
from daq.drivers.settings import ChannelSettings
from daq.errors import InstrumentError
from identification import starter_rig
from tests.daq.drivers.benches import driver_for


@pytest.mark.parametrize(
    ("written", "index"),
    [
        ("ai0", 0),
        ("A2", 2),
        ("CH1", 0),
        ("c3", 2),
        ("Channel 4", 3),
        (2, 1),
        (None, 5),
        ("ax", None),
        (0, None),
    ],
)
def test_inputs_count_as_they_are_printed_on_the_hardware(written, index):
    assert ChannelSettings(name="a", input=written).input_index(5) == index


@pytest.mark.parametrize(
    "keys",
    [
        {"range": -1},
        {"range": [2, 1]},
        {"range": float("nan")},
        {"sensitivity": "100"},
        {"probe": 0},
        {"rnage": 1},
    ],
)
def test_a_wrong_channel_key_is_refused(keys):
    with pytest.raises(ValidationError):
        ChannelSettings(name="a", **keys)


@pytest.mark.parametrize(
    ("driver", "keys"),
    [
        ("scope", {"pretrigger": 10}),
        ("scope", {"dialect": "lecroy"}),
        ("serial", {"trust_rate": True}),
        ("nidaq", {"rate": 0}),
        ("nidaq", {"baud": 9600}),
    ],
)
def test_a_wrong_device_key_is_refused(driver, keys):
    with pytest.raises(ValidationError):
        device_settings_class(driver)(**keys)


@pytest.mark.parametrize(
    ("device", "channels", "cause"),
    [
        ({"driver": "nidaq"}, [{"input": 1}], 'like "ai0"'),
        ({"driver": "nidaq"}, [{"input": "Dev1/ai0:3"}], "write one input"),
        ({"driver": "nidaq"}, [{"iepe": True, "coupling": "dc"}], "IEPE"),
        ({"driver": "nidaq"}, [{"sensitivity": "16384 counts/g"}], "does not apply"),
        ({"driver": "nidaq"}, [{"sensitivity": "2 mV/V/kN"}], "needs bridge"),
        ({"driver": "nidaq"}, [{"bridge": "full", "sensitivity": "2 mV/N"}], "signal in V/V"),
        ({"driver": "audio"}, [{"input": "left"}, {"input": 1}], "same input"),
        ({"driver": "audio"}, [{"coupling": "dc"}], "remove iepe and coupling"),
        ({"driver": "phyphox"}, [{"input": "abs"}], '"x", "y" or "z"'),
        ({"driver": "phyphox", "address": ""}, [{}], "a phone shows its own"),
        ({"driver": "scope"}, [{"input": "CH2"}, {}], "same input"),
        ({"driver": "scope"}, [{"input": "EXT"}], "CH1"),
        ({"driver": "scope"}, [{"unit": "g"}], "gives V, not g"),
        ({"driver": "scope", "trigger": "roof"}, [{}], "none of the channels"),
        ({"driver": "serial"}, [{"input": 0}], "counted from 1"),
        ({"driver": "serial", "protocol": "witmotion"}, [{"input": "gx"}], '"ax"'),
        (
            {"driver": "serial", "protocol": "witmotion"},
            [{"input": "ax"}, {"input": 1}],
            "same input",
        ),
        ({"driver": "serial", "address": " "}, [{}], "no address"),
    ],
)
def test_a_rig_that_cannot_work_is_refused_before_connecting(device, channels, cause):
    named = [channel | {"name": f"c{number}"} for number, channel in enumerate(channels)]
    with pytest.raises(InstrumentError, match=cause):
        driver_for({"address": "unused"} | device, named)


def test_reading_a_rig_loads_no_instrument_library():
    script = (
        "import sys; from daq.drivers.registry import DRIVERS, device_settings_class; "
        "[device_settings_class(name) for name in DRIVERS]; print(*sys.modules)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert {"pyvisa", "nidaqmx", "serial", "sounddevice", "pydantic"} & set(
        result.stdout.split()
    ) == {"pydantic"}


def test_one_entry_adds_a_driver_to_rigs_starters_and_discovery(monkeypatch):
    classes = {"other": registry._CLASSES["serial"]}
    monkeypatch.setattr(registry, "_CLASSES", classes)
    monkeypatch.setattr(registry, "DRIVERS", tuple(classes))
    monkeypatch.setattr(SerialDriver, "find_attached", lambda: {"here": "a sensor"})
    monkeypatch.setattr(SerialDriver, "find_on_network", lambda: {"there": ""})
    assert registry.find_instruments() == ([registry.Found("other", "here", "a sensor")], [])
    assert [one.address for one in registry.find_instruments(network=True)[0]] == ["here", "there"]
    rig = tomllib.loads(starter_rig("other", storeys=2))
    assert (rig["device"]["driver"], rig["device"]["baud"]) == ("other", 115200)
    assert [channel["input"] for channel in rig["channel"]] == [1, 2]
