import json
import threading
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

from daq.drivers.conversation import Conversation
from daq.drivers.driver import BlockFlag, Caution
from daq.drivers.scope.answers import confirms
from daq.drivers.scope.dialects.dialect import knob_step
from daq.drivers.scope.dialects.registry import DIALECTS, channel_count, dialect_of
from daq.drivers.scope.link import Link
from daq.drivers.trace import tracing
from daq.errors import InstrumentError
from simulators.experiment import Schedule
from simulators.instruments.loopback import serve_tcp
from simulators.instruments.scope.scpi import choice
from simulators.instruments.scope.siglent import Siglent
from tests.daq.drivers.benches import (
    ALL_SCOPES,
    SCOPES,
    assert_holds_the_release,
    bench,
    driver_for,
    read_until,
    shots,
    stretches,
)

RIGOL = SCOPES["rigol"]


@contextmanager
def instrument_answering(answers):
    """The address of an instrument that gives these answers, in turn, to any lines."""

    def converse(client):
        for answer in answers:
            while b"\n" not in client.receive():
                pass
            client.send(answer)
        while True:
            client.receive()

    with serve_tcp(converse, 0, threading.Event(), fragmented=True) as port:
        yield f"TCPIP::127.0.0.1::{port}::SOCKET"


def turn_a_knob(simulator, command):
    with closing(Link(simulator.device["address"], None, 10, Conversation())) as panel:
        panel.open()
        panel.write(command)
        panel.query("*OPC?")


@pytest.mark.parametrize(
    ("identity", "dialect", "channels"),
    [
        ("RIGOL TECHNOLOGIES,DS1054Z,DS1ZA000000000,00.04.02.SP4", "rigol", 4),
        ("RIGOL TECHNOLOGIES,DS1202Z-E,0,0", "rigol", 2),
        ("Rigol Technologies,DHO802,0,0", "rigol-dho", 2),
        ("KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY00000000,07.20", "keysight", 4),
        ("KEYSIGHT TECHNOLOGIES,DSOX1202G,0,0", "keysight", 2),
        ("AGILENT TECHNOLOGIES,MSO-X 2012A,0,0", "keysight", 2),
        ("TEKTRONIX,MDO34,0,CF:91.1CT", "tektronix", 4),
        ("TEKTRONIX,MSO4104B,0,CF:91.1CT", "tektronix", 4),
        ("TEKTRONIX,TBS2102B,0,CF:91.1CT", "tektronix", 2),
        ("TEKTRONIX,MSO46B,0,CF:91.1CT", "tektronix-mso", 6),
        ("Siglent Technologies,SDS1202X-E,SDS1E000000000,1.3.27", "siglent", 2),
        ("Siglent Technologies,SDS2354X Plus,0,0", "siglent-plus", 4),
        ("Siglent Technologies,SDS1204X HD,0,0", "siglent-hd", 4),
        ("Siglent Technologies,SDS2104X+,0,0", "siglent-plus", 4),
        ("Siglent Technologies,SDS6054A,0,0", "siglent-5000", 4),
        ("*IDN SIGLENT,SDS1102CML+,0,0", "siglent", 2),
        ("Teledyne Test Tools,T3DSO1102,0,0", "siglent", 2),
        ("TEKTRONIX,TDS 2024C,0,CF:91.1CT", "tektronix-tds", 4),
        ("TEKTRONIX,TBS 1052B-EDU,0,CF:91.1CT", "tektronix-tds", 2),
        ("TEKTRONIX,TBS1052C,0,CF:91.1CT", "tektronix", 2),
        ("TEKTRONIX,MSO2024B,0,CF:91.1CT", "tektronix-dpo2000", 4),
        ("RIGOL TECHNOLOGIES,MSO5074,0,0", "rigol-mso5000", 4),
        ("RIGOL TECHNOLOGIES,DS2072A,0,0", "rigol-ds2000", 2),
        ("RIGOL TECHNOLOGIES,MHO934,0,0", "rigol-dho", 4),
        ("RIGOL TECHNOLOGIES,DP832,0,0", None, 2),
    ],
)
def test_a_scope_is_known_by_its_identity(identity, dialect, channels):
    assert (dialect_of(identity), channel_count(identity)) == (dialect, channels)


