"""The rig's keys for a beam, and the model built from them: its parts, modes and mesh."""

import difflib
import math
import re
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from identification.errors import FitError, RigError
from identification.models.beam.axial import ShakenBeam
from identification.models.beam.description import Beam, End, Profile
from identification.models.beam.dissipation import Dissipation
from identification.models.beam.galerkin import Galerkin
from identification.models.beam.model import BeamModel, Discretisation
from identification.models.beam.modes import buckling_error, converged_mesh
from identification.models.beam.pairing import ModePairing, pair_modes
from identification.models.beam.pulled import PulledBeam
from identification.models.beam.tables import (
    MOST_INTERVALS,
    MOST_MODES,
    OPTIONAL,
    Damping,
    LoadTable,
    PointMass,
    ProfileTable,
    Section,
)
from identification.models.context import ModelContext
from identification.models.loads import moves_base
from identification.models.model import Model, ModelSettings, Parameter

Support = Literal["clamped", "pinned", "free", "springs"]
_GRAVITY = {"horizontal": 0.0, "upright": 9.80665, "hanging": -9.80665}
_USUAL_MODES = 3
# Above this, shear and rotary inertia matter for all but the most slender beams.
_MODES_SOUGHT = 8
# The mesh may move a frequency by this part of its standard error, within these relative limits.
_PART_OF_NOISE = 0.1
_FINEST, _COARSEST = 2e-7, 1e-5


