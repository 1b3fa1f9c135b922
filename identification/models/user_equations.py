"""The rig's keys for a user's own equations, and the reading of their file."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from identification.errors import RigError
from identification.models.context import ModelContext
from identification.models.model import Model, ModelSettings

_LEADING = 3
"""The arguments before the parameters: t, state and inputs."""


class PythonSettings(ModelSettings):
    """`kind = "python"`."""

    file: str
    """Relative to the rig file."""

    def files(self) -> tuple[str, ...]:
        return (self.file,)

    def build(self, context: ModelContext) -> Model:
        if context.folder is None:
            raise RigError(
                f'This model runs the code in "{self.file}", which a stored rig may not do. '
                "If you trust that code, pass its rig file with --rig."
            )
        path = context.folder / self.file
        try:
            source = path.read_bytes()
        except OSError as error:
            raise RigError(f"Cannot read the model's file {path}: {error.strerror}.") from None

        from identification.models.nonlinear.user_model import UserModel  # Imports numba.

        return UserModel(_equations(path, source), context)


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
        return list(dict.fromkeys(arguments(self.rates) | arguments(self.outputs)))

    @property
    def defaults(self) -> dict[str, float]:
        """The values that the functions' own signatures give."""
        pairs = [*arguments(self.outputs).items(), *arguments(self.rates).items()]
        return {name: float(value) for name, value in pairs if isinstance(value, int | float)}


def arguments(function: Callable[..., Any]) -> dict[str, Any]:
    """The parameters that a user's function takes, in order, with their defaults."""
    taken = list(inspect.signature(function).parameters.values())
    return {argument.name: argument.default for argument in taken[_LEADING:]}


@contextmanager
def blaming(path: Path) -> Iterator[None]:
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
def _equations(path: Path, source: bytes) -> Equations:
    # Compiled code is known by its module's name, so each version of the file needs its own.
    name = f"equations_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    namespace = vars(sys.modules.setdefault(name, ModuleType(name)))
    namespace["__file__"] = str(path)
    with blaming(path):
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
