"""Records of structures with several modes under a known force, as a field test gives them."""

import numpy as np
from scipy import signal

from tests.daq.trigger.scene import Expected, Scene, Scenes
from tests.daq.trigger.signals import (
    Modes,
    blow,
    burst,
    lifetime,
    log_uniform,
    measured,
    mode,
    noisy,
    ramp,
    times,
)

SCENES = Scenes()


def freed(modes, at, end, *, early=0.5, late=3.0, push=0.0):
    """A window from within so many cycles of the force's end, for one time constant or more."""
    cycle = 1 / modes.hz[0]
    start = at - early * cycle, at + late * cycle
    return Expected(
        at, push + late * cycle, start, (min(at + modes.life, end - 2 * cycle), end + cycle / 2)
    )


@SCENES.add
def hammered_again_and_again(rng):
    modes = Modes.random(rng, rng.uniform(3, 8), log_uniform(rng, 0.003, 0.02))
    apart = max(modes.life * rng.uniform(0.7, 3), 15 / modes.hz[0])
    ats = 1 + apart * (np.arange(rng.integers(3, 9)) + 0.0)
    ats += rng.uniform(0, 0.2 * apart, len(ats))
    t = times(500, ats[-1] + apart)
    force = sum(rng.uniform(0.5, 1) * blow(t, at, 0.012) for at in ats)
    expected = [freed(modes, at, end) for at, end in zip(ats, [*ats[1:], t[-1]], strict=True)]
    return Scene(500, measured(rng, modes.respond(500, force, rng.integers(1, 3))), expected)


@SCENES.add
def cable_whose_pulse_returns(rng):
    numbers, hz = np.arange(1, rng.integers(6, 16)), rng.uniform(1, 3)
    pulled, sensor = rng.uniform(0.03, 0.2), rng.uniform(0.05, 0.45)
    shapes = np.sin(np.pi * numbers * pulled) * np.sin(np.pi * numbers * sensor)
    stiff = np.sqrt(1 + log_uniform(rng, 1e-5, 1e-3) * numbers**2)
    zetas = np.full(len(numbers), rng.uniform(0.001, 0.005))
    modes, t = Modes(hz * numbers * stiff, zetas, shapes[:, None]), times(200, 50)
    values = modes.respond(200, ramp(t, 1, 3) * (t < 6))
    return Scene(200, measured(rng, values), [Expected(6, 0.5 / hz, (6, 6 + 2 / hz), (25, 50))])


@SCENES.add
def shake_table_stops(rng):
    modes = Modes.random(rng, rng.uniform(2, 6), log_uniform(rng, 0.003, 0.02))
    at = rng.uniform(25, 40)
    t = times(200, at + rng.uniform(2, 5) * modes.life)
    tone = np.sin(2 * np.pi * modes.hz[0] * rng.uniform(0.3, 1.2) * t)
    force = (tone + rng.uniform(0, 0.5) * rng.standard_normal(len(t))) * ramp(t, 5, 1) * (t < at)
    values = modes.respond(200, force)
    return Scene(200, measured(rng, values, 0.001), [freed(modes, at, t[-1], late=5)])


@SCENES.add
def random_shaking_stops(rng):
    modes = Modes.random(rng, rng.uniform(2, 8), log_uniform(rng, 0.003, 0.02))
    at = rng.uniform(25, 40)
    t = times(200, at + rng.uniform(1.5, 5) * modes.life)
    force = signal.lfilter(*signal.butter(2, rng.uniform(0.2, 0.6)), rng.standard_normal(len(t)))
    values = modes.respond(200, force * (t > 5) * (t < at))
    return Scene(200, measured(rng, values, 0.001), [freed(modes, at, t[-1], late=5)])