class BeamSettings(ModelSettings):
    """`kind = "beam"`."""

    fit_to: Literal["time histories", "modes", "auto"] = "auto"
    root: Support = "clamped"
    tip: Support = "free"
    orientation: Literal["horizontal", "upright", "hanging"] = "horizontal"
    damping: Damping = "modal"
    active: tuple[str, ...] = ()
    """Optional parameters to fit. Any other is there only if a table of values names it."""
    stiffness: ProfileTable = ProfileTable()
    mass: ProfileTable = ProfileTable()
    section: Section | None = None
    point_mass: tuple[PointMass, ...] = ()
    load: dict[str, LoadTable] = Field(default_factory=dict)
    pulled_at: FiniteFloat | None = None
    """The beam is let go from a static load here. By default its initial state may be any."""
    from_rest: bool = False
    modes: int | None = Field(default=None, ge=1, le=MOST_MODES)
    """How many bending modes are in use. By default, chosen from the data."""
    intervals: int | None = Field(default=None, ge=2, le=MOST_INTERVALS)
    """Fixes the mesh. By default it is refined until the modes in use settle."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        length = self.known.get("length", 0.0)
        if not length > 0:
            raise ValueError("a beam needs its length, in metres, in [model.known]")
        if self.from_rest and self.pulled_at is not None:
            raise ValueError("a beam cannot both start from_rest and be pulled_at a place")
        if any(profile.edges(length)[-2] >= length for profile in (self.stiffness, self.mass)):
            raise ValueError(f"the steps must lie between the root and the tip, at {length:g} m")
        for name in filter(moves_base, self.load):
            raise ValueError(f'the load "{name}" needs another name: "base…" means ground motion')
        # A value for EI or rho as a whole serves each part that has none of its own.
        for symbol, profile in (("EI", self.stiffness), ("rho", self.mass)):
            own = self.named()
            for table in (self.known, self.guess, self.bounds, self.prior):
                if profile.count > 1 and symbol in table:
                    spared = own if table is self.known else table.keys()
                    rest = [name for name in profile.names(symbol) if name not in spared]
                    table.update(dict.fromkeys(rest, table.pop(symbol)))  # type: ignore[arg-type]
        return self

    @model_validator(mode="after")
    def _parts_exist(self) -> Self:
        named = self.named()
        optional = [parameter.name for parameter in OPTIONAL]
        possible = {*optional, *self.stiffness.names("EI"), *self.mass.names("rho")}
        possible |= {f"mass{number + 1}" for number in range(len(self.point_mass))}
        for name in sorted(named - possible):
            near = difflib.get_close_matches(name.lower(), optional, n=1, cutoff=0.75)
            if near or name in self.active:
                hint = f'Did you mean "{near[0]}"?' if near else f"Use {', '.join(optional)}"
                raise ValueError(f'"{name}" is not an optional parameter of a beam. {hint}')
        for end in ("root", "tip"):
            for part, needed in (("offset", "mass"), ("angle", "offset")):
                if f"{end}_{part}" in named and f"{end}_{needed}" not in named:
                    raise ValueError(f"{end}_{part} has no effect without {end}_{needed}")
        return self

    def named(self) -> set[str]:
        """Every parameter that the rig mentions."""
        return {*self.known, *self.guess, *self.bounds, *self.prior, *self.active}

    def held(self) -> dict[str, float]:
        held = {f"mass{n}": mass.kg for n, mass in enumerate(self.point_mass, 1) if mass.kg}
        if self.section and (density := self.section.mass_per_length):
            unnamed = set(self.mass.names("rho")) - self.named()
            held |= dict.fromkeys(sorted(unnamed), density)
        if self.from_rest:
            # A beam has at most two rigid-body motions.
            held |= {f"{symbol}{n + 1}": 0.0 for symbol in "qv" for n in range(MOST_MODES + 2)}
        return held | self.known

    def default_place(self) -> float:
        return self.known["length"]

    def build(self, context: ModelContext) -> Model:
        return _beam_model(self, context)


def _beam_model(settings: BeamSettings, context: ModelContext) -> BeamModel:
    """Raises RigError if the rig's parts do not fit together."""
    beam = _described(settings, context)
    places = _checked_places(beam, context)
    named = _modes_named(settings)
    found = pair_modes(beam, context, places, max(settings.modes or 0, *named, _MODES_SOUGHT))
    # A cable is slender enough for all of its modes.
    while "axial_force" in beam.index and not settings.modes and (more := _more_modes(found)):
        found = pair_modes(beam, context, places, more)
    count = settings.modes or max([_modes_needed(found, context), *named])
    if settings.intervals:
        galerkin, mesh = Galerkin(beam, settings.intervals, places), "as the rig asks"
        count = min(count, galerkin.splines.size - len(beam.rigid_motions()))
    else:
        galerkin, mesh = _refined(beam, found, context, places, count)
    if any(numbers[numbers > 0].min() > count for numbers in found.numbers.values()):
        raise FitError(
            f"The window shows none of the beam's modes up to number {count}. "
            "Raise modes in [model], or leave it out."
        )
    seen = {int(number) for numbers in found.numbers.values() for number in numbers if number}
    damped = {*(seen or range(1, _USUAL_MODES + 1)), *named} & {*range(count + 1)}
    dissipation = Dissipation(settings.damping, tuple(sorted(damped)), count)
    # Left alone, rigid motion is an offset and a drift, which every channel has anyway.
    rigid = bool(context.load_places) or settings.baseline != "drift"
    choice = Discretisation(galerkin, count, rigid, dissipation, found)
    notes = tuple(_notes(choice, mesh, context))
    shaken = any(map(beam.is_axial, context.load_places))
    if settings.pulled_at is None:
        return (ShakenBeam if shaken else BeamModel)(choice, context, notes)
    if shaken or beam.rigid_motions():
        raise RigError("pulled_at needs a beam that its supports hold still, with no axial input.")
    place = beam.place(settings.pulled_at, "pulled_at")
    _check_moves(beam, "pulled_at", place, "displacement")
    return PulledBeam(choice, context, notes, place)


def _more_modes(found: ModePairing) -> int:
    """How many modes to seek next, if measured ones lie above those sought so far; else 0."""
    sought, unpaired = len(found.frequencies), found.unpaired()
    above = unpaired and unpaired.frequencies.max() > found.frequencies[-1]
    reached = max(found.seen(sought)[0], default=0) > sought / 2
    return min(2 * sought, MOST_MODES) if above and reached and sought < MOST_MODES else 0


