"""A user's own state and output equations: read from their file, compiled and differentiated."""

import hashlib
import inspect
import pickle
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba import carray
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

from identification.arrays import Floats, Indices
from identification.errors import RigError
from identification.models.context import ModelContext
from identification.models.model import ModelModes, Parameter
from identification.models.nonlinear.integrator import Pointer, SteppedModel, System, callback
from identification.models.nonlinear.small_motion import small_motion_modes
from identification.models.placement import coordinate
from identification.models.response import DenseResponse, Response
from identification.models.trial import Sensor, Trial

_COLUMNS, _ROWS, _INPUTS, _OUTPUTS, _COEFFICIENTS = range(5)
_CONSTANTS = (int, float, np.number, np.ndarray)
_RELATIVE_STEP = 1e-6
# Relative changes of the response: a finite difference must exceed rounding, yet stay linear.
_LEAST_CHANGE, _WANTED_CHANGE, _MOST_CHANGE = 1e-10, 1e-7, 1e-3
_LEADING = 3
"""The arguments before the parameters: t, state and inputs."""


@dataclass(frozen=True, eq=False)
class Equations:
    """What a user's file defines."""

    path: Path
    namespace: dict[str, Any]
    state: Mapping[str, str]
    """Each variable's unit, by name."""
    units: Mapping[str, str]
    rates: Callable[..., Any]
    outputs: Callable[..., Any]

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(_arguments(self.rates) | _arguments(self.outputs)))

    @property
    def defaults(self) -> dict[str, float]:
        """The values that the functions' own signatures give."""
        pairs = [*_arguments(self.outputs).items(), *_arguments(self.rates).items()]
        return {name: float(value) for name, value in pairs if isinstance(value, int | float)}


def _arguments(function: Callable[..., Any]) -> dict[str, Any]:
    """The parameters that a user's function takes, in order, with their defaults."""
    taken = list(inspect.signature(function).parameters.values())
    return {argument.name: argument.default for argument in taken[_LEADING:]}


