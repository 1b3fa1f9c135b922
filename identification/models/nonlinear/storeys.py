"""The compiled equations of a shear frame, in storey drifts d, with their derivatives.

Storey i carries the shear

    k d + cubic d³ + drag d'|d'| + friction sign(d') + kh z + Σ_j dashpots[j] d'_j,
    z' = d' (1 − |z / dy|ⁿ (sign(d' z) + η) / 2).

Friction is Coulomb's, unsmoothed: a storey that comes to rest sticks until holding it would take
more than its friction. The state is d, d' and, with hysteresis, z. In every array the last axis
is a value followed by its derivatives.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import carray
from numba.extending import register_jitable

from identification.arrays import Floats
from identification.models.nonlinear.integrator import LateCallback, Pointer, System, compiled

# The coefficients have shape (rows, storeys, columns). After these rows come a dashpot row for
# each storey, and for each load the shear that a unit of it applies.
MASS, SPRING, CUBIC, DRAG, FRICTION, KH, DY, ETA, EXPONENT, SINE, SINE_RATE, SINE_PHASE = range(12)
DASHPOTS = 12
KERNELS = {"cubic": CUBIC, "drag": DRAG, "friction": FRICTION, "bouc-wen": KH}
"""The first row of each force law's coefficients."""

# The layout holds these sizes, then each storey's motion, then the sensors' floors and orders.
_COLUMNS, _STOREYS, _ROWS, _MARGINS, _LOADS, _SENSORS, _HAS_SINE, _MOTIONS = range(8)
# Where a law depends on sign(d'), the storey is stuck or moves in the direction ±1, and that
# changes only at events. So no step has to cross a jump or a kink.
_STUCK, _UNWATCHED = 0, 2


def frame_system(
    watched: Sequence[bool],
    state: Floats,
    loads: int,
    floors: Sequence[int],
    orders: Sequence[int],
    has_sine: bool,
) -> System:
    """For a frame that starts from `state`, with friction or hysteresis in the `watched` storeys.

    Each sensor has a floor, from 0, and an order of time derivative.
    """
    storeys, (rows, columns) = len(watched), state.shape
    rates = state[storeys : 2 * storeys, 0].tolist()
    motions = [
        (-1 if rate < 0 else 1) if flag else _UNWATCHED
        for flag, rate in zip(watched, rates, strict=True)
    ]
    margins = storeys if any(watched) else 0
    sizes = (columns, storeys, rows, margins, loads, len(floors), has_sine)
    layout = np.array([*sizes, *motions, *floors, *orders], dtype=np.intp)
    kinds = np.arange(rows) // storeys
    return System(*_CALLBACKS, layout, kinds, len(floors), margins, scratch=2 * storeys + 1)


@compiled
def _shape(layout: Pointer) -> tuple[int, int]:
    return layout[_STOREYS], layout[_COLUMNS]


@compiled
def _arrays(
    layout: Pointer, coefficients: Pointer, state: Pointer, out: Pointer, shape: tuple[int, int]
) -> tuple[Floats, Floats, Floats, int]:
    """The pointers as arrays, and the row of `out` from which the storeys' shears are kept."""
    (storeys, columns), rows = shape, layout[_ROWS]
    shears = rows + layout[_MARGINS] + layout[_SENSORS]
    return (
        carray(coefficients, (DASHPOTS + storeys + layout[_LOADS], storeys, columns)),
        carray(state, (rows, columns)),
        carray(out, (shears + 2 * storeys + 1, columns)),
        shears,
    )


