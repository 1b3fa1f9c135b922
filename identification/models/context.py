"""What is known before a fit: the rig, the trials and their measured modes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from identification.arrays import Complexes, Floats, Indices
from identification.models.motion import Motion
from identification.models.trial import Sensor, Trial


@dataclass(frozen=True, eq=False)
class MeasuredModes:
    """The modes fitted to one trial with no physical model, by rising frequency."""

    poles: Complexes
    """−ζω + iω√(1 − ζ²), in 1/s, shape (modes,)."""
    frequency_std: Floats
    """Of ω, in rad/s."""
    damping_std: Floats
    deflections: Complexes
    """Each channel's complex amplitude over λ^order, so that all are displacements (or slopes
    or strains), shape (modes, sensors). Under a load, only a mode's ratios have meaning."""
    deflection_std: Floats
    shares: Floats
    """Each mode's part of the signal's energy."""

    def __len__(self) -> int:
        return len(self.poles)

    @cached_property
    def frequencies(self) -> Floats:
        """ω, in rad/s."""
        return np.abs(self.poles)

    @cached_property
    def damping_ratios(self) -> Floats:
        return -self.poles.real / self.frequencies

    @cached_property
    def shapes(self) -> Floats:
        """The real shapes nearest to `deflections`."""
        weights = (self.deflections / self.deflection_std) ** 2
        phases = np.angle(weights.sum(axis=1, keepdims=True)) / 2
        return np.asarray((self.deflections * np.exp(-1j * phases)).real)

    def select(self, modes: Indices) -> Self:
        return type(self)(*(getattr(self, part.name)[modes] for part in fields(self)))

    def strongest(self, count: int) -> Self:
        """At most `count` modes: those with most energy."""
        ranked = np.argsort(-self.shares)
        return self.select(np.sort(ranked[:count]))


@dataclass(frozen=True, eq=False)
class ModelContext:
    """What a model is built from and finds its start in. Before a test it has no trials."""

    sensors: tuple[Sensor, ...]
    """Of all trials, those of the first trial first. Each trial may have only some of them."""
    load_places: tuple[float | str, ...] = ()
    known: Mapping[str, float] = field(default_factory=dict)
    guess: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    folder: Path | None = None
    """Where the files that the rig names are. None for a rig that came out of a record,
    which is not trusted to name files or code."""
    trials: tuple[Trial, ...] = ()
    modes: tuple[MeasuredModes, ...] = ()
    """For each trial; empty if any trial shows no mode."""
    motions: tuple[tuple[Motion, ...], ...] = ()
    """The same modes with their laws, as they were found. Empty for a stored fit's modes."""
    misfit: float = 0.0
    """The part of the signal's energy that those leave, noise apart."""
    baselines: Mapping[str, float] = field(default_factory=dict)
    """The offsets and drifts that went with the first trial's modes."""
    simpler_fit: Mapping[str, float] = field(default_factory=dict)
    """The values fitted to the model's `simpler` form, if it has one."""

    def sensors_of(self, trial: int) -> tuple[Sensor, ...]:
        """The sensors at which `modes[trial]` was measured."""
        return self.trials[trial].sensors if self.trials else self.sensors