@contextmanager
def _user_errors(path: Path) -> Iterator[None]:
    """Turn whatever a user's code raises into one line that says where."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line, reason = lines[-1] if lines else None, str(error)
        if isinstance(error, SyntaxError):
            line, reason = error.lineno, error.msg
        where = f"{path.name}, line {line}" if line else path.name
        raise RigError(f"{where}: {type(error).__name__}: {reason}") from None


@lru_cache(maxsize=16)
def read_equations(path: Path, source: bytes) -> Equations:
    # Compiled code is known by its module's name, so each version of the file needs its own.
    name = f"equations_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    namespace = vars(sys.modules.setdefault(name, ModuleType(name)))
    namespace["__file__"] = str(path)
    with _user_errors(path):
        exec(compile(source, str(path), "exec"), namespace)
    state, units = namespace.get("STATE"), namespace.get("UNITS", {})
    if isinstance(state, list | tuple) and len(set(map(str, state))) == len(state):
        state = dict.fromkeys(map(str, state), "")
    if not state or not _is_text_by_name(state):
        raise RigError(f'{path.name} must name its state, as in STATE = {{"x": "m", "v": "m/s"}}.')
    if not _is_text_by_name(units):
        raise RigError(f'In {path.name}, UNITS must be text by name, as in {{"k": "N/m"}}.')
    rates, outputs = (_function(namespace, wanted, path) for wanted in ("rates", "outputs"))
    equations = Equations(path, namespace, state, units, rates, outputs)
    for twice in state.keys() & equations.parameters:
        raise RigError(f'In {path.name}, "{twice}" is both a parameter and in STATE. Rename one.')
    return equations


def _is_text_by_name(table: object) -> bool:
    return isinstance(table, dict) and all(isinstance(t, str) for t in (*table, *table.values()))


def _function(namespace: dict[str, Any], name: str, path: Path) -> Callable[..., Any]:
    # One that the user has compiled already keeps the original as `py_func`.
    function = getattr(namespace.get(name), "py_func", namespace.get(name))
    if inspect.isfunction(function):
        taken = inspect.signature(function).parameters.values()
        if len(taken) >= _LEADING and all(a.kind <= a.POSITIONAL_OR_KEYWORD for a in taken):
            return function
    raise RigError(
        f"{path.name} must define {name}(t, state, inputs, ...), with one more plain argument "
        "for each parameter."
    )


class UserModel(SteppedModel):
    """state' = rates(t, state, inputs, …), and the channels read outputs(t, state, inputs, …).

    Sensitivities are central differences between solutions that share every step.
    """

    def __init__(self, equations: Equations, context: ModelContext) -> None:
        names = equations.parameters
        self.parameters = tuple(Parameter(name, equations.units.get(name, "")) for name in names)
        self.state = tuple(Parameter(name, unit) for name, unit in equations.state.items())
        self._equations = equations
        functions = (equations.rates, equations.outputs)
        self._passed = [names.index(name) for each in functions for name in _arguments(each)]
        self._outputs = _count_outputs(equations, context)
        self._chosen(context.sensors)
        self._callbacks = _compile(equations)

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        start = {**self._equations.defaults, **context.guess, **context.known}
        if self._equations.defaults and start.keys() >= set(self._equations.parameters):
            yield start

    def respond(self, values: Floats, state: Floats, trial: Trial, active: Indices) -> Response:
        both = np.concatenate([values, state])
        unknowns = np.concatenate([active, np.arange(len(values), len(both))])
        samples = self._integrate(both[:, None], trial)[:, 0]
        return DenseResponse(samples, len(unknowns), lambda: self._slopes(both, unknowns, trial))

    def modes(self, values: Floats, trial: Trial, active: Indices) -> ModelModes | None:
        """Of the equations linearised about their state of rest, with no input."""
        named = self._equations.parameters
        inputs, chosen = np.zeros(len(trial.loads)), self._chosen(trial.sensors)

        def call(function: Callable[..., Any], given: Floats, state: Floats) -> Floats:
            passed = (given[named.index(name)] for name in _arguments(function))
            return np.asarray(
                function(np.float64(0.0), state, inputs, *passed), dtype=float
            ).ravel()

        try:
            return small_motion_modes(
                lambda given, state: call(self._equations.rates, given, state),
                lambda given, state: call(self._equations.outputs, given, state)[chosen],
                values,
                active,
                len(self.state),
                np.array([sensor.order for sensor in trial.sensors]),
            )
        except (ArithmeticError, ValueError, np.linalg.LinAlgError):
            return None

    def _slopes(self, both: Floats, unknowns: Indices, trial: Trial) -> Floats:
        """A value near zero says nothing of its scale, so each step is judged by its effect."""
        steps = _RELATIVE_STEP * np.where(both[unknowns] == 0, 1.0, abs(both[unknowns]))
        slopes = np.full((len(trial.sensors), len(unknowns), trial.steps), np.nan)
        sizes = abs(trial.measured).max(axis=1, keepdims=True) + 1e-300
        pending = np.arange(len(unknowns))
        for _ in range(4):
            shifts = np.eye(len(both))[:, unknowns[pending]] * steps[pending]
            neighbours = np.hstack([both[:, None] + sign * shifts for sign in (1, -1)])
            readings = self._integrate(np.column_stack([both, neighbours]), trial)
            above, below = np.split(readings[:, 1:] - readings[:, :1], 2, axis=1)
            # At the edge of the equations' domain only one side exists.
            change = np.where(np.isnan(below), above, (above - below) / 2)
            change = np.where(np.isnan(above), -below, change)
            effects = (abs(change).max(axis=2) / sizes).max(axis=0)
            found = np.isfinite(effects)
            slopes[:, pending[found]] = change[:, found] / steps[pending[found], None]
            steps[pending] *= np.clip(_WANTED_CHANGE / (effects + 1e-300), 1e-6, 1e6)
            pending = pending[(effects < _LEAST_CHANGE) | (effects > _MOST_CHANGE)]
            if not len(pending):
                break
        return slopes

    def _integrate(self, both: Floats, trial: Trial) -> Floats:
        """From the parameters and state in each column; shape (sensors, columns, steps)."""
        rows = len(self.state)
        layout = np.array([both.shape[1], rows, len(trial.loads), self._outputs, len(self._passed)])
        rates, read = self._callbacks
        system = System(rates, read, rates, layout, np.arange(rows), self._outputs)
        readings = system.integrate(both[self._passed].T, both[-rows:], trial, self.accuracy)
        return readings[self._chosen(trial.sensors)]

    def _chosen(self, sensors: Sequence[Sensor]) -> list[int]:
        """The output that each sensor reads: the one that `at` gives, or else they are in order."""
        return [
            coordinate(s.at or number, self._outputs, f'Channel "{s.name}"', "model output")
            for number, s in enumerate(sensors, 1)
        ]


def _count_outputs(equations: Equations, context: ModelContext) -> int:
    """Run both functions once as plain Python, where a mistake can still be explained."""
    given = {**equations.defaults, **context.guess, **context.known}
    state, inputs = np.full(len(equations.state), 0.5), np.full(len(context.load_places), 0.5)
    state.flags.writeable = inputs.flags.writeable = False
    sizes = []
    for function in (equations.rates, equations.outputs):
        values = [np.float64(given.get(name, 1.0)) for name in _arguments(function)]
        with _user_errors(equations.path), np.errstate(all="ignore"):
            result = function(np.float64(0.5), state, inputs, *values)
            sizes.append(0 if result is None else np.asarray(result, dtype=float).size)
    name = equations.path.name
    if sizes[0] != len(state):
        raise RigError(f"In {name}, rates returns {sizes[0]} values, but STATE has {len(state)}.")
    if sizes[1] != len(context.sensors) and all(sensor.at is None for sensor in context.sensors):
        raise RigError(
            f"In {name}, outputs returns {sizes[1]} values for {len(context.sensors)} channels. "
            'Give each [[channel]] the number of its output with "at".'
        )
    return sizes[1]


@lru_cache(maxsize=16)
def _compile(equations: Equations) -> tuple[Any, Any]:
    own: list[Any] = [value for value in equations.namespace.values() if inspect.isfunction(value)]
    for function in {equations.rates, equations.outputs, *own}:
        if function.__globals__ is equations.namespace:
            register_jitable(error_model="numpy", boundscheck=True)(function)
    try:
        return (
            _adapted(equations.rates, 0, reads=False),
            _adapted(equations.outputs, len(_arguments(equations.rates)), reads=True),
        )
    except (NumbaError, UnsupportedBytecodeError) as error:
        raise RigError(
            f"numba cannot compile {equations.path.name}{_place_and_cause(error, equations)}. "
            "Use only arithmetic, math, numpy and functions defined in that file."
        ) from None


def _adapted(function: Callable[..., Any], first: int, reads: bool) -> Any:
    """A callback that applies a user's function to each column."""
    count = len(_arguments(function))

    def each_column(
        layout: Pointer, table: Pointer, inputs: Pointer, y: Pointer, f: Pointer
    ) -> None:
        columns, rows = layout[_COLUMNS], layout[_ROWS]
        coefficients = carray(table, (columns, layout[_COEFFICIENTS]))
        state, loads = carray(y, (rows, columns)), carray(inputs, 1 + layout[_INPUTS])[1:]
        out = carray(f, (rows + layout[_OUTPUTS], columns))
        out = out[rows:] if reads else out[:rows]
        for c in range(columns):
            values = to_fixed_tuple(coefficients[c, first:], count)
            passed = (inputs[0], state[:, c], loads) + values  # noqa: RUF005 (numba's way)
            try:
                result = np.asarray(function(*passed)).ravel()
                for row in range(len(out)):
                    out[row, c] = result[row] if len(result) == len(out) else np.nan
            except Exception:
                out[:, c] = np.nan

    # numba's cache is keyed by name. Constants are compiled in, so the name must depend on them.
    held = [v if isinstance(v, tuple) else (v,) for v in function.__globals__.values()]
    constants = [value for values in held for value in values if isinstance(value, _CONSTANTS)]
    digest = hashlib.sha256(pickle.dumps(constants)).hexdigest()[:8]
    each_column.__qualname__ = f"{function.__module__}_{digest}_{'read' if reads else 'rates'}"
    return callback(each_column)


def _place_and_cause(error: Exception, equations: Equations) -> str:
    """The little that a user needs of numba's long message."""
    message = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    line = re.search(rf'{re.escape(equations.path.name)}", line (\d+)', message)
    cause = re.findall(
        r"(?:Untyped global name|Unknown attribute|Use of unsupported)[^:\n]*", message
    )
    return (f", line {line[1]}" if line else "") + (f": {cause[-1].rstrip('.')}" if cause else "")
