"""The equations of motion of an assembly, and what its sensors read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np

from identification.arrays import Floats, Indices
from identification.errors import RigError
from identification.models import damping, stacks
from identification.models.context import MeasuredModes, ModelContext
from identification.models.linear import EquationsOfMotion, LinearModel, motion_state
from identification.models.matrices.assembly import MASS, STIFFNESS, Assembly, Part, Projection
from identification.models.model import NONE_ACTIVE, Parameter
from identification.models.placement import coordinate, sensor_coordinates
from identification.models.trial import Sensor, Trial

Damping = Literal["modal", "rayleigh"]

_NOUN = "degree of freedom"
_MOST_STATIONS = 24
# A part that touches no more degrees of freedom than this is a spring, whose force means something.
_SPRING = 4


class MatrixModel(LinearModel):
    """M x'' + C x' + K x = f, with (M, C, K) = held + Σ θ_i part_i.

    Massless degrees of freedom are condensed out at each set of values. The state is the others'
    motion; or, where `modes` is fewer than they are, that of the lowest modes.
    """

    def __init__(
        self, assembly: Assembly, kind_of_damping: Damping | None, modes: int, context: ModelContext
    ) -> None:
        self.assembly, self.damping, self._modes = assembly, kind_of_damping, modes
        loaded = [self._index(at, "A force") for at in context.load_places if at != "base"]
        self.projection = Projection.of(assembly, modes, loaded)
        self.parameters = (
            *(part.parameter for part in assembly.parts),
            *{
                "modal": damping.modal_parameters(modes),
                "rayleigh": damping.RAYLEIGH_PARAMETERS,
                None: (),
            }[kind_of_damping],
        )
        self._truncated = (
            modes < self.projection.moving or len(self.projection.basis.T) < assembly.size
        )
        if self._truncated:
            self.state = tuple(Parameter(f"{s}{mode + 1}") for s in "qv" for mode in range(modes))
            shapes = assembly.lowest_modes(modes)[1]
            self._reference = self.projection.basis.T @ (assembly.nominal(MASS) @ shapes)
            self.notes = (f"The model keeps its lowest {modes} modes. Set this with modes.",)
        else:
            carrying = self.projection.basis[:, :modes].argmax(axis=0)
            every = np.array(motion_state(assembly.size)).reshape(2, -1)
            self.state = tuple(every[:, carrying].ravel())
        self._readings = lru_cache(maxsize=4)(self._readings_of)
        self._readings(context.sensors)

    def _index(self, place: float | str | None, what: str) -> int:
        return coordinate(place, self.assembly.size, what, _NOUN)

    def _readings_of(self, sensors: Sequence[Sensor]) -> tuple[Floats, Floats]:
        """Each term's share of each sensor's row, and how far the base carries each sensor."""
        parts, basis = self.assembly.parts, self.projection.basis
        springs = {_force_in(part): index for index, part in enumerate(parts, 1)}
        plain = [
            replace(sensor, measures="displacement")
            if sensor.measures in springs or sensor.measures == "slope"
            else sensor
            for sensor in sensors
        ]
        places = sensor_coordinates(plain, self.assembly.size, _NOUN)
        rows = np.zeros((1 + len(parts), len(sensors), basis.shape[1]))
        for column, (sensor, place) in enumerate(zip(sensors, places, strict=True)):
            if sensor.measures == "slope" and place not in self.assembly.rotations:
                raise RigError(f'"{sensor.name}" is a slope, but {place + 1} is not in rotations.')
            if term := springs.get(sensor.measures):
                stiffness = parts[term - 1].matrices.get(STIFFNESS)
                rows[term, column] = 0.0 if stiffness is None else (stiffness[[place]] @ basis)[0]
            else:
                rows[0, column] = basis[place]
        return rows, self.assembly.influence[places]

    def equations(self, values: Floats, trial: Trial, active: Indices) -> EquationsOfMotion:
        projection = self.projection
        mass, viscous, stiffness = projection.stack(projection.terms, values, active).swapaxes(0, 1)
        inertia = projection.stack(projection.inertia, values, active)
        for added in trial.added_masses:
            place = self._index(added.at, "An added mass")
            row = projection.basis[place]
            if not row[: projection.moving].any():
                raise RigError(f"The added mass is at {place + 1}, which has no mass of its own.")
            mass[0] += added.kg * np.outer(row, row)
            inertia[0] += added.kg * self.assembly.influence[place] * row
        loading = np.zeros((*inertia.shape, len(trial.loads)))
        for column, load in enumerate(trial.loads):
            if load.at == "base":
                loading[..., column] = -inertia
            else:
                loading[0, :, column] = projection.basis[self._index(load.at, "A force")]
        rows = projection.stack(self._readings(trial.sensors)[0], values, active)
        equations = EquationsOfMotion(mass, viscous, stiffness, loading, rows)
        if self._modes < mass.shape[1] or self._truncated:
            equations = self._reduced(equations, trial)
        np.linalg.cholesky(equations.mass[0])  # Raises unless every motion has positive mass.
        return self._with_base(self._damped(equations, values, active), trial)

    def _reduced(self, whole: EquationsOfMotion, trial: Trial) -> EquationsOfMotion:
        shapes = self.projection.condensation(whole.stiffness)
        if self._truncated:
            mass, stiffness = (
                stacks.projected(whole.mass, shapes),
                stacks.projected(whole.stiffness, shapes),
            )
            modes = stacks.undamped_modes(mass, stiffness, slice(self._modes))[1]
            shapes = stacks.product(shapes, modes)
            shapes *= np.where((shapes[0] * self._reference).sum(axis=0) < 0, -1.0, 1.0)
        kept = EquationsOfMotion(
            stacks.projected(whole.mass, shapes),
            stacks.projected(whole.damping, shapes),
            stacks.projected(whole.stiffness, shapes),
            loading=stacks.product(shapes.swapaxes(1, 2), whole.loading),
            observation=stacks.product(whole.observation, shapes),
        )
        static = np.array([[sensor.order == 0] for sensor in trial.sensors])
        if not (trial.loads and static.any()):
            return kept
        # Residual flexibility of the modes left out. The shift allows for rigid-body motion.
        shift = 1e-9 * kept.stiffness[0].trace() / kept.mass[0].trace()
        everything, modelled = (
            stacks.product(e.observation, stacks.solution(e.stiffness + shift * e.mass, e.loading))
            for e in (whole, kept)
        )
        return replace(kept, direct=static * (everything - modelled))

    def _damped(
        self, equations: EquationsOfMotion, values: Floats, active: Indices
    ) -> EquationsOfMotion:
        if self.damping is None:
            return equations
        law = damping.modal_damping if self.damping == "modal" else damping.rayleigh_damping
        dampers = stacks.seeded(values, active)[:, len(self.assembly.parts) :]
        spread = law(equations.mass, equations.stiffness, dampers)
        return replace(equations, damping=equations.damping + spread)

    def _with_base(self, equations: EquationsOfMotion, trial: Trial) -> EquationsOfMotion:
        """Correct the accelerometers whose influence coefficient is not the 1 assumed."""
        short = (self._readings(trial.sensors)[1] - 1) * [
            sensor.order == 2 for sensor in trial.sensors
        ]
        direct = np.outer(short, [load.at == "base" for load in trial.loads])
        if not direct.any():
            return equations
        stack = stacks.constant(direct, len(equations.mass) - 1)
        return replace(
            equations, direct=stack + (0 if equations.direct is None else equations.direct)
        )

    def stations(self) -> tuple[Sensor, ...]:
        """Every degree of freedom, or where each mode is largest; and the force in each spring."""
        assembly, places = self.assembly, list(range(self.assembly.size))
        if assembly.size > _MOST_STATIONS:
            shapes = np.abs(assembly.lowest_modes(self._modes)[1])
            shapes[sorted(assembly.rotations)] = 0.0
            places = sorted(set(shapes.argmax(axis=0).tolist()))
        turning = assembly.rotations
        sensors = [
            Sensor(f"dof {i + 1}", "slope", i + 1, "rad")
            if i in turning
            else Sensor(f"dof {i + 1}", "displacement", i + 1, "m")
            for i in places
        ]
        for part in assembly.parts:
            if STIFFNESS in part.matrices and not part.parameter.unit:
                touched = np.flatnonzero(part.matrices[STIFFNESS].diagonal()).tolist()
                sensors += [
                    Sensor(f"dof {i + 1}", _force_in(part), i + 1, "N m" if i in turning else "N")
                    for i in touched
                    if len(touched) <= _SPRING
                ]
        return tuple(sensors)

    def with_dampers(self, structure: Floats, context: ModelContext) -> dict[str, float]:
        """The parts' values by name, with damping like that of the measured modes."""
        modes, dampers = self.own_modes(context.modes[0]) if context.modes else None, np.empty(0)
        if self.damping == "rayleigh":
            dampers = np.array(damping.rayleigh_start(modes)) if modes else np.zeros(2)
        elif self.damping == "modal":
            dampers = (
                self._ratios(structure, modes, context) if modes else np.full(self._modes, 0.02)
            )
        names = (parameter.name for parameter in self.parameters)
        return dict(zip(names, np.append(structure, dampers).tolist(), strict=True))

    def _ratios(self, structure: Floats, modes: MeasuredModes, context: ModelContext) -> Floats:
        ratios = np.maximum(modes.damping_ratios, 1e-6)
        return np.asarray(
            np.interp(self.frequencies(structure, context), modes.frequencies, ratios)
        )

    def frequencies(self, structure: Floats, context: ModelContext) -> Floats:
        """In rad/s, for these values of the parts. All 1 if they make no structure."""
        values = np.pad(structure, (0, len(self.parameters) - len(structure)))
        try:
            equations = self.equations(values, context.trials[0], NONE_ACTIVE)
        except np.linalg.LinAlgError:
            return np.ones(self._modes)
        squares = stacks.undamped_modes(equations.mass, equations.stiffness)[0][0]
        return np.asarray(np.sqrt(np.maximum(squares, 0.0)))