def _refined(
    beam: Beam, found: ModePairing, context: ModelContext, places: list[float], count: int
) -> tuple[Galerkin, str]:
    """A mesh whose error is well below the measurement's, and a phrase that gives that error."""
    information = np.full(count, _COARSEST**-2.0)
    for modes, numbers in found.numbers.items():
        own = (numbers > 0) & (numbers <= count)
        tolerated = _PART_OF_NOISE * modes.frequency_std[own] / modes.frequencies[own]
        information[numbers[own] - 1] += np.fmax(tolerated, _FINEST) ** -2.0
    tolerances = np.maximum(information**-0.5, _FINEST)
    added = context.trials[0].added_masses if context.trials else ()
    try:
        galerkin, errors = converged_mesh(beam, found.values, added, places, tolerances)
    except np.linalg.LinAlgError:
        # So near to buckling that the coarse mesh used for pairing was still stable.
        fine = Galerkin(beam, MOST_INTERVALS, places)
        raise buckling_error(fine, found.values, added) from None
    return galerkin, f"which leave frequencies within {math.ceil(1e6 * errors.max())} ppm"


def _described(settings: BeamSettings, context: ModelContext) -> Beam:
    length, named = settings.known["length"], settings.named()
    ends = []
    for end, support in ((End("root", 0.0), settings.root), (End("tip", length), settings.tip)):
        named.update(end.springs if support == "springs" else ())
        # A spring takes the place of the rigid restraint of the same motion.
        deflection = support in ("clamped", "pinned") and end.springs[0] not in named
        slope = support == "clamped" and end.springs[1] not in named
        ends.append(End(end.name, end.place, deflection, slope))
    if _gauges_need_fibre(settings, context):
        named.add("fibre")
    stiffness = Profile.of(settings.stiffness, "EI", length)
    mass = Profile.of(settings.mass, "rho", length)
    point_masses = {f"mass{n}": point.at for n, point in enumerate(settings.point_mass, 1)}
    gravity = _GRAVITY[settings.orientation]
    return Beam(
        length,
        (ends[0], ends[1]),
        stiffness,
        mass,
        point_masses,
        gravity,
        prestressed=bool(
            gravity or ("axial_force" in named and context.known.get("axial_force", 1))
        ),
        loads=settings.load,
        section=settings.section,
        parameters=(
            Parameter("length", "m", 0.0, positive=True),
            *(
                Parameter(n, "N m²", 0.0, positive=True, ratio_unit="m⁴/s²")
                for n in stiffness.names
            ),
            *(Parameter(n, "kg/m", 0.0, positive=True, ratio_unit="") for n in mass.names),
            *(Parameter(name, "kg", 0.0, ratio_unit="m") for name in point_masses),
            *(parameter for parameter in OPTIONAL if parameter.name in named),
        ),
    )


def _gauges_need_fibre(settings: BeamSettings, context: ModelContext) -> bool:
    """Whether strain is to be compared with anything but strain, with no section to say how."""
    gauges = [sensor.measures == "strain" for sensor in context.sensors]
    compared = not all(gauges) or bool(context.load_places) or "pull" in context.known
    return any(gauges) and compared and not (settings.section and settings.section.fibre)


def _check_sensors(beam: Beam, context: ModelContext) -> None:
    tip = beam.ends[1]
    for sensor, place in zip(context.sensors, beam.sensor_places(context.sensors), strict=True):
        if sensor.measures == "force":
            raise RigError(f'Channel "{sensor.name}" measures force. Say where it acts with "at".')
        lone = len(context.sensors) == 1
        if sensor.at is None and not (lone and sensor.translational and not tip.fixed_deflection):
            raise RigError(
                f'Channel "{sensor.name}" has no place. '
                'Give each [[channel]] its distance from the root, in metres, with "at".'
            )
        if lone:
            turning = "slope" if sensor.rotational else sensor.measures
            quantity = "displacement" if sensor.translational else turning
            _check_moves(beam, f'Channel "{sensor.name}"', place, quantity)


