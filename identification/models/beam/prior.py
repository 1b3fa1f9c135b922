"""A broad prior on a beam's parameters, from which its start is found."""

import math
from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats, Mask
from identification.models.beam.description import Beam
from identification.models.context import ModelContext

# Standard deviations of a logarithm.
_UNKNOWN = 10.0
_ROUGH = 2.5
_GUESSED = 1.0
_ALONG_THE_SPAN = 0.3
# ω² ≈ 12 EI / (m L³) for a cantilever, which is near enough to start any beam from.
_CANTILEVER = 12.0


@dataclass(frozen=True, eq=False)
class BeamPrior:
    """The values are centre × exp(S z) where positive, else centre + S z, for standard normal z."""

    centre: Floats
    spreads: Floats
    """S, shape (parameters, directions). The rows of known parameters are zero."""
    logarithmic: Mask
    lower: Floats
    upper: Floats

    def stack(self, point: Floats) -> Floats:
        """The values at z = `point`, and their slopes along each direction."""
        shifts = self.spreads @ point
        grown = self.centre * np.exp(shifts * self.logarithmic)
        values = np.where(self.logarithmic, grown, self.centre + shifts)
        return np.vstack([values, self.spreads.T * np.where(self.logarithmic, values, 1.0)])

    def wide_steps(self) -> Floats:
        """In rows, a step of 1.5 σ along each direction in which the proportions are unknown."""
        widths = np.abs(self.spreads[self.logarithmic])
        wide = (widths.max(axis=0, initial=0) >= _ROUGH) & (
            widths.max(axis=0, initial=0) < _UNKNOWN
        )
        return np.asarray(1.5 * np.eye(len(wide))[wide])

    def within_bounds(self, values: Floats) -> Floats:
        return np.clip(values, self.lower, self.upper)


def hints(context: ModelContext) -> dict[str, float]:
    """What the rig says of each value: known, guessed, or the middle of its bounds."""
    middles = {
        name: math.sqrt(lower * upper) if lower > 0 else (lower + upper) / 2
        for name, (lower, upper) in context.bounds.items()
        if math.isfinite(upper - lower)
    }
    return {**middles, **context.guess, **context.known}


def prior_of(beam: Beam, context: ModelContext) -> BeamPrior:
    """Whatever the rig leaves open takes a size that is typical for this beam."""
    # A guess of zero sets no size.
    said = {name: v for name, v in hints(context).items() if v or name in context.known}
    given = {p.name: said[p.name] for p in beam.parameters if p.allows(said.get(p.name, math.nan))}
    centre = _typical(beam, context, given) | given
    # An axial force matters once it nears the buckling load, or the tension of a string this fast.
    force = 10 * given.get(beam.stiffness.names[0], 0.0) / beam.length**2
    force += 0.2 * _lowest_square(context) * centre[beam.mass.names[0]] * beam.length**2
    alone = {"axial_force": force or 1.0, "fibre": 0.0}
    for end in beam.ends:
        alone |= {f"{end.name}_offset": 0.05 * beam.length, f"{end.name}_angle": 0.3}
    for profile in (beam.stiffness, beam.mass):
        alone |= dict.fromkeys(profile.names, _ALONG_THE_SPAN * (len(profile.names) > 1))

    def width(names: list[str], unguessed: float) -> float:
        return _GUESSED if given.keys() & set(names) else unguessed

    names = list(beam.index)
    springs = [name for name in names if name.endswith("spring") and name not in given]
    stiff, heavy = list(beam.stiffness.names), list(beam.mass.names)
    spreads = np.column_stack(
        [
            np.isin(names, stiff + springs) * width(stiff, _UNKNOWN),
            np.isin(names, heavy) * width(heavy, _ROUGH),
            np.diag([alone.get(name, width([name], _ROUGH)) for name in names]),
        ]
    )
    spreads[np.isin(names, list(context.known))] = 0.0
    bounds = np.array([context.bounds.get(name, (-np.inf, np.inf)) for name in names])
    return BeamPrior(
        np.array([centre[name] for name in names]),
        spreads[:, spreads.any(axis=0)],
        np.array([p.lower == 0 for p in beam.parameters]),
        *bounds.T,
    )


def _lowest_square(context: ModelContext) -> float:
    """ω² of the lowest measured mode, or zero."""
    return float(context.modes[0].frequencies[0]) ** 2 if context.modes else 0.0


def _typical(beam: Beam, context: ModelContext, given: dict[str, float]) -> dict[str, float]:
    length = beam.length
    stiffness, density = (
        float(np.mean([given[name] for name in profile.names if name in given] or [0.0]))
        for profile in (beam.stiffness, beam.mass)
    )
    lumped = sum(given.get(name, 0.0) for name in beam.lumped_masses)
    lumped += sum(mass.kg for trial in context.trials[:1] for mass in trial.added_masses)
    square = _lowest_square(context)
    if not density:
        from_stiffness = _CANTILEVER * stiffness / (square * length**4) if square else 0.0
        density = from_stiffness or lumped / length or 1.0
    weight = density * length
    stiffness = stiffness or (square or 1.0) * (weight + lumped) * length**3 / _CANTILEVER
    values = {"axial_force": 0.0, "fibre": beam.fibre}
    values |= dict.fromkeys(beam.stiffness.names, stiffness)
    values |= dict.fromkeys(beam.mass.names, density)
    values |= dict.fromkeys(beam.point_masses, 0.1 * weight)
    for end in beam.ends:
        body = given.get(f"{end.name}_mass") or 0.5 * weight
        values |= {
            f"{end.name}_mass": body,
            f"{end.name}_inertia": body * (0.05 * length) ** 2,
            f"{end.name}_offset": 0.02 * length,
            f"{end.name}_angle": 0.5,
            f"{end.name}_spring": 300 * stiffness / length**3,
            f"{end.name}_rotational_spring": 10 * stiffness / length,
        }
    return values