def _force_in(part: Part) -> str:
    """What a sensor `measures` to read the force or moment that this part puts on its place."""
    return f"{part.parameter.name} force"


class SubstructureModel(MatrixModel):
    """K = K0 + Σ θ_i K_i, and likewise M and C. Every part has a nominal value."""

    rough_starts = True

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        yield self.with_dampers(self._nominal({**context.guess, **context.known}), context)

    def draw(self, context: ModelContext, rng: np.random.Generator) -> dict[str, float]:
        """Scattered about the guess or the nominal values, and resized to a measured frequency."""
        parts = self.assembly.parts
        free = np.array([part.parameter.name not in context.known for part in parts], dtype=bool)
        spread = rng.uniform(0.1, 1.0) * free
        given = {**context.guess, **context.known} if rng.random() < 0.5 else context.known
        structure = self._nominal(given) * rng.lognormal(0.0, spread, len(parts))
        if context.modes and len(modes := self.own_modes(context.modes[0])):
            own = self.frequencies(structure, context)
            stiffening = free & [STIFFNESS in p.matrices and MASS not in p.matrices for p in parts]
            ratio = modes.frequencies[0] / own[own > 1e-5 * own.max()].min(initial=np.inf)
            # The lowest mode that was measured need not be the structure's first.
            structure[stiffening] *= ratio**2 if ratio and rng.random() < 0.5 else 1.0
        return self.with_dampers(structure, context)

    def _nominal(self, given: Mapping[str, float]) -> Floats:
        return np.array(
            [given.get(p.parameter.name, p.nominal) for p in self.assembly.parts], float
        )
