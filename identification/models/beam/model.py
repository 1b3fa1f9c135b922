"""The beam as a linear model, in the coordinates of the few modes in use."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Floats, Indices
from identification.fit import Value
from identification.models import stacks
from identification.models.beam.dissipation import Dissipation
from identification.models.beam.galerkin import Galerkin
from identification.models.beam.modes import BendingModes, bending_modes
from identification.models.beam.pairing import ModePairing
from identification.models.beam.tables import MOST_MODES
from identification.models.context import MeasuredModes, ModelContext
from identification.models.linear import EquationsOfMotion, LinearModel, motion_state
from identification.models.placement import misplaced_sensors
from identification.models.trial import Sensor, Trial

_OUTLINE_POINTS = 48
# A segment is called soft if it has lost this many standard errors, and this many percent.
_BEYOND_CHANCE = 3.0
_NOTABLE_LOSS = 2.0
# Unpaired modes with less of the energy than this cast no doubt on the rig.
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Discretisation:
    """What has been chosen for one test."""

    galerkin: Galerkin
    count: int
    """Of the bending modes in use."""
    rigid: bool
    """Whether rigid-body motions, if the beam has any, are coordinates too."""
    dissipation: Dissipation
    pairing: ModePairing


class BeamModel(LinearModel):
    """The modes are solved for afresh at each set of values, so that reducing costs no accuracy.

    The state is each mode's RMS deflection along the beam and its rate, rigid motions first.
    """

    rough_starts = True

    def __init__(
        self, choice: Discretisation, context: ModelContext, notes: tuple[str, ...]
    ) -> None:
        self.choice, self.notes = choice, notes
        self.galerkin, self.beam = choice.galerkin, choice.galerkin.beam
        self.parameters = (*self.beam.parameters, *choice.dissipation.parameters)
        self._rigid = self.galerkin.rigid_shapes[:, : None if choice.rigid else 0]
        self.state = motion_state(self._rigid.shape[1] + choice.count, "q")
        self._places = np.linspace(0, self.beam.length, _OUTLINE_POINTS)
        self._outline = self.galerkin.splines.at(self._places)
        self.needs_mass = frozenset(self._moduli(choice.pairing.values))
        # A moment measured beside any motion sets the scale. So does an added mass, even in one
        # trial, since it changes the beam's shapes.
        moments = [sensor.measures == "moment" for sensor in context.sensors]
        compared = any(moments) and (not all(moments) or context.load_places)
        if not (compared or any(trial.added_masses for trial in context.trials)):
            self.reference_mass = self.beam.mass.names[0]

    def equations(self, values: Floats, trial: Trial, active: Indices) -> EquationsOfMotion:
        return self.reduced(stacks.seeded(values, active), trial)[0]

    def reduced(self, stack: Floats, trial: Trial) -> tuple[EquationsOfMotion, Floats]:
        """The equations, and the stack of their coordinates' shapes as spline coefficients."""
        galerkin, added, rigid = self.galerkin, trial.added_masses, self._rigid.shape[1]
        modes = bending_modes(galerkin, stack, added, self.choice.count)
        shapes = np.concatenate(
            [stacks.constant(self._rigid, len(stack) - 1), modes.shapes], axis=2
        )
        mass = stacks.projected(modes.matrices.mass, shapes)
        squares = np.hstack([np.zeros((len(stack), rigid)), modes.squares])
        stiffness = stacks.scaled(mass * np.eye(mass.shape[1]), squares[:, None])
        damping = self.choice.dissipation.matrix(
            stack[:, len(self.beam.parameters) :],
            mass,
            stiffness,
            lambda: stacks.projected(modes.matrices.bending, shapes),
        )
        forces = np.zeros((len(stack), galerkin.splines.size, len(trial.loads)))
        for column, load in enumerate(trial.loads):
            forces[..., column] = galerkin.loading(stack, added, load.at)
        rows = galerkin.observation(stack, trial.sensors)
        equations = EquationsOfMotion(
            mass,
            damping,
            stiffness,
            loading=stacks.product(shapes.swapaxes(1, 2), forces),
            observation=stacks.product(rows, shapes),
            places=self._places,
            outline=self._outline @ shapes[0],
        )
        static = np.array([[sensor.order == 0] for sensor in trial.sensors])
        if trial.loads and static.any():
            residual = _residual_deflection(modes, shapes, forces, equations)
            equations = replace(equations, direct=stacks.product(rows * static, residual))
        return equations, shapes

    def own_modes(self, measured: MeasuredModes) -> MeasuredModes:
        numbers = self.choice.pairing.numbers.get(measured)
        if numbers is None:
            return measured.strongest(self.choice.count)
        return measured.select(np.flatnonzero((numbers > 0) & (numbers <= self.choice.count)))

    def stations(self) -> tuple[Sensor, ...]:
        """At the quarter points, but for what a support fixes and the moment at a bare end."""
        sensors, root, tip = [], *self.beam.ends
        for place in np.linspace(0, self.beam.length, 5).tolist():
            end = {root.place: root, tip.place: tip}.get(place)
            for measures, unit in (("displacement", "m"), ("slope", "rad"), ("moment", "N m")):
                if end is None or not self.beam.vanishes(measures, end):
                    sensors.append(Sensor(f"{place:.4g} m", measures, place, unit))
        return tuple(sensors)

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        if self.choice.pairing.informed:
            yield from (self._named(values, context) for values in self.choice.pairing.starts())

    def draw(self, context: ModelContext, rng: np.random.Generator) -> dict[str, float]:
        pairing = self.choice.pairing
        return self._named(pairing.draw(rng), context) if pairing.informed else {}

    def _named(self, values: Floats, context: ModelContext) -> dict[str, float]:
        """With damping, and resized if the reference mass has been held since the pairing."""
        reference = self.beam.mass.names[0]
        weight = values[self.beam.index[reference]]
        factor = context.known.get(reference, weight) / weight
        return self.choice.dissipation.start(self.choice.pairing) | {
            parameter.name: value * (1.0 if parameter.ratio_unit is None else factor)
            for parameter, value in zip(self.beam.parameters, values.tolist(), strict=True)
        }

    def derived(self, values: Floats) -> dict[str, tuple[float, str]]:
        beam = self.beam
        stiffnesses, masses = values[beam.part(beam.stiffness)], values[beam.part(beam.mass)]
        derived = self._moduli(values)
        if len(stiffnesses) == len(masses) == 1:
            derived["EI/rho"] = (stiffnesses[0] / masses[0], "m⁴/s²")
        if len(stiffnesses) > 2:
            for index, stiffness in enumerate(stiffnesses):
                usual = np.median(np.delete(stiffnesses, index))
                derived[f"loss{index + 1}"] = (100 * (1 - stiffness / usual), "%")
        return derived

    def warnings(self, derived: Mapping[str, Value]) -> list[str]:
        return [*self._unpaired_warning(), *self._soft_spots(derived)]

    def _unpaired_warning(self) -> Iterator[str]:
        """Unpaired modes suggest a wrong rig, unless they are within an octave of the first."""
        unpaired, (_, own) = self.choice.pairing.unpaired(), self.choice.pairing.seen(MOST_MODES)
        if unpaired and own:
            apart = np.abs(np.log2(unpaired.frequencies / own.frequencies[0])) > 1
            if apart.sum() >= len(own) and unpaired.shares[apart].sum() > _NOTABLE_SHARE:
                yield (
                    f"This beam explains only {len(own)} of the {len(own) + len(unpaired)} "
                    "measured modes, so its values may be far off. Check the supports and masses."
                )

    def _soft_spots(self, derived: Mapping[str, Value]) -> Iterator[str]:
        profile = self.beam.stiffness
        edges = [0.0, *profile.breaks, self.beam.length]
        for number, name in enumerate(profile.names if profile.stepped else (), 1):
            loss = derived.get(f"loss{number}")
            if loss and loss.std and loss.value > max(_BEYOND_CHANCE * loss.std, _NOTABLE_LOSS):
                yield (
                    f"The segment from {edges[number - 1]:.4g} to {edges[number]:.4g} m ({name}) "
                    f"is {loss.value:.1f} % softer than the rest: see loss{number}."
                )

    def _moduli(self, values: Floats) -> dict[str, tuple[float, str]]:
        """Young's modulus for each value of EI, if the section is known."""
        beam = self.beam
        if beam.section is None:
            return {}
        return {
            name.replace("EI", "E"): (values[beam.index[name]] / beam.section.area_moment, "Pa")
            for name in beam.stiffness.names
        }

    def diagnose(self, context: ModelContext) -> list[str]:
        root, tip = self.beam.ends
        cantilever = root.fixed_deflection and not (tip.fixed_deflection or tip.fixed_slope)
        if not (context.modes and cantilever) or self.beam.rigid_motions():
            return []
        first = np.flatnonzero(self.choice.pairing.numbers.get(context.modes[0], np.empty(0)) == 1)
        if "tip_spring" in self.beam.index or not len(first):
            return []
        places = self.beam.sensor_places(context.sensors).tolist()
        return misplaced_sensors(replace(context, modes=(context.modes[0].select(first),)), places)


def _residual_deflection(
    modes: BendingModes, shapes: Floats, forces: Floats, equations: EquationsOfMotion
) -> Floats:
    """The static deflection in the modes that are left out, which follow a load without delay."""
    accelerations = stacks.product(shapes, stacks.solution(equations.mass, equations.loading))
    unbalanced = forces - stacks.product(modes.matrices.mass, accelerations)
    return stacks.solution(modes.shifted, unbalanced)
