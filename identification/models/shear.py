"""The shear building: floors that are rigid masses, on storeys that are springs."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from identification.arrays import Floats, Indices
from identification.models import damping, stacks
from identification.models.context import MeasuredModes, ModelContext
from identification.models.equation_error import balance_modes, measured_state
from identification.models.linear import EquationsOfMotion, LinearModel, motion_state
from identification.models.model import Parameter
from identification.models.placement import (
    coordinate,
    misplaced_sensors,
    sensor_coordinates,
    signs_of_twist,
)
from identification.models.trial import Sensor, Trial

Damping = Literal["storey", "modal", "rayleigh"]

_LIGHTEST_DAMPER = 0.01
"""Of a floor's mass."""


class ShearBuilding(LinearModel):
    """M = diag(m), K = Dᵀ diag(k) D, where D x is the drift of each storey.

    Storey i joins floor i to the one below, and storey 1 stands on the base. The parameters are
    m1…, k1…, and then c1… (dashpots like the springs), zeta1… or alpha and beta.
    """

    reference_mass = "m1"

    def __init__(self, storeys: int, kind_of_damping: Damping, context: ModelContext) -> None:
        self.storeys = storeys
        self.damping = kind_of_damping
        floors = range(1, storeys + 1)
        self.parameters = (
            *(Parameter(f"m{i}", "kg", 0.0, positive=True, ratio_unit="") for i in floors),
            *(Parameter(f"k{i}", "N/m", 0.0, positive=True, ratio_unit="1/s²") for i in floors),
            *{
                "storey": [Parameter(f"c{i}", "N s/m", 0.0, ratio_unit="1/s") for i in floors],
                "modal": damping.modal_parameters(storeys),
                "rayleigh": damping.RAYLEIGH_PARAMETERS,
            }[kind_of_damping],
        )
        self.floor_masses = tuple(f"m{i}" for i in floors)
        self.state = motion_state(storeys)
        self._identity = np.eye(storeys)
        self._drift = self._identity - np.eye(storeys, k=-1)
        self._sensor_floors = sensor_coordinates(context.sensors, storeys)
        for place in context.load_places:
            if place != "base":
                coordinate(place, storeys, "A channel")
        if storeys > 1 and context.sensors and all(sensor.at is None for sensor in context.sensors):
            self.notes = ("The channels are taken to be the floors in order, lowest first.",)

    def equations(self, values: Floats, trial: Trial, active: Indices) -> EquationsOfMotion:
        count = self.storeys
        stack = stacks.seeded(values, active)
        masses, springs, dampers = (
            stack[:, :count],
            stack[:, count : 2 * count],
            stack[:, 2 * count :],
        )
        for added in trial.added_masses:
            masses[0, coordinate(added.at, count, "An added mass")] += added.kg
        mass, stiffness = masses[:, None] * self._identity, self._chain(springs)
        if self.damping == "storey":
            viscous = self._chain(dampers)
        elif self.damping == "modal":
            viscous = damping.modal_damping(mass, stiffness, dampers)
        else:
            viscous = damping.rayleigh_damping(mass, stiffness, dampers)
        loading = np.zeros((len(stack), count, len(trial.loads)))
        for column, load in enumerate(trial.loads):
            if load.at == "base":
                loading[..., column] = -masses
            else:
                loading[0, coordinate(load.at, count, "A force"), column] = 1.0
        floors = sensor_coordinates(trial.sensors, count)
        return EquationsOfMotion(
            mass,
            viscous,
            stiffness,
            loading,
            observation=stacks.constant(self._identity[floors], len(active)),
            places=np.arange(count + 1.0),
            outline=np.eye(count + 1, count, k=-1),
        )

    def _chain(self, links: Floats) -> Floats:
        return self._drift.T * links[..., None, :] @ self._drift

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        floors = self._sensor_floors[: len(context.sensors_of(0))]
        if not context.modes or len(set(floors)) < self.storeys:
            return
        count, modes = self.storeys, self.own_modes(context.modes[0])
        uniform = self._scaled_to_modes(np.ones(2 * count), context, modes)
        balanced = balance_modes(self, context, self._with_damping(uniform, modes))
        if balanced is None:
            return
        frame = np.array(list(balanced.values()))
        if frame[: 2 * count].min() > 0:
            if self.damping != "storey" or frame.min() < 0:
                balanced = self._with_damping(frame[: 2 * count], modes)
            yield balanced | measured_state(self, context, self._identity[floors])

    def draw(self, context: ModelContext, rng: np.random.Generator) -> dict[str, float]:
        if not context.modes:
            return {}
        modes = self.own_modes(context.modes[0])
        spread = rng.uniform(0.1, 1.0) * np.repeat([0.5, 1.0], self.storeys)
        pattern = self._weighed(rng.lognormal(0.0, spread), context, rng)
        return self._with_damping(self._scaled_to_modes(pattern, context, modes), modes)

    def _weighed(self, pattern: Floats, context: ModelContext, rng: np.random.Generator) -> Floats:
        """With the known masses' proportions, and springs to suit the mass that each carries.

        A top floor with no sensor and no known mass may be a tuned damper, and so far lighter.
        """
        count = self.storeys
        given = np.array([context.known.get(p.name, np.nan) for p in self.parameters[:count]])
        known = given > 0
        masses = np.where(known, given / (given[known].mean() if known.any() else 1.0), 1.0)
        hidden = count > 1 and not known[-1] and count - 1 not in self._sensor_floors
        if hidden and rng.random() < 0.5:
            masses[-1] = _LIGHTEST_DAMPER ** rng.random()
        carried = np.cumsum(masses[::-1])[::-1] / np.arange(count, 0, -1)
        return np.concatenate(
            [np.where(known, 1.0, pattern[:count]) * masses, pattern[count:] * carried]
        )

    def stations(self) -> tuple[Sensor, ...]:
        return tuple(
            Sensor(f"{part} {level}", measures, level, "m")
            for part, measures in (("floor", "displacement"), ("storey", "drift"))
            for level in range(1, self.storeys + 1)
        )

    def diagnose(self, context: ModelContext) -> list[str]:
        floors = self._sensor_floors
        return signs_of_twist(context, floors, self.storeys) or misplaced_sensors(context, floors)

    def _frequencies(self, frame: Floats) -> Floats:
        """In rad/s, for the masses and then the springs in `frame`."""
        root = np.sqrt(frame[: self.storeys])
        squares = np.linalg.eigvalsh(self._chain(frame[self.storeys :]) / root / root[:, None])
        return np.asarray(np.sqrt(squares))

    def _scaled_to_modes(
        self, pattern: Floats, context: ModelContext, modes: MeasuredModes
    ) -> Floats:
        """Masses and springs in these proportions, with about the measured frequencies."""
        count = self.storeys
        frame = pattern.copy()
        frame[count:] *= np.mean(modes.frequencies / self._frequencies(frame)[: len(modes)]) ** 2
        given = np.array([context.known.get(p.name, np.nan) for p in self.parameters[: 2 * count]])
        known = given > 0
        added = [mass.kg for trial in context.trials for mass in trial.added_masses]
        if known.any():
            frame *= np.exp(np.log(given[known] / frame[known]).mean())
        elif added:
            frame *= 5 * max(added)  # An added mass is typically a fifth of a floor's.
        return np.where(known, given, frame)

    def _with_damping(self, frame: Floats, modes: MeasuredModes) -> dict[str, float]:
        """These masses and springs by name, with damping like that of the measured modes."""
        if self.damping == "storey":
            rates = damping.decay_rates(modes) / modes.frequencies**2
            dampers = frame[self.storeys :] * np.average(rates, weights=modes.shares)
        elif self.damping == "modal":
            ratios = np.maximum(modes.damping_ratios, 1e-6)
            dampers = np.interp(self._frequencies(frame), modes.frequencies, ratios)
        else:
            dampers = np.array(damping.rayleigh_start(modes))
        names = (parameter.name for parameter in self.parameters)
        return dict(zip(names, np.concatenate([frame, dampers]).tolist(), strict=True))