def _checked_places(beam: Beam, context: ModelContext) -> list[float]:
    """Those of the point forces and added masses, once all places are known to be on the beam."""
    _check_sensors(beam, context)
    for number, place in enumerate(beam.point_masses.values(), 1):
        beam.place(place, f"Point mass {number}")
    for name, load in beam.loads.items():
        for place in load.span or (load.at or 0.0,):
            beam.place(place, f'The load "{name}"')
    inputs = ("base", "base-axial", *beam.loads)
    for at in context.load_places:
        if isinstance(at, str) and at not in inputs:
            raise RigError(
                f'An input is at "{at}", but there is no [model.load.{at}]. '
                f"Use metres from the root, or one of {', '.join(inputs)}."
            )
    forces = [beam.place(at, "A force") for at in context.load_places if not isinstance(at, str)]
    masses = [mass.at for trial in context.trials for mass in trial.added_masses]
    return forces + [beam.place(at, "An added mass") for at in masses]


def _check_moves(beam: Beam, what: str, place: float, quantity: str) -> None:
    for end in beam.ends:
        if (
            place == end.place
            and quantity in ("displacement", "slope")
            and beam.vanishes(quantity, end)
        ):
            raise RigError(
                f"{what} is at the {end.name}, where the support holds the beam still. "
                "Places are in metres from the root."
            )


def _modes_named(settings: BeamSettings) -> list[int]:
    """The modes whose damping ratio the rig mentions."""
    matches = (re.fullmatch(r"zeta([1-9]\d?)", name) for name in settings.named())
    return [int(match[1]) for match in matches if match and int(match[1]) <= MOST_MODES]


def _modes_needed(found: ModePairing, context: ModelContext) -> int:
    """Up to the highest that was measured; and under a load, all that its samples can excite."""
    count = max((int(numbers.max()) for numbers in found.numbers.values()), default=_USUAL_MODES)
    if context.trials and context.load_places:
        nyquist = np.pi * max(trial.rate_hz for trial in context.trials)
        count = max(count, int((found.frequencies[:_MODES_SOUGHT] < nyquist).sum()))
    return count


def _notes(choice: Discretisation, mesh: str, context: ModelContext) -> Iterator[str]:
    beam, intervals = choice.galerkin.beam, len(choice.galerkin.splines.edges) - 1
    modes = "its first mode" if choice.count == 1 else f"its first {choice.count} modes"
    yield f"The beam is modelled by {modes}, on {intervals} spline intervals, {mesh}."
    unmeasured = sorted({*range(1, choice.count + 1)} - {*choice.dissipation.numbers})
    if unmeasured and choice.dissipation.kind == "modal":
        yield (
            f"The damping of mode {', '.join(map(str, unmeasured))} was not measured, "
            f"and is that of the nearest mode. "
            f"To fit it, give zeta{unmeasured[0]} in [model.guess]."
        )
    if any(sensor.at is None for sensor in context.sensors):
        yield 'The sensor is taken to be at the tip. If it is not, give its place with "at".'
    for profile in (beam.stiffness, beam.mass):
        if profile.stepped and len(profile.names) > 1:
            steps = ", ".join(f"{place:.4g}" for place in profile.breaks)
            first, *_, last = profile.names
            yield f"{first} to {last} run from the root, and meet at {steps} m."
    if unpaired := choice.pairing.unpaired():
        hertz = ", ".join(f"{natural / (2 * np.pi):.4g}" for natural in unpaired.frequencies)
        yield (
            f"The motion at {hertz} Hz is no bending mode of this beam, and is left out. It "
            "may be torsion or bending the other way, or the rig may lack a mass or a spring."
        )
