"""From the rig's `[model]` and the trials to a model, with what is held and what is guessed."""

import difflib
from dataclasses import dataclass, replace

from identification.errors import RigError
from identification.models.context import ModelContext
from identification.models.loads import moves_base
from identification.models.model import Model, ModelSettings, Parameter

_EXTREME = 1e30
"""Products of a few such values, and their squares, still lie within floating point."""


@dataclass(frozen=True, eq=False)
class Setup:
    """A model that is ready to be fitted."""

    model: Model
    context: ModelContext
    ratios: bool
    """The test fixes no mass, so the model's reference mass is held at 1."""
    notes: tuple[str, ...]

    def unit(self, parameter: Parameter) -> str:
        """The unit in which a parameter is reported."""
        if self.ratios and parameter.ratio_unit is not None:
            return parameter.ratio_unit
        return parameter.unit


def set_up(settings: ModelSettings, context: ModelContext) -> Setup:
    """Build the model and check the rig's names and values against it. Raises RigError.

    The context's known values, guesses and bounds are replaced by those of `settings`.
    """
    context = replace(
        context, known=settings.held(), guess=settings.guessed(), bounds=settings.bounds
    )
    model = settings.build(context)
    _check_values(settings, model, context)
    baseline = {"drift": (), "offset": ("drift",), "none": ("offset", "drift")}[settings.baseline]
    known = {f"{sensor.name} {part}": 0.0 for sensor in context.sensors for part in baseline}
    context = replace(context, known=known | dict(context.known))
    reference = model.reference_mass
    if reference is None or _fits_true_masses(settings, model, context):
        return Setup(model, context, False, model.notes)

    notes = [
        f"No mass is known, so masses, stiffnesses and damping are ratios to {reference}. "
        f"For true values, give {reference} in [model.known], or a [pull]."
    ]
    if any(trial.added_masses for trial in context.trials):
        notes.append("The added mass counts as part of the structure. To use it, fit jointly.")
    heavy = {p.name for p in model.parameters if p.ratio_unit is not None}
    guessed = context.guess.get(reference, 1.0)
    context = replace(
        context,
        known={**context.known, reference: 1.0},
        guess={name: v / guessed if name in heavy else v for name, v in context.guess.items()},
        trials=tuple(replace(trial, added_masses=()) for trial in context.trials),
    )
    return Setup(model, context, True, (*model.notes, *notes))


def _fits_true_masses(settings: ModelSettings, model: Model, context: ModelContext) -> bool:
    """M, C and K scale together unless something pins them, or the user asks for true masses."""
    limited = settings.bounds.keys() | settings.prior.keys()
    heavy = {p.name for p in model.parameters if p.ratio_unit is not None}
    return (
        model.holds_scale(context.known)
        or (any(trial.pull for trial in context.trials) and bool(heavy & limited))
        or not all(map(moves_base, context.load_places))
        or len({trial.added_masses for trial in context.trials}) > 1
        or model.reference_mass in limited
    )


def _check_values(settings: ModelSettings, model: Model, context: ModelContext) -> None:
    parameters = {p.name: p for p in (*model.parameters, *model.state)}
    baselines = [f"{s.name} {part}" for s in context.sensors for part in ("offset", "drift")]
    parameters |= {name: Parameter(name) for name in baselines}
    for name in settings.tolerance.keys() - {
        p.name for p in model.parameters if p.name in context.known
    }:
        raise RigError(f'[model.tolerance] names "{name}", which is not a known parameter.')
    for table in ("known", "guess", "bounds", "prior"):
        for name, value in getattr(settings, table).items():
            if name not in parameters:
                raise RigError(_unknown_parameter(name, table, model))
            parameter = parameters[name]
            if table == "bounds" and (value[1] <= parameter.lower or value[0] >= parameter.upper):
                raise RigError(
                    f"[model.bounds] leaves {name} no value that is physically possible."
                )
            if table in ("known", "guess") and not parameter.allows(value):
                raise RigError(f"[model.{table}] has {name} = {value:g}, which is not physical.")
            if table in ("known", "guess") and value and not 1 / _EXTREME < abs(value) < _EXTREME:
                raise RigError(
                    f"[model.{table}] has {name} = {value:g}, which is beyond any structure. "
                    "Check its exponent; values are in SI units."
                )


def _unknown_parameter(name: str, table: str, model: Model) -> str:
    names = [parameter.name for parameter in model.parameters]
    near = [n for n in names if n.lower() == name.lower()] or difflib.get_close_matches(name, names)
    listing = ", ".join(names[:30]) + (", …" if len(names) > 30 else "")
    hint = f'Did you mean "{near[0]}"?' if near else f"It has {listing}."
    return f'[model.{table}] names "{name}", which is not a parameter of this model. {hint}'
