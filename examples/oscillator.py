"""A damped oscillator, as a `kind = "python"` model: x'' + 2 ζ ω x' + ω² x = 0."""

STATE = {"x": "m", "v": "m/s"}
UNITS = {"omega": "rad/s"}


def rates(t, state, inputs, omega, zeta):
    x, v = state
    return v, -2 * zeta * omega * v - omega**2 * x


def outputs(t, state, inputs):
    return state[0]
