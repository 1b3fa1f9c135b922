"""From a rig's channels to sensors on a structure, each wired to an input of the instrument."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simulators.errors import SimulatorError
from simulators.experiment import Experiment, Schedule
from simulators.faults import HAMMER_FAULTS, Faults
from simulators.hammer import HammerTest
from simulators.sensor import Sensor
from simulators.structures.registry import force_place, stated_pull, structure_of
from simulators.structures.rigid_floors import direction_of, position_of

G = 9.80665

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
_SI_FACTORS = {
    "displacement": _METRES,
    "velocity": {f"{name}/s": size for name, size in _METRES.items()},
    "acceleration": {f"{name}/s2": size for name, size in _METRES.items()}
    | {"g": G, "mg": G / 1000, "gal": 0.01},
    "force": {"n": 1.0, "kn": 1000.0, "lbf": 0.45359237 * G, "kgf": G},
    "slope": {"rad": 1.0, "mrad": 0.001, "deg": np.pi / 180, "°": np.pi / 180},
    "angular velocity": {"rad/s": 1.0} | dict.fromkeys(["deg/s", "°/s", "dps"], np.pi / 180),
    "angular acceleration": {"rad/s2": 1.0} | dict.fromkeys(["deg/s2", "°/s2"], np.pi / 180),
    "strain": {"m/m": 1.0, "strain": 1.0, "ustrain": 1e-6, "uε": 1e-6, "ue": 1e-6},
    "voltage": {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 0.001, "uv": 1e-6},
    "ratio": {"v/v": 1.0, "mv/v": 0.001, "uv/v": 1e-6},
    "counts": {"count": 1.0, "counts": 1.0, "lsb": 1.0},
}
# Volts for one SI unit, where the rig gives no sensitivity.
_USUAL_VOLTS = {
    "acceleration": 0.1,
    "velocity": 2.0,
    "displacement": 50.0,
    "force": 0.1,
    "slope": 20.0,
    "angular velocity": 0.5,
    "angular acceleration": 0.02,
    "strain": 2000.0,
    "moment": 1.0,
}
_PER_VOLT = {"voltage": 1.0, "counts": 6553.6, "ratio": 0.001}
_NOISE = 0.003
_OFFSET = 0.04
# With the snap on top, a signal that fills this much of its range does not clip.
_SAFE_FILL = 0.52
_ROWS_PER_CONTACT = 6
"""The fewest samples in a hammer's pulse, of whose spectrum under 1 % is then aliased."""
_USUAL_RATE_HZ = 500.0
_STRUCK_MODES = 8
"""Of a beam, where the rig does not say. A blow rings more of them than a pluck does."""


@dataclass(frozen=True)
class Wire:
    """A rig's channel, as its instrument sees it."""

    input: int | str
    """The input's position from 0, or else its name in lower case."""
    sensor: Sensor
    calibrated: bool
    """The rig states its sensitivity."""
    bridge: bool = False
    """Its signal is in volts for each volt of excitation."""


@dataclass(frozen=True)
class FrontEnd:
    """What an instrument does to its inputs."""

    unit: str | None
    """The unit of its signals, or None if the rig decides."""
    full_scale: Callable[[Wire], float | None]
    """Its ± range on a channel for which the rig gives none; None to suit the signal."""
    overdrive: float = 1.6
    """The multiple of the range that is sure to clip."""
    adjustable: bool = True
    """Whether it heeds a channel's `range`."""


