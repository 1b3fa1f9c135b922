"""A fit's measurement chain, and its uncertainty with the calibration's counted in."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from identification.arrays import Floats
from identification.fit import Uncertainty, Value
from identification.fitting.quality import FittedModel
from identification.models.chain import UNITS, Chain
from identification.models.measurement import Term, first_chains
from identification.models.model import Model
from identification.models.setup import set_up
from identification.uncertainty.calibration import (
    half_width,
    pull_tolerance,
    sensitivity_shifts,
    tolerance_shifts,
)
from identification.uncertainty.optimum import Optimum

_USUAL_ERROR = 0.01
"""Of a sensitivity for which the rig gives no tolerance."""
_STEP = 1e-3
"""Of a shift, for the slopes of derived quantities."""


def chain_values(stated: Mapping[str, Chain], optimum: Optimum) -> dict[str, Value]:
    """Every part of a chain that was stated or fitted."""
    std = dict(zip((u.name for u in optimum.problem.unknowns), optimum.covariance.std, strict=True))
    fitted, values = optimum.problem.named(optimum.point), {}
    for channel, chain in stated.items():
        for part, unit in UNITS.items():
            name = Term(channel, part, 0.0).name
            if name in std:
                values[name] = Value(fitted[name], float(std[name]), unit)
            elif part in chain.stated:
                values[name] = Value(chain.value(part), 0.0, unit, held=True)
    return values


def total_uncertainties(fitted: FittedModel, values: Mapping[str, Value]) -> dict[str, Uncertainty]:
    """Of the parameters and derived quantities that were fitted. Empty with no tolerance."""
    settings, optimum = fitted.settings, fitted.optimum

    def rebuilt(name: str, value: float) -> Model:
        changed = settings.model_copy(update={"known": {**settings.known, name: value}})
        return set_up(changed, fitted.setup.context).model

    chains = first_chains(optimum.problem.trials).values()
    stated = settings.tolerance or (optimum.scaling and pull_tolerance(optimum.problem.trials))
    if not settings.physical or not (stated or any(c.tolerance for c in chains)):
        return {}
    shifts = tolerance_shifts(optimum, settings.tolerance, rebuilt)
    effects = {source: _effects(optimum, shift) for source, shift in shifts}
    totals = {}
    for name, value in values.items():
        if not value.held and value.std is not None:
            sources = {"noise": value.std} | {s: abs(each[name]) for s, each in effects.items()}
            largest = max(sources, key=sources.__getitem__)
            reach = half_width(value.std, list(sources.values())[1:])
            interval = value.value - reach, value.value + reach
            totals[name] = Uncertainty(math.hypot(*sources.values()), interval, largest, sources)
    return totals


def sensitivity_note(fitted: FittedModel, values: Mapping[str, Value]) -> Iterator[str]:
    """How far an error of 1 % would move the answer, for channels that have no tolerance."""
    optimum, chains = fitted.optimum, first_chains(fitted.optimum.problem.trials)
    if not fitted.settings.physical or all(chain.tolerance for chain in chains.values()):
        return
    moves = [
        (abs(move * _USUAL_ERROR / value.value), name, channel)
        for channel, shift in sensitivity_shifts(optimum).items()
        for parameter, move in zip(optimum.problem.model.parameters, shift.tolist(), strict=True)
        if (value := values[name := parameter.name]).std and not chains[channel].tolerance
        if (parameter.positive or parameter.lower < 0) and value.value
        if abs(move) * _USUAL_ERROR > value.std
    ]
    if moves:
        move, name, channel = max(moves)
        percent = float(f"{100 * move:.1g}")
        yield f'1 % of error in the sensitivity of "{channel}" would move {name} by {percent:g} %.'


def _effects(optimum: Optimum, shift: Floats) -> dict[str, float]:
    """On the model's parameters and on what is derived from them."""
    model, values = optimum.problem.model, optimum.problem.model_values(optimum.point)
    effects = dict(zip((p.name for p in model.parameters), shift.tolist(), strict=True))
    with np.errstate(all="ignore"):
        above, below = (model.derived(values + sign * _STEP * shift) for sign in (1, -1))
    return effects | {name: float(above[name][0] - below[name][0]) / (2 * _STEP) for name in above}