@pytest.mark.parametrize(
    ("least", "step"), [(0.1, 0.1), (0.3 - 0.1, 0.2), (0.21, 0.5), (6, 10), (1e-3, 1e-3)]
)
def test_a_knob_goes_up_to_its_next_step(least, step):
    assert knob_step(least) == step


@pytest.mark.parametrize(
    ("answer", "argument", "same"),
    [
        ("POSitive", "POS", True),
        ("CHANNEL2", "CHAN2", True),
        ("CHAN1", "CHAN2", False),
        ("1", "ON", True),
        ("ON", "OFF", False),
        ("EDG", "EDGE", True),
        ("C1:VDIV 5.00E-01V", "0.5V", True),
        ("1.00E+01", "VAL,1", False),
        ("1.4M", "1400K", True),
        ("A1M", "D1M", False),
        ("EDGE,SR,C2,HT,OFF,HV,0S", "EDGE,SR,C2,HT,OFF", True),
        ("AUTO", "12000", False),
    ],
)
def test_a_setting_is_confirmed_in_any_form_of_answer(answer, argument, same):
    assert confirms(answer, argument) == same


@pytest.mark.parametrize("name", ALL_SCOPES)
def test_each_shot_is_new_long_enough_and_has_its_pretrigger(name):
    with (
        bench(
            ALL_SCOPES[name] | {"pretrigger": 0.5, "trigger_level": 0.3}, faults=["stale", "flaky"]
        ) as (
            simulator,
            driver,
        ),
        driver,
    ):
        trial, *released = stretches(read_until(driver, shots(3)), driver.stream)
    rate_hz = driver.stream.rate_hz

    assert rate_hz >= 500
    assert len(driver.stream.assumptions) == 1, "a setting was refused or fell short"
    assert not np.array_equal(released[0].raw, released[1].raw)
    assert np.allclose(
        trial.signals.mean(axis=0), [s.offset for s in simulator.experiment.sensors], atol=0.01
    )
    for before, shot in zip([trial, *released], released, strict=False):
        trigger_s = np.argmax(shot.signals[:, -1] > 0.3) / rate_hz
        assert shot.first >= before.first + len(before.raw)
        assert BlockFlag.CLIPPED not in shot.flags
        assert trigger_s == pytest.approx(3.5 if name == "siglent" else 0.5, abs=0.005)
        assert len(shot.raw) / rate_hz - trigger_s > 3.49


BRIEF = {"duration": 0.02}


@pytest.mark.parametrize("name", ["rigol-dho", "keysight", "tektronix", "siglent"])
def test_a_scope_that_ignores_one_way_of_forcing_is_forced_another_way(name, monkeypatch):
    monkeypatch.setattr("daq.drivers.scope.driver._FORCE_AGAIN_S", 0.1)
    plan = Schedule(releases=0)
    with bench(SCOPES[name] | BRIEF, faults=["unforced"], schedule=plan) as (_, driver), driver:
        driver.force_trigger()
        assert len(stretches(read_until(driver, shots(2)), driver.stream)) == 2
        read_until(driver, lambda _: driver.activity == "armed")
    assert not any(isinstance(note, Caution) for note in driver.stream.assumptions)


@pytest.mark.parametrize(
    ("name", "broken", "value", "cause"),
    [
        ("rigol-dho", "apply_if_known", lambda *_: None, "while arming.*roll"),
        ("siglent", "forces", ("FRTR",), 'while forcing a trigger.*ignores "FRTR"'),
        ("keysight", "page", lambda *_: b"", "while reading the memory.*sent 0 of"),
    ],
)
def test_a_trial_shot_that_fails_names_its_step(name, broken, value, cause, monkeypatch):
    monkeypatch.setattr("daq.drivers.scope.driver._FORCE_AGAIN_S", 0.02)
    monkeypatch.setattr(DIALECTS[name], broken, value)
    monkeypatch.setattr("simulators.instruments.scope.rigol._ROLLS_FROM_S", 0.0)
    with (
        bench(SCOPES[name] | BRIEF | {"timeout": 1}, schedule=Schedule(releases=0)) as (_, driver),
        pytest.raises(InstrumentError, match=f"The trial shot failed {cause}"),
    ):
        driver.__enter__()