def wire_up(
    rig: Mapping[str, Any],
    front_end: FrontEnd,
    schedule: Schedule,
    faults: Faults,
    seed: int,
    hammer: bool = False,
) -> tuple[Experiment, list[Wire]]:
    """The rig's experiment, no stronger than its ranges allow, and its wires in rig order.

    Each wire's sensor has its range as `limits`. The experiment's sensors have none, since
    it is for the instrument to clip.
    """
    stock = [{"measures": kind} for kind in ["acceleration"] * 3 + ["force"] * hammer]
    channels = [
        {**c, "measures": _measures(c, front_end.unit)} for c in rig.get("channel") or stock
    ]
    if hammer:
        rig = {**rig, "model": {"modes": _STRUCK_MODES, **rig.get("model", {})}}
    structure = structure_of({**rig, "channel": channels} if rig.get("channel") else rig)
    moving = [channel["measures"] != "force" for channel in channels]
    spread = iter(structure.places(sum(moving)))
    places = [next(spread) if moves else structure.places(1)[0] for moves in moving]
    wires = [
        _wire(
            {**channel, "position": position_of(channel, rig)},
            number,
            places[number],
            front_end.unit,
        )
        for number, channel in enumerate(channels)
    ]
    ideal: Experiment
    sensors, pull = [wire.sensor for wire in wires], stated_pull(rig)
    if hammer:
        rate_hz = rig.get("device", {}).get("rate") or _USUAL_RATE_HZ
        # A rig's force acts on the first floor unless it is placed, and on a beam at the tip.
        unplaced = {} if rig["model"].get("kind", "modal") in ("modal", "beam") else {"at": 1}
        place = force_place(rig, [unplaced | channel for channel in channels])
        least_s = _ROWS_PER_CONTACT / rate_hz
        ideal = HammerTest(
            structure, sensors, schedule, seed=seed, place=place, least_contact_s=least_s
        )
    else:
        weight_n = pull.get("force") or G * pull.get("kg", 0)
        ideal = Experiment(structure, sensors, schedule, seed=seed, weight_n=weight_n)
    peaks = ideal.peaks * [abs(wire.sensor.sensitivity) for wire in wires]
    # A sensor on the ground or at a node is as noisy as if it were to read 1 V or 1 g.
    usual = [abs(w.sensor.sensitivity) / _USUAL_VOLTS[w.sensor.measures] for w in wires]
    sizes = np.where(peaks > 1e-6 * np.array(usual), peaks, usual)
    ranges = np.array(
        [
            _range(channel, wire, front_end, size)
            for channel, wire, size in zip(channels, wires, sizes, strict=True)
        ]
    )
    fill = max(float(np.max(2 * peaks / np.diff(ranges).ravel())), 1e-12)
    strength = min(1.0, _SAFE_FILL / fill)
    rng, backwards = np.random.default_rng([seed, 2]), "reverse" in faults.lasting
    for number, (wire, (low, high)) in enumerate(zip(wires, ranges.tolist(), strict=True)):
        size = min(strength * sizes[number], (high - low) / 2)
        sensor = replace(
            wire.sensor,
            sensitivity=wire.sensor.sensitivity * (-1 if backwards and not number else 1),
            offset=(low + high) / 2 + size * rng.uniform(-_OFFSET, _OFFSET),
            noise=max(size * _NOISE, (wire.sensor.step or 0) / 2),
            limits=(low, high),
        )
        wires[number] = replace(wire, sensor=sensor)
    if "clip" in faults.lasting:
        strength = front_end.overdrive / fill
    if isinstance(ideal, HammerTest):
        doubles, overloads = ([*map(ideal.number_at, faults.planned(f))] for f in HAMMER_FAULTS)
        too_hard = front_end.overdrive / fill
        ideal = replace(ideal, doubles=doubles, overloads=overloads, overload_strength=too_hard)
    sensors = [replace(wire.sensor, limits=None) for wire in wires]
    return replace(ideal, sensors=sensors, strength=strength), wires


def _calibration(
    channel: Mapping[str, Any], unit: str | None
) -> tuple[str | None, str | None, float]:
    """What its signal is, what its units say that it measures, and its signal for one SI unit."""
    signal_kind, signal_size = _unit(
        "V/V" if channel.get("bridge") else unit or channel.get("unit") or ""
    )
    if not (text := channel.get("sensitivity")):
        return signal_kind, signal_kind, 1 / signal_size
    match = re.fullmatch(r"\s*([-+.\deE]+)\s*([^/]+(?:/[Vv])?)/(.+)", text.replace("−", "-"))
    if match is None:
        raise SimulatorError(f'"{text}" is not a sensitivity; write it like "102.3 mV/g".')
    (output_kind, output_size), (implied, size) = _unit(match[2]), _unit(match[3])
    return signal_kind or output_kind, implied, float(match[1]) * output_size / signal_size / size


def _measures(channel: Mapping[str, Any], unit: str | None) -> str:
    implied = _calibration(channel, unit)[1]
    return str(channel.get("measures") or (implied if implied in _USUAL_VOLTS else "acceleration"))


def _wire(channel: Mapping[str, Any], number: int, place: float, unit: str | None) -> Wire:
    signal_kind, _, sensitivity = _calibration(channel, unit)
    measures, text = channel["measures"], channel.get("sensitivity")
    if not text and signal_kind in _PER_VOLT:
        sensitivity *= _USUAL_VOLTS[measures] * _PER_VOLT[signal_kind]
    at = channel.get("at")
    step = 1.0 if signal_kind == "counts" else None
    sensor = Sensor(
        place if at is None else at,
        measures,
        sensitivity,
        step=step,
        position=channel["position"],
        direction=direction_of(channel),
    )
    return Wire(
        _input(channel.get("input"), number), sensor, bool(text), bool(channel.get("bridge"))
    )


def _unit(text: str) -> tuple[str | None, float]:
    """What a unit measures and its size in SI; (None, 1) for one that is not known."""
    name = re.sub(r"[ ()^*·]", "", text.lower().translate(str.maketrans("µμ²", "uu2")))
    name = name.replace("sec", "s").replace("/s/s", "/s2").replace("s-2", "/s2")
    return next(((kind, u[name]) for kind, u in _SI_FACTORS.items() if name in u), (None, 1.0))


def _input(written: str | int | None, number: int) -> int | str:
    if written is None:
        return number
    name = str(written).strip().lower()
    match = re.fullmatch(r"(ai?|c|ch|chan|channel|) *(\d+)", name)
    return name if match is None else int(match[2]) - (not match[1].startswith("a"))


def _range(
    channel: Mapping[str, Any], wire: Wire, front_end: FrontEnd, size: float
) -> tuple[float, float]:
    asked = channel.get("range") if front_end.adjustable else None
    ends = asked or front_end.full_scale(wire) or 4 * size
    return (-ends, ends) if isinstance(ends, int | float) else (ends[0], ends[1])