@compiled
def _unbalanced_shear(
    layout: Pointer, table: Floats, inputs: Pointer, state: Floats, i: int, shear: Floats
) -> None:
    """What the loads apply to storey i, less what its springs, dampers and friction carry."""
    storeys, columns = table.shape[1:]
    motion = layout[_MOTIONS + i]
    sliding = 0.0 if motion == _UNWATCHED else float(motion)
    drift, rate = state[i, 0], state[storeys + i, 0]
    cube, square = drift**3, rate * abs(rate)
    stiffness = table[SPRING, i, 0] + 3 * table[CUBIC, i, 0] * drift**2
    viscosity = 2 * table[DRAG, i, 0] * abs(rate)
    for c in range(columns):
        shear[c] = -(
            table[SPRING, i, c] * drift
            + table[CUBIC, i, c] * cube
            + table[DRAG, i, c] * square
            + table[FRICTION, i, c] * sliding
        )
    for c in range(1, columns):
        shear[c] -= stiffness * state[i, c] + viscosity * state[storeys + i, c]
    for j in range(storeys):
        _subtract_product(shear, table[DASHPOTS + j, i], state[storeys + j])
    if len(state) > 2 * storeys:
        _subtract_product(shear, table[KH, i], state[2 * storeys + i])
    for load in range(layout[_LOADS]):
        value = inputs[1 + load]
        for c in range(columns):
            shear[c] += table[DASHPOTS + storeys + load, i, c] * value
    if layout[_HAS_SINE]:
        time = inputs[0]
        angle = table[SINE_RATE, i, 0] * time + table[SINE_PHASE, i, 0]
        sine, slope = math.sin(angle), table[SINE, i, 0] * math.cos(angle)
        shear[0] += table[SINE, i, 0] * sine
        for c in range(1, columns):
            shift = table[SINE_RATE, i, c] * time + table[SINE_PHASE, i, c]
            shear[c] += table[SINE, i, c] * sine + slope * shift


@compiled
def _subtract_product(total: Floats, left: Floats, right: Floats) -> None:
    first, second = left[0], right[0]
    total[0] -= first * second
    for c in range(1, len(total)):
        total[c] -= left[c] * second + first * right[c]


@compiled
def _hysteresis(table: Floats, i: int, motion: int, rate: Floats, z: Floats, out: Floats) -> None:
    """z' of storey i."""
    dy, exponent = table[DY, i, 0], table[EXPONENT, i, 0]
    reach = abs(z[0]) / dy
    # A whole power is several times quicker.
    power = reach ** int(exponent) if exponent == int(exponent) else reach**exponent
    loss = power * (motion * math.copysign(1.0, z[0]) + table[ETA, i, 0]) / 2
    out[0] = rate[0] * (1 - loss)
    if len(out) > 1:
        by_z = exponent * loss / z[0] if reach > 0 else 0.0
        by_exponent = loss * math.log(reach) if reach > 0 else 0.0
        by_dy, by_eta, speed = -exponent * loss / dy, power / 2, rate[0]
        for c in range(1, len(out)):
            change = by_z * z[c] + by_dy * table[DY, i, c] + by_eta * table[ETA, i, c]
            out[c] = rate[c] * (1 - loss) - speed * (change + by_exponent * table[EXPONENT, i, c])


@compiled
def _accelerate(layout: Pointer, table: Floats, out: Floats, shears: int) -> None:
    """Each d'', from the unbalanced shears. Floors joined by stuck storeys move as one body."""
    storeys, columns = table.shape[1:]
    top = storeys
    for bottom in range(storeys - 1, -1, -1):
        body = out[storeys + bottom]
        if layout[_MOTIONS + bottom] == _STUCK:
            for c in range(columns):
                body[c] = 0.0
            continue
        for c in range(columns):
            body[c] = out[shears + bottom, c] - out[shears + top, c]
        mass = 0.0
        for floor in range(bottom, top):
            mass += table[MASS, floor, 0]
        mobility = 1 / mass
        acceleration = body[0] * mobility
        for floor in range(bottom, top):
            for c in range(1, columns):
                body[c] -= acceleration * table[MASS, floor, c]
        for c in range(columns):
            body[c] *= mobility
        if top < storeys:
            for c in range(columns):
                out[storeys + top, c] -= body[c]
        top = bottom


@compiled
def _margins(layout: Pointer, table: Floats, state: Floats, out: Floats, shears: int) -> None:
    """How far each storey is from stopping or slipping. A stuck one's shear is its friction."""
    storeys, rows = table.shape[1], len(state)
    acceleration, inertia = 0.0, 0.0
    for i in range(storeys):
        acceleration += out[storeys + i, 0]
    for i in range(storeys - 1, -1, -1):
        inertia += table[MASS, i, 0] * acceleration
        acceleration -= out[storeys + i, 0]
        motion = layout[_MOTIONS + i]
        if motion == _STUCK:
            out[shears + i, 0] -= inertia
            out[rows + i, 0] = table[FRICTION, i, 0] - abs(out[shears + i, 0])
        else:
            out[rows + i, 0] = 1.0 if motion == _UNWATCHED else motion * state[storeys + i, 0]


