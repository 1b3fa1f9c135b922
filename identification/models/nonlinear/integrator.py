"""One compiled integrator for every nonlinear model: Dormand-Prince 5(4), with events.

A model supplies its equations as C callbacks, so that each side is compiled and cached once.
Every quantity has `columns`: the first is its value, and the others (derivatives, or neighbouring
solutions) go through the very same steps. That is what makes sensitivities accurate.
"""

import copy
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from threading import Lock
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable

from identification.arrays import Floats, Indices
from identification.models.model import Model
from identification.models.trial import Trial

_TOLERANCE = 1e-7
"""The error allowed in one step, as a part of the largest value so far."""
_HALF_STEP = 2.0**-5
"""The factor on the tolerance that halves the step."""
_FINEST_TOLERANCE = 1e-14

_Function = TypeVar("_Function", bound=Callable[..., Any])
Pointer = Any
_Workspace = tuple[Floats, Floats, Floats, Floats]
_FLOATS = types.CPointer(types.float64)
_CALLBACK = types.void(types.CPointer(types.intp), _FLOATS, _FLOATS, _FLOATS, _FLOATS)
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_COMPILING = Lock()
"""Code that two threads compiled at once would be freed under one of them."""

# Butcher's tableau. The last stage is taken at the step's result, and opens the next step.
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_MIXES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


def compiled(function: _Function) -> _Function:
    """A function to be built into the compiled ones that call it."""
    return cast("_Function", register_jitable(forceinline=True, **_OPTIONS)(function))


def callback(function: Callable[[Pointer, Pointer, Pointer, Pointer, Pointer], None]) -> Any:
    """Compile `function(layout, coefficients, inputs, state, out)` for a `System`.

    `inputs` are the time and then each load. `state` and `out` have shape (rows, columns).
    """
    return numba.cfunc(_CALLBACK, cache=True, **_OPTIONS)(function)


@dataclass(frozen=True, eq=False)
class LateCallback:
    """A `callback` that is compiled when it is first run, since that takes seconds."""

    function: Callable[[Pointer, Pointer, Pointer, Pointer, Pointer], None]

    @cached_property
    def _compiled(self) -> Any:
        return callback(self.function)

    @property
    def ctypes(self) -> Any:
        with _COMPILING:
            return self._compiled.ctypes


@dataclass(frozen=True, eq=False)
class System:
    """Equations to integrate. The rows of `out` are rates, margins, readings and scratch."""

    rates: Any
    """Writes the state's rates, and the margins: an event is one of those falling below zero."""
    read: Any
    """Writes the readings, with the rates already in `out`."""
    switch: Any
    """At the start and at each event, may change `layout` and `state`. Leaves `out` up to date."""
    layout: Indices
    """Whole numbers that only the callbacks read."""
    kinds: Indices
    """For each row of the state. Errors are judged against the largest value of the same kind."""
    readings: int
    margins: int = 0
    scratch: int = 0

    def integrate(
        self, coefficients: Floats, state: Floats, trial: Trial, tolerance: float
    ) -> Floats:
        """The readings on the trial's grid, shape (readings, columns, steps).

        They are NaN if the solution blows up, or is too stiff to follow.
        """
        rows, columns = state.shape
        readings = np.empty((self.readings, columns, trial.steps))
        slopes = np.zeros((7, (rows + self.margins + self.readings + self.scratch) * columns))
        finished = _march(
            (self.rates.ctypes, self.read.ctypes, self.switch.ctypes),
            self.layout.copy(),
            np.ascontiguousarray(coefficients).ravel(),
            state.flatten(),
            _polynomials(trial),
            self.kinds,
            self.margins,
            1 / trial.rate_hz,
            tolerance,
            (np.empty(1 + len(trial.loads)), np.empty(state.size), np.zeros(rows), slopes),
            readings,
        )
        if not finished:
            readings.fill(np.nan)
        return readings


class SteppedModel(Model):
    """A model that is integrated step by step. Its `accuracy` is the integrator's tolerance."""

    accuracy = _TOLERANCE

    @property
    def first_stage(self) -> str:
        return super().first_stage if _march.signatures else "compiling the equations"

    def refined(self) -> Self | None:
        if self.accuracy * _HALF_STEP < _FINEST_TOLERANCE:
            return None
        finer = copy.copy(self)
        finer.accuracy *= _HALF_STEP
        return finer

    def respond_to_each(self, values: Floats, states: Floats, trial: Trial) -> Iterator[Floats]:
        # Threads will do, since the integrator releases the interpreter's lock.
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            yield from pool.map(partial(self._samples_or_nan, trial), values, states)


def _polynomials(trial: Trial) -> Floats:
    """Of all the loads together, shape (steps, loads, terms)."""
    terms = max((load.polynomials.shape[1] for load in trial.loads), default=0)
    polynomials = np.zeros((trial.steps, len(trial.loads), terms))
    for index, load in enumerate(trial.loads):
        polynomials[:, index, : load.polynomials.shape[1]] = load.polynomials[: trial.steps]
    return polynomials


@compiled
def _set_inputs(inputs: Floats, loads: Floats, sample: int, part: float, interval: float) -> None:
    inputs[0] = (sample + part) * interval
    for load in range(loads.shape[1]):
        value = 0.0
        for power in range(loads.shape[2] - 1, -1, -1):
            value = value * part + loads[sample, load, power]
        inputs[1 + load] = value


