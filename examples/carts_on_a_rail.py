"""Three carts in a chain, each rubbing on the rail, as a `kind = "python"` model.

A shear building's friction acts between its floors. Here it acts between each cart and the ground.
"""

import math

STATE = {"x1": "m", "x2": "m", "x3": "m", "v1": "m/s", "v2": "m/s", "v3": "m/s"}
UNITS = {
    f"{name}{cart}": unit
    for name, unit in (("m", "kg"), ("k", "N/m"), ("c", "N s/m"), ("f", "N"))
    for cart in (1, 2, 3)
}
SLIP_SPEED = 1e-3  # m/s. A sharp sign(v) would chatter once a cart has stopped.


def resistance(speed, viscous, friction):
    return viscous * speed + friction * math.tanh(speed / SLIP_SPEED)


def rates(t, state, inputs, m1, m2, m3, k1, k2, k3, c1, c2, c3, f1, f2, f3):
    x1, x2, x3, v1, v2, v3 = state
    tension1, tension2, tension3 = k1 * x1, k2 * (x2 - x1), k3 * (x3 - x2)
    return (
        v1,
        v2,
        v3,
        (tension2 - tension1 - resistance(v1, c1, f1)) / m1,
        (tension3 - tension2 - resistance(v2, c2, f2)) / m2,
        (-tension3 - resistance(v3, c3, f3)) / m3,
    )


def outputs(t, state, inputs):
    return state[:3]