@compiled
def _evaluate(
    layout: Pointer,
    coefficients: Pointer,
    inputs: Pointer,
    y: Pointer,
    f: Pointer,
    shape: tuple[int, int],
) -> None:
    table, state, out, shears = _arrays(layout, coefficients, y, f, shape)
    storeys, columns = shape
    for i in range(storeys):
        for c in range(columns):
            out[i, c] = state[storeys + i, c]
        _unbalanced_shear(layout, table, inputs, state, i, out[shears + i])
        if len(state) > 2 * storeys and table[DY, i, 0] > 0:
            z = 2 * storeys + i
            _hysteresis(table, i, layout[_MOTIONS + i], state[storeys + i], state[z], out[z])
    _accelerate(layout, table, out, shears)
    if layout[_MARGINS]:
        _margins(layout, table, state, out, shears)


def _rates(layout: Pointer, coefficients: Pointer, inputs: Pointer, y: Pointer, f: Pointer) -> None:
    # Where a size is a constant, its loops compile away.
    shape = _shape(layout)
    one: Any = np.intp(1)
    if shape == (one, one):
        _evaluate(layout, coefficients, inputs, y, f, (one, one))
    elif shape[1] == one:
        _evaluate(layout, coefficients, inputs, y, f, (shape[0], one))
    else:
        _evaluate(layout, coefficients, inputs, y, f, shape)


def _read(layout: Pointer, coefficients: Pointer, inputs: Pointer, y: Pointer, f: Pointer) -> None:
    table, state, out, shears = _arrays(layout, coefficients, y, f, _shape(layout))
    storeys, columns = table.shape[1:]
    for sensor in range(layout[_SENSORS]):
        entry = _MOTIONS + storeys + sensor
        floor, order = layout[entry], layout[entry + layout[_SENSORS]]
        for c in range(columns):
            total = 0.0
            for i in range(floor + 1):
                total += out[(order - 1) * storeys + i, c] if order else state[i, c]
            out[shears - layout[_SENSORS] + sensor, c] = total


@register_jitable(error_model="numpy")  # type: ignore[untyped-decorator]
def _slip(layout: Pointer, coefficients: Pointer, inputs: Pointer, y: Pointer, f: Pointer) -> None:
    """Let go of the storeys that friction cannot hold, the most overloaded first."""
    table, state, out, shears = _arrays(layout, coefficients, y, f, _shape(layout))
    while True:
        _evaluate(layout, coefficients, inputs, y, f, _shape(layout))
        worst, least = -1, 1e-300  # Where there is no friction, a margin of zero is enough.
        for i in range(table.shape[1]):
            if layout[_MOTIONS + i] == _STUCK and out[len(state) + i, 0] < least:
                worst, least = i, out[len(state) + i, 0]
        if worst < 0:
            return
        layout[_MOTIONS + worst] = 1 if out[shears + worst, 0] > 0 else -1


def _switch(
    layout: Pointer, coefficients: Pointer, inputs: Pointer, y: Pointer, f: Pointer
) -> None:
    """Stop the storeys that have come to rest, and see which of all must slide."""
    table, state, out, _ = _arrays(layout, coefficients, y, f, _shape(layout))
    storeys, columns = table.shape[1:]
    before = out[len(out) - storeys :, 0]
    for i in range(layout[_MARGINS]):
        motion = layout[_MOTIONS + i]
        if abs(motion) != 1 or motion * state[storeys + i, 0] > 0:
            continue
        for j in range(storeys):
            before[j] = out[storeys + j, 0]
        layout[_MOTIONS + i] = _STUCK
        _slip(layout, coefficients, inputs, y, f)
        # The solution stopped a moment ago, and each neighbouring one at a time of its own.
        # Until then they had the old accelerations, and from then on the new.
        for c in range(columns if before[i] else 0):
            delay = -state[storeys + i, c] / before[i]
            for j in range(storeys):
                state[storeys + j, c] += (before[j] - out[storeys + j, 0]) * delay
        if layout[_MOTIONS + i] == _STUCK:
            state[storeys + i, 0] = 0.0
    _slip(layout, coefficients, inputs, y, f)


_CALLBACKS = (LateCallback(_rates), LateCallback(_read), LateCallback(_switch))