def test_a_setting_that_does_not_hold_is_a_warning_and_a_missing_query_a_note(monkeypatch):
    monkeypatch.setattr("daq.drivers.scope.link._UNSURE_S", 0.2)
    settings = dict(Siglent.settings, **{"C#:CPL|C#:COUPLING": choice("D1M")})
    del settings["C#:INVS"]
    monkeypatch.setattr(Siglent, "settings", settings)
    with bench(SCOPES["siglent"], [{"name": "a", "coupling": "ac"}]) as (_, driver), driver:
        *_, coupling, inversion = driver.stream.assumptions
    assert isinstance(coupling, Caution)
    assert coupling == 'The scope was sent "C1:CPL A1M", but shows "D1M".'
    assert inversion == "It does not report C:INVS."


@pytest.mark.parametrize(
    ("name", "pause", "command"),
    [("keysight", "status_pause_s", ":SING"), ("siglent", "pause_s", "CHDR OFF")],
)
def test_a_scope_that_must_not_be_rushed_is_given_time(name, pause, command, monkeypatch, tmp_path):
    monkeypatch.setattr(DIALECTS[name], pause, 0.01)
    with tracing(tmp_path / "trace"), bench(SCOPES[name], [{"name": "a"}]) as (_, driver), driver:
        pass
    entries = map(json.loads, (tmp_path / "trace").read_text().splitlines())
    calls = [(entry["call"], entry["t"]) for entry in entries if "call" in entry]
    at = [call for call, _ in calls].index(["write", command])
    assert calls[at + 1][1] - calls[at][1] >= 0.009


def test_a_simulated_scope_drops_commands_that_come_in_a_rush():
    with bench(RIGOL) as (simulator, _):
        address = simulator.device["address"]
        with closing(Link(address, None, 10, Conversation())) as link:
            link.open()
            link.write(";".join(f":CHAN1:OFFS {volts}" for volts in range(1, 17)))
            assert link.number(":CHAN1:OFFS?") < 16


@pytest.mark.parametrize(
    ("name", "address"),
    [("rigol", "USB0::0x1AB1::0x04CE::DS1ZA0::INSTR"), ("siglent", "TCPIP::scope::INSTR")],
)
def test_over_vxi11_a_shot_is_read_in_whole_messages_after_a_stale_answer(name, address):
    with bench(SCOPES[name] | {"address": address}, faults=["corrupt"]) as (simulator, driver):
        assert simulator.device["address"].startswith("TCPIP::127.0.0.1,")
        with closing(Link(simulator.device["address"], "@py", 10, Conversation())) as earlier:
            earlier.open()
            earlier.write("*OPC?")
        blocks = []
        with driver, pytest.raises(InstrumentError, match="not a block"):
            read_until(driver, shots(2), blocks)
        with driver:
            trial, shot = stretches(read_until(driver, shots(2), blocks), driver.stream)
    assert_holds_the_release(shot, trial, driver.stream.rate_hz, simulator.experiment)


def test_a_deep_memory_arrives_whole_in_pages():
    channel = [{"name": "roof", "sensitivity": "100 mV/g"}]
    with bench(RIGOL | {"rate": 50_000}, channel) as (simulator, driver), driver:
        blocks = read_until(driver, shots(2))
    trial, shot = stretches(blocks, driver.stream)
    assert len(shot.raw) == 1_200_000
    assert_holds_the_release(shot, trial, driver.stream.rate_hz, simulator.experiment)


def test_a_scope_that_never_leaves_stop_is_not_read_twice(monkeypatch):
    monkeypatch.setattr("daq.drivers.scope.driver._SLOWEST_TO_ARM_S", 0.0)
    with bench(RIGOL) as (_, driver), driver:
        read_until(driver, shots(1))
        # As when its waveform recording is on, the scope ignores the command to arm.
        monkeypatch.setattr("daq.drivers.scope.dialects.rigol.Rigol.arm", lambda self: None)
        assert [driver.read() for _ in range(30)] == [None] * 30
        assert driver.activity == "reading the shot"