@SCENES.add
def rocked_by_hand(rng):
    """Pushes in step with the structure, each of its own strength."""
    modes = Modes.random(rng, rng.uniform(0.8, 3), log_uniform(rng, 0.005, 0.06), most=2)
    cycle, pushes = 1 / modes.hz[0], rng.integers(3, 20)
    ats = 3 + cycle * (np.arange(pushes) + rng.normal(0, 0.03, pushes))
    at = ats[-1] + cycle / 2
    t = times(100, at + rng.uniform(2, 6) * modes.life)
    force = sum(rng.uniform(0.6, 1) * blow(t, start, cycle / 2) for start in ats)
    values = modes.respond(100, force, rng.choice([0, 2]))
    return Scene(100, measured(rng, values), [freed(modes, at, t[-1], push=at)])


@SCENES.add
def plucked_then_handled_then_plucked(rng):
    modes = Modes.random(rng, rng.uniform(3, 9), log_uniform(rng, 0.005, 0.02), most=2)
    handled = 2 + modes.life * rng.uniform(1.5, 3.5)
    again = handled + rng.uniform(3, 5)
    t = times(200, again + 3 * modes.life)
    values = modes.respond(200, sum(ramp(t, at - 1, 0.8) * (t < at) for at in (2, again)))
    fumbling = np.convolve(rng.standard_normal(len(t)), np.hanning(20) / 3, "same")
    fumbling *= rng.uniform(0.05, 0.2) * np.abs(values).max() * blow(t, handled, 1.5)
    expected = [freed(modes, 2, handled + 0.6), freed(modes, again, t[-1])]
    return Scene(200, measured(rng, values + fumbling[:, None], 0.002), expected)


@SCENES.add
def beside_a_loggers_other_columns(rng):
    """Angles that wander and jump, as an inertial unit works them out, and idle axes."""
    modes = Modes.random(rng, rng.uniform(2, 8), log_uniform(rng, 0.004, 0.02))
    at = rng.uniform(5, 30)
    t = times(120, at + rng.uniform(3, 10) * modes.life)
    values = measured(rng, modes.respond(120, ramp(t, at - 3, 2) * (t < at)))
    steps = rng.standard_normal((len(t), 3)) * (1 + 30 * (rng.random((len(t), 3)) < 0.002))
    wander = np.cumsum(steps + np.cumsum(rng.normal(0, 0.01, steps.shape), axis=0), axis=0)
    idle = rng.standard_normal((len(t), 2))
    return Scene(120, np.hstack([wander, values, idle]), [freed(modes, at, t[-1], late=1)])


@SCENES.add
def pendulum_lifted_and_let_go(rng):
    """An angle, tracked on video, of a swing that slows as it widens and that friction stops."""
    hz, at, cycles = rng.uniform(0.4, 1.5), rng.uniform(3, 8), rng.uniform(8, 60)
    t = times(30, at + cycles / hz * rng.uniform(0.5, 1.3))
    age = np.maximum(t - at, 0) * hz / cycles
    size = np.maximum(1 - age, 0) * np.exp(-rng.uniform(0, 2) * age)
    angle = 2 * np.pi * hz * np.cumsum((t >= at) * (1 - rng.uniform(0, 0.12) * size**2)) / 30
    trembling = np.convolve(rng.standard_normal(len(t)), np.hanning(9) / 200, "same") * (t < at)
    values = ramp(t, at - 2.5, 1.5) * size * np.cos(angle) + trembling
    end = min(at + cycles / hz, t[-1])
    want = Expected(
        at, 1 / hz, (at - 0.1 / hz, at + 1.5 / hz), (0.4 * at + 0.6 * end, end + 2 / hz)
    )
    return Scene(30, noisy(rng, values, log_uniform(rng, 0.001, 0.015)), [want])


