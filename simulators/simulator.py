"""A simulated rig: its structure and sensors behind a simulated instrument on loopback."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from simulators.errors import SimulatorError
from simulators.experiment import Experiment, Schedule
from simulators.instruments.instrument import Conditions, Instrument
from simulators.instruments.nidaq.device import NiDevice
from simulators.instruments.phone import Phone
from simulators.instruments.scope.server import ScopeServer
from simulators.instruments.serial_sensor import SerialSensor
from simulators.instruments.sound_card import SoundCard
from simulators.structures.structure import TrueMode

_INSTRUMENTS: dict[str, type[Instrument]] = {
    "serial": SerialSensor,
    "nidaq": NiDevice,
    "scope": ScopeServer,
    "audio": SoundCard,
    "phyphox": Phone,
}
"""By driver. A new one is an `Instrument` made from (rig, conditions), and an entry here."""


@dataclass(frozen=True)
class Truth:
    """What an identification ought to find."""

    parameters: Mapping[str, float]
    """By the model's names. Empty where a default frame stands in for the rig's model."""
    modes: tuple[TrueMode, ...]
    first_release_s: float
    """In seconds from a stream's first sample. A scope's releases wait for it to be armed."""
    period_s: float
    """From one release to the next."""


@dataclass(frozen=True)
class Simulator:
    """A running simulator."""

    device: Mapping[str, Any]
    """The `[device]` keys that replace the rig's."""
    truth: Truth
    _instrument: Instrument = field(repr=False)

    @property
    def experiment(self) -> Experiment:
        """The signals at the instrument's inputs."""
        return self._instrument.experiment

    @property
    def struck(self) -> tuple[str, ...]:
        """The faults that strike once and have done so."""
        return tuple(self._instrument.faults.struck)

    @property
    def release_times(self) -> str:
        """A sentence that says when the structure is released."""
        return self._instrument.release_times()

    def inject(self, fault: str) -> None:
        """Make a fault strike at the first chance."""
        self._instrument.faults.inject(fault)

    def unplug(self) -> None:
        """Cut the instrument off until `plug_in`."""
        self._instrument.unplugged.set()

    def plug_in(self) -> None:
        """Let clients reach the instrument again."""
        self._instrument.unplugged.clear()


@contextmanager
def serve_twin(
    rig: Mapping[str, Any],
    *,
    seed: int = 0,
    real_time: bool = True,
    faults: Sequence[str] = (),
    schedule: Schedule | None = None,
    port: int = 0,
    hammer: bool = False,
) -> Iterator[Simulator]:
    """Simulate a rig, given as parsed TOML, on 127.0.0.1. With no driver, it is serial.

    Without `real_time` it sends as fast as its client reads, until the schedule's last release has
    died away. `faults` are written "name" or "name@seconds". With `hammer`, the structure is
    struck where the rig's force channel acts, and not pulled.
    """
    driver = rig.get("device", {}).get("driver", "serial")
    if driver not in _INSTRUMENTS:
        raise SimulatorError(f'"{driver}" has no simulator; choose from {", ".join(_INSTRUMENTS)}.')
    if seed < 0:
        raise SimulatorError("The seed must be a whole number from 0 up.")
    conditions = Conditions(seed, real_time, faults, schedule or Schedule(), hammer)
    instrument = _INSTRUMENTS[driver](rig, conditions)
    experiment = instrument.experiment
    structure = experiment.structure
    truth = Truth(
        dict(structure.parameters),
        tuple(structure.modes),
        experiment.release_s(),
        experiment.period_s,
    )
    with instrument.serve(port) as device:
        yield Simulator(device, truth, instrument)


def stock_rigs() -> dict[str, dict[str, Any]]:
    """By the name of each instrument that has a simulator, a rig with the default frame."""
    return {
        name: {"device": {"driver": driver, **keys}, "model": {"kind": "shear"}}
        for driver, kind in _INSTRUMENTS.items()
        for name, keys in {driver: {}, **kind.variants}.items()
    }