def test_the_wait_is_bounded_and_a_trigger_can_be_forced():
    with (
        bench(RIGOL | {"duration": 0.2, "wait": 0.2}, schedule=Schedule(releases=0)) as (_, driver),
        driver,
    ):
        read_until(driver, shots(1))
        with pytest.raises(InstrumentError, match=r"did not trigger in 0.2 s.*trigger_level"):
            read_until(driver, shots(1))
        assert driver.activity == "armed"
    with bench(RIGOL, schedule=Schedule(releases=0)) as (_, driver), driver:
        driver.force_trigger()
        assert len(stretches(read_until(driver, shots(2)), driver.stream)) == 2


def test_stopping_waits_for_a_triggered_shot():
    with bench(RIGOL) as (simulator, driver), driver:
        (trial,) = stretches(read_until(driver, shots(1)), driver.stream)
        read_until(driver, lambda _: driver.activity == "triggered")
        (shot,) = stretches(driver.drain(), driver.stream)
    assert_holds_the_release(shot, trial, driver.stream.rate_hz, simulator.experiment)


def test_a_knob_turned_between_shots_is_noticed_and_turned_back():
    with bench(RIGOL) as (simulator, driver):
        with driver:
            (trial,) = stretches(read_until(driver, shots(1)), driver.stream)
            turn_a_knob(simulator, ":CHAN1:SCAL 5")
            with pytest.raises(InstrumentError, match="scale or timebase was changed"):
                read_until(driver, shots(1))
        with driver:
            (shot,) = stretches(read_until(driver, shots(1)), driver.stream)
    assert_holds_the_release(shot, trial, driver.stream.rate_hz, simulator.experiment)


def test_a_shortfall_and_a_refused_setting_are_reported():
    # A DHO's simulator has other memory depths than the dialect that is forced on it.
    with (
        bench(SCOPES["rigol-dho"], client={"dialect": "rigol", "rate": 20_000}) as (_, driver),
        pytest.raises(InstrumentError, match="check dialect"),
    ):
        driver.__enter__()
    with bench(SCOPES["keysight"] | {"rate": 1e6}) as (_, driver), driver:
        assert "memory is too short for 1e+06 Hz" in driver.stream.assumptions[1]


@pytest.mark.parametrize(
    ("identity", "channel", "cause"),
    [
        (b"ACME,Toaster,1,1\n", "CH1", "not a scope that Pullback knows"),
        (b"RIGOL,DS1202Z-E,1,1\n", "CH3", "has no CH3"),
    ],
)
def test_the_wrong_instrument_is_refused(identity, channel, cause):
    with instrument_answering([identity]) as address, pytest.raises(InstrumentError, match=cause):
        driver_for(
            {"driver": "scope", "address": address}, [{"name": "a", "input": channel}]
        ).__enter__()


def test_silence_an_absent_scope_and_a_wrong_address_are_each_one_line():
    with instrument_answering([]) as address:
        began = time.monotonic()
        with pytest.raises(InstrumentError, match=r"no answer to \*IDN\? in 0.1 s"):
            driver_for({"driver": "scope", "address": address, "timeout": 0.1}).__enter__()
        assert time.monotonic() - began < 30
    with bench(RIGOL) as (simulator, driver):
        simulator.unplug()
        with pytest.raises(InstrumentError, match="Cannot reach the scope"):
            driver.__enter__()
    with pytest.raises(InstrumentError, match=r"Cannot open my scope.*VISA resource"):
        driver_for({"driver": "scope", "address": "my scope"}).__enter__()


def test_blocks_are_read_by_length_and_later_answers_stay_in_step():
    payload = b"\n#\n" * 500 + b"\n"
    answers = [
        b"A,B,C,D\n",
        b"C1:WF DAT2,#41501" + payload + b"\n\n",
        b"C1:VDIV 500mV\n",
        b"2.50kSa/s\n",
        b"#15abcdef\n",
    ]
    with (
        instrument_answering(answers) as address,
        closing(Link(address, None, 10, Conversation())) as link,
    ):
        link.open()
        assert link.block("WF?") == payload
        assert (link.number("VDIV?"), link.number("SARA?")) == (0.5, 2500)
        with pytest.raises(ValueError, match="longer than it says"):
            link.block("WF?")