@SCENES.add
def struck_with_dozens_of_modes(rng):
    hz = np.sort(rng.uniform(20, 900, rng.integers(15, 60)))
    shapes = rng.standard_normal((len(hz), rng.integers(1, 4)))
    modes = Modes(hz, log_uniform(rng, 0.002, 0.02) * rng.uniform(0.5, 2, len(hz)), shapes)
    at, t = rng.uniform(0.01, 1), times(4000, 4)
    values = modes.respond(4000, blow(t, at, 0.0015))
    life = lifetime(np.median(hz), np.median(modes.zeta))
    want = Expected(at, 0.005, (at, at + 3 / hz[0]), (at + 3 * life, 4))
    return Scene(4000, measured(rng, values, log_uniform(rng, 1e-4, 0.003)), [want])


@SCENES.add
def well_damped_and_pulled_several_times(rng):
    """A tree, a suspension or an isolator: a few cycles after each slow pull."""
    modes = Modes.random(rng, rng.uniform(0.3, 1.5), rng.uniform(0.06, 0.3), most=2)
    cycle = 1 / modes.hz[0]
    ats = cycle * np.cumsum(rng.uniform(25, 35, rng.integers(1, 4)))
    t = times(50, ats[-1] + 15 * cycle)
    force = sum(rng.uniform(0.6, 1) * ramp(t, at - 9 * cycle, 6 * cycle) * (t < at) for at in ats)
    force = force + rng.uniform(0, 0.02) * rng.standard_normal(len(t))
    values = modes.respond(50, force, rng.integers(3))
    ends = [*(ats[1:] - 7 * cycle), t[-1]]
    expected = [
        freed(modes, at, end, early=0.1, late=0.6) for at, end in zip(ats, ends, strict=True)
    ]
    return Scene(50, measured(rng, values), expected)


@SCENES.add
def footbridge_jumped_on_among_walkers(rng):
    modes = Modes.random(rng, rng.uniform(1.8, 4), rng.uniform(0.005, 0.02))
    at = rng.uniform(20, 40)
    t = times(200, at + 6 * modes.life)
    jump = modes.respond(200, blow(t, at, 0.1))
    ambient = modes.respond(200, signal.lfilter([1], [1, -0.8], rng.standard_normal(len(t))))
    ambient *= rng.uniform(0.02, 0.08) * jump[t > at + 0.2][:400].std() / ambient.std()
    return Scene(200, measured(rng, jump + ambient, 0.001), [freed(modes, at, t[-1])])


@SCENES.add
def beside_a_running_machine(rng):
    modes = Modes.random(rng, rng.uniform(3, 8), log_uniform(rng, 0.005, 0.03), most=2)
    at = rng.uniform(3, 10)
    t = times(500, at + rng.uniform(3, 8) * modes.life)
    values = measured(rng, modes.respond(500, ramp(t, at - 2, 1.5) * (t < at)))
    turns = 2 * np.pi * rng.uniform(30, 60) * t + np.cumsum(rng.normal(0, 0.005, len(t)))
    machine = log_uniform(rng, 0.1, 2) * (np.sin(turns) + 0.3 * np.sin(2 * turns))
    return Scene(500, values + machine[:, None], [freed(modes, at, t[-1])])


@SCENES.add
def only_gusts_of_wind(rng):
    modes, t = Modes.random(rng, rng.uniform(0.5, 3), log_uniform(rng, 0.003, 0.03)), times(50, 300)
    gusts = np.interp(t, np.linspace(0, 300, 20), np.exp(rng.normal(0, 0.4, 20)))
    force = gusts * signal.lfilter([1], [1, -rng.uniform(0, 0.95)], rng.standard_normal(len(t)))
    return Scene(50, measured(rng, modes.respond(50, force, rng.integers(3))), [])


@SCENES.add
def only_a_sweep(rng):
    modes, t = Modes.random(rng, rng.uniform(3, 8), log_uniform(rng, 0.01, 0.05)), times(500, 40)
    ends = [1, 1.5 * modes.hz[-1]][:: rng.choice([1, -1])]
    force = signal.chirp(t, ends[0], 40, ends[1], rng.choice(["linear", "logarithmic"]), phi=90)
    return Scene(500, measured(rng, modes.respond(500, force, rng.integers(3))), [])


