"""A three-storey frame behind a measurement chain, from the simulators."""

import pandas

import pullback
from simulators.experiment import Experiment, Schedule
from simulators.sensor import Sensor
from simulators.structures.shear import shear_frame

MASSES, SPRINGS = [12.0, 10.0, 8.0], [18000.0, 15000.0, 11000.0]
FRAME = shear_frame(MASSES, SPRINGS, ratios=[0.02, 0.015, 0.01])
NAMES = ("a1", "a2", "a3", "F")


def recorded(flaws=None, structure=FRAME, rate_hz=200, force=False, seed=0):
    """Ten seconds with a release at 3 s. `flaws` holds a simulated sensor's keywords by name."""
    flaws = flaws or {}
    # A load cell's step needs the filter that any converter for it would have.
    usual = {"noise": 0.02} | ({"low_pass_hz": rate_hz / 4, "low_pass_order": 8} if force else {})
    sensors = [Sensor(at, **usual | flaws.get(f"a{at}", {})) for at in (1, 2, 3)]
    sensors += [Sensor(3, "force", **usual | {"noise": 0.3} | flaws.get("F", {}))] * force
    test = Experiment(structure, sensors, Schedule(3.0, releases=1), snap=None, seed=seed)
    return pandas.DataFrame(test.sample(rate_hz, 10 * rate_hz), columns=NAMES[: len(sensors)])


def rig(stated=None, force=False, **model):
    channels = [{"name": f"a{at}", "at": at, "unit": "m/s2"} for at in (1, 2, 3)]
    channels += [{"name": "F", "at": 3, "unit": "N"}] * force
    return {
        "channel": [channel | (stated or {}).get(channel["name"], {}) for channel in channels],
        "model": {"kind": "shear", "known": {} if force else {"m1": MASSES[0]}} | model,
        "trigger": {"whole": force},
    }


def identified(table, stated=None, rate_hz=200, **model):
    force = "F" in table
    window = None if force else (3.05, 10)
    (fit,) = pullback.identify(table, rate=rate_hz, rig=rig(stated, force, **model), window=window)
    return fit


def assert_within_errors(fit, structure=FRAME, largest_error=0.02):
    fitted = {n: v for n, v in fit.parameters.items() if n[0] in "mk" and not v.held}
    assert fitted
    for name, value in fitted.items():
        assert abs(value.value - structure.parameters[name]) < 4 * value.std, name
        assert value.std < largest_error * value.value, name