@compiled
def _advance(ahead: Floats, state: Floats, slopes: Floats, stage: int, step_s: float) -> None:
    """The newest slope is added last, so that the rest need not wait for it."""
    newest = step_s * _MIXES[stage, stage - 1]
    for i in range(len(state)):
        earlier = 0.0
        for before in range(stage - 1):
            earlier += _MIXES[stage, before] * slopes[before, i]
        ahead[i] = state[i] + step_s * earlier + newest * slopes[stage - 1, i]


@compiled
def _stage(
    rates: Any,
    fixed: Any,
    loads: Floats,
    state: Floats,
    workspace: _Workspace,
    step: tuple[int, float, float, float],
    stage: Any,
) -> None:
    """`step` is the sample, the part of its interval done, the part to do, and the interval."""
    (inputs, ahead, _, slopes), (sample, done, part, interval) = workspace, step
    _advance(ahead, state, slopes, stage, part * interval)
    _set_inputs(inputs, loads, sample, done + _NODES[stage] * part, interval)
    rates(*fixed, ahead.ctypes, slopes[stage].ctypes)


@compiled
def _error(ahead: Floats, slopes: Floats, kinds: Indices, peaks: Floats, columns: int) -> float:
    """The step's largest error per second, relative to the peaks. Infinite if it has blown up."""
    worst = 0.0
    for row in range(len(kinds)):
        error = 0.0
        for stage in range(7):
            error += _ERROR[stage] * slopes[stage, row * columns]
        if not math.isfinite(error):
            return math.inf
        worst = max(worst, abs(error) / max(peaks[kinds[row]], abs(ahead[row * columns]), 1e-300))
    return worst


@compiled
def _first_event(slopes: Floats, stage: int, first: int, count: int, columns: int) -> float:
    """The part of the way to `stage` at which a margin reaches zero; above 1 if none does."""
    earliest = 2.0
    for row in range(first, first + count):
        before, after = max(slopes[0, row * columns], 0.0), slopes[stage, row * columns]
        if after < 0:
            earliest = min(earliest, before / (before - after))
    return earliest


@numba.njit(nogil=True, cache=True, **_OPTIONS)  # type: ignore[untyped-decorator]
def _march(  # noqa: C901
    callbacks: Any,
    layout: Indices,
    coefficients: Floats,
    state: Floats,
    loads: Floats,
    kinds: Indices,
    margins: int,
    interval: float,
    tolerance: float,
    workspace: _Workspace,
    readings: Floats,
) -> bool:
    """Steps are parts of a sample's interval and never cross its end, where loads may kink."""
    rates, read, switch = callbacks
    rows, (outputs, columns, samples) = len(kinds), readings.shape
    inputs, ahead, peaks, slopes = workspace
    fixed = (layout.ctypes, coefficients.ctypes, inputs.ctypes)
    shortest, allowance = math.sqrt(tolerance) / 10, 6 * tolerance**-0.2
    wanted, attempts = 1.0, 0
    for sample in range(samples):
        _set_inputs(inputs, loads, sample, 0.0, interval)
        rates(*fixed, state.ctypes, slopes.ctypes)
        if sample == 0 or _first_event(slopes, 0, rows, margins, columns) <= 1:
            switch(*fixed, state.ctypes, slopes.ctypes)
        read(*fixed, state.ctypes, slopes.ctypes)
        for output in range(outputs):
            for column in range(columns):
                place = (rows + margins + output) * columns + column
                readings[output, column, sample] = slopes[0, place]

        done, to_event = 0.0 if sample < samples - 1 else 1.0, 1.0
        while done < 1 - 1e-14:
            attempts += 1
            if attempts > allowance * (sample + 50):
                return False
            step = min((1 - done) / math.ceil((1 - done) / wanted), to_event)
            # Written out, each stage is compiled with its own constants.
            shared = (rates, fixed, loads, state, workspace, (sample, done, step, interval))
            _stage(*shared, np.intp(1))
            _stage(*shared, np.intp(2))
            _stage(*shared, np.intp(3))
            _stage(*shared, np.intp(4))
            _stage(*shared, np.intp(5))
            _stage(*shared, np.intp(6))
            excess = _error(ahead, slopes, kinds, peaks, columns) * step * interval / tolerance
            if excess > 0.9 or (excess < 0.1 and wanted < 1):
                fitting = step * max(0.9 * max(excess, 1e-30) ** -0.2, 0.2)
                wanted = max(min(fitting, 5 * wanted, 1.0), shortest)
            if excess == math.inf and step <= shortest:
                return False
            if excess > 1 and step > shortest:
                continue
            event = _first_event(slopes, 6, rows, margins, columns)
            if (1 - event) * step > shortest:
                to_event = max(event, 0.1) * step + shortest / 2
                continue

            done, to_event = done + step, 1.0
            for i in range(len(state)):
                state[i] = ahead[i]
            for i in range((rows + margins) * columns):
                slopes[0, i] = slopes[6, i]
            for row in range(rows):
                peaks[kinds[row]] = max(peaks[kinds[row]], abs(state[row * columns]))
            if event <= 1:
                switch(*fixed, state.ctypes, slopes.ctypes)
    return True