@SCENES.add
def only_footfalls(rng):
    t, pace = times(200, 30), rng.uniform(0.45, 0.7)
    ats = np.arange(3, 27, pace) + rng.normal(0, 0.01, len(np.arange(3, 27, pace)))
    values = sum(
        rng.uniform(0.7, 1) * (blow(t, at, 0.3) - blow(t, at + 0.2, 0.3))[:, None]
        + burst(rng, t, at, 0.15)
        for at in ats
    )
    return Scene(200, measured(rng, values), [])


@SCENES.add
def only_a_machine_that_starts(rng):
    modes, t = Modes.random(rng, rng.uniform(3, 8), log_uniform(rng, 0.02, 0.05)), times(500, 30)
    speed = modes.hz[0] * rng.uniform(1.5, 5) * ramp(t, 3, rng.uniform(1, 6))
    force = speed**2 * np.sin(2 * np.pi * np.cumsum(speed) / 500)
    return Scene(500, measured(rng, modes.respond(500, force)), [])


@SCENES.add
def a_few_swings_of_a_wide_pendulum(rng):
    """The record holds nothing else, and the swing loses a fifth of its size or less."""
    hz, cycles = rng.uniform(0.2, 2), rng.uniform(4, 12)
    t = times(30 * hz, cycles / hz)
    size = np.exp(-rng.uniform(0.08, 0.22) * t / t[-1])
    angle = 2 * np.pi * (np.cumsum(1 - 0.1 * size**2) / 30 + rng.random())
    values = size * np.cos(angle) + 0.02 * size**3 * np.cos(3 * angle)
    want = Expected(0, 1 / hz, (0, 1 / hz), (t[-1] - 1 / hz, t[-1]))
    return Scene(30 * hz, noisy(rng, values, 0.003), [want])


@SCENES.add
def caught_after_a_few_swings(rng):
    hz, cycles, at = rng.uniform(0.5, 3), rng.uniform(6, 30), 3.0
    caught, zeta = at + cycles / hz, rng.uniform(0.2, 0.7) / (2 * np.pi * cycles)
    t = times(100, caught + 10 / hz)
    values = mode(t, at, hz, zeta) * (1 - ramp(t, caught, rng.uniform(0.05, 2) / hz))
    want = Expected(
        at, 0.01, (at, at + 0.5 / hz), (caught - max(4, cycles / 4) / hz, caught + 1 / hz)
    )
    return Scene(100, noisy(rng, values, 0.003), [want])


@SCENES.add
def hammered_now_hard_and_now_softly(rng):
    modes = Modes.random(rng, rng.uniform(3, 8), log_uniform(rng, 0.01, 0.02))
    ats = 1 + 3 * modes.life * np.arange(4)
    t = times(500, ats[-1] + 3 * modes.life)
    force = sum(size * blow(t, at, 0.012) for size, at in zip((1, 0.2) * 2, ats, strict=True))
    expected = [freed(modes, at, end) for at, end in zip(ats, [*ats[1:], t[-1]], strict=True)]
    return Scene(500, measured(rng, modes.respond(500, force, 1), 0.001), expected)


@SCENES.add
def rolling_on_soft_moorings(rng):
    """A ship surges and sways twice in the time that it takes to stop rolling."""
    roll, at = Modes.random(rng, 0.4, 0.006, most=1, channels=2), rng.uniform(6, 12)
    t = times(20, 200)
    rolling = measured(rng, roll.respond(20, ramp(t, at - 5, 3) * (t < at), 0), 0.001)
    drifting = measured(rng, mode(t, at, rng.uniform(0.011, 0.016), 0.03, np.pi / 2)[:, None])
    sway = drifting * [1, 0.5, 0.7] + 0.1 * rolling[:, :1]
    return Scene(20, np.hstack([sway, rolling]), [freed(roll, at, 200, late=1)])
