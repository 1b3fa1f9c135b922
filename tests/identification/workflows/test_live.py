"""A simulated frame, through the serial driver and the store, to its fits."""

import math
import threading
from contextlib import contextmanager
from dataclasses import replace

import pytest

from daq.store.history import read_entries
from daq.store.reader import open_store
from identification import identify, stored_fits
from identification.errors import RigError
from identification.rig_file import parse_rig
from identification.workflows import live
from identification.workflows.live import (
    Fault,
    Finished,
    FitFailed,
    Fitted,
    Gap,
    LiveTest,
    Recovered,
    Released,
    Triggered,
)
from simulators.experiment import Schedule
from simulators.simulator import serve_twin
from tests.daq.recording.scripted import PATIENCE_S, only, until

RIG = """
[device]
driver = "serial"
address = "COM3"
rate = 250
trust_rate = true
listen = 0.2

[model]
kind = "shear"
storeys = 2
known = {m1 = 1.0, m2 = 1.0}
guess = {zeta1 = 0.03, zeta2 = 0.03}

[[channel]]
name = "first"
unit = "m/s2"
at = 1

[[channel]]
name = "roof"
unit = "m/s2"
at = 2
"""


@contextmanager
def running(folder, more="", real_time=False, **options):
    rig = parse_rig(RIG + more)
    with (
        serve_twin(rig.table, real_time=real_time, schedule=Schedule(ring_s=9)) as twin,
        LiveTest(rig.with_device(**twin.device), folder / "run.zarr", **options) as test,
    ):
        yield test, twin


def answers(fits):
    """All of each fit but how its rig was given: passed, or found in the record."""
    return [replace(fit, settings={}).to_json() for fit in fits]


@pytest.mark.parametrize("more", ["", '[recording]\nkeep = "releases"', "[trigger]\nskip = 0.7"])
def test_identifying_the_record_gives_the_live_answer_exactly(tmp_path, more):
    with running(tmp_path, more, releases=2) as (test, twin):
        events = list(test)
        assert (test.status().state, events[-1]) == ("done", Finished(None))
    assert [len(only(kind, events)) for kind in (Triggered, Released, Fitted)] == [2, 2, 2]
    for released, fitted in zip(only(Released, events), only(Fitted, events), strict=True):
        k1 = fitted.fit.parameters["k1"]
        assert k1.value == pytest.approx(twin.truth.parameters["k1"], abs=5 * k1.std)
        assert released.window_s == pytest.approx(fitted.fit.window_s, abs=0.005)
        assert fitted.record.time_at(fitted.release.row) == pytest.approx(released.release_s)
    assert answers(identify(test.path)) == answers(test.fits)
    assert answers(stored_fits(open_store(test.path))) == answers(test.fits) * 2


def test_a_rejected_release_is_left_out_now_and_later(tmp_path):
    with running(tmp_path, releases=2) as (test, _):
        test.note("windy")
        list(test)
        first, second = test.fits
        test.reject(1)
        assert test.fits == [second]
        assert answers(identify(test.path, save=False)) == answers([second])
        test.reject(1, rejected=False)
        assert test.fits == [first, second]
        with pytest.raises(ValueError, match="no release 3"):
            test.reject(3)
    assert read_entries(test.path, "note")[0]["text"] == "windy"


def test_a_slow_or_broken_fit_holds_up_nothing(tmp_path, monkeypatch):
    free, attempt = threading.Event(), live.attempt

    def fit(*arguments):
        if not free.is_set():
            free.wait(PATIENCE_S)
            raise ZeroDivisionError
        return attempt(*arguments)

    monkeypatch.setattr(live, "attempt", fit)
    with running(tmp_path, releases=2) as (test, _):
        until(lambda: open_store(test.path).complete)
        assert test.status().state == "fitting"
        free.set()
        events = list(test)
    (failed,), (fitted,) = only(FitFailed, events), only(Fitted, events)
    assert (failed.number, fitted.number) == (1, 2)
    assert "ZeroDivisionError" in failed.message


def test_an_unplugged_instrument_is_a_fault_until_it_is_back(tmp_path):
    with running(tmp_path, real_time=True, retry_s=math.inf) as (test, twin):
        twin.unplug()
        until(lambda: test.status().state == "fault")
        twin.plug_in()
        until(lambda: test.status().gaps == 1)
    assert [type(event) for event in test.events()] == [Fault, Recovered, Gap, Finished]
    assert (test.error, open_store(test.path).segments[-1].reason) == (None, "reconnected")


def test_a_record_can_be_identified_while_it_is_being_written(tmp_path):
    with running(tmp_path) as (test, _):
        until(lambda: test.fits)
        first = identify(test.path, release=test.fits[0].release_s)[0]
        test.stop(cancel_fits=True)
    assert "It is still being recorded." in first.notes
    assert first.modes[0].frequency_hz == pytest.approx(test.fits[0].modes[0].frequency_hz, 1e-3)


def test_a_rig_with_no_instrument_is_refused(tmp_path):
    with pytest.raises(RigError, match=r"\[device\]"):
        LiveTest(parse_rig(""), tmp_path / "run.zarr")


def test_a_nonlinear_model_is_compiled_while_the_first_release_rings(tmp_path, monkeypatch):
    from identification.models.nonlinear.integrator import System

    steps, integrate = [], System.integrate

    def watched(system, coefficients, state, trial, tolerance):
        readings = integrate(system, coefficients, state, trial, tolerance)
        steps.append(trial.steps)
        return readings

    def refused(*_):
        steps.append("fit")
        raise RigError("Not fitted.")

    monkeypatch.setattr(System, "integrate", watched)
    monkeypatch.setattr(live, "attempt", refused)
    monkeypatch.setitem(globals(), "RIG", RIG.replace("storeys = 2", 'nonlinear = ["cubic"]'))
    with running(tmp_path, releases=1) as (test, _):
        list(test)
    assert (steps[0], steps[-1]) == (2, "fit")
