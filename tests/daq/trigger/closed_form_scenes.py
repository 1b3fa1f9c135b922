"""Hard records that are written down in closed form."""

from dataclasses import replace

import numpy as np

from daq.channel import Channel
from tests.daq.trigger.scene import Expected, Scene, Scenes
from tests.daq.trigger.signals import (
    burst,
    driven,
    frame,
    lifetime,
    mode,
    noisy,
    pulled,
    ramp,
    times,
)

SCENES = Scenes()


def one(at, hz, zeta, end, *, within=0.005, snap=0.0, cycles=0.5):
    """A window from soon after the snap to between 2 and 9 time constants, or to the `end`."""
    life = lifetime(hz, zeta)
    stop = min(at + 2 * life, end - 0.5 / hz), min(at + 9 * life + 2 / hz, end)
    return Expected(at, within, (at + snap / 2 - within, at + snap + cycles / hz), stop)


@SCENES.add
def any_rate_frequency_and_damping(rng):
    hz = np.exp(rng.uniform(np.log(0.3), np.log(2000)))
    rate = hz * np.exp(rng.uniform(np.log(6), np.log(400)))
    zeta = np.exp(rng.uniform(np.log(0.001), np.log(0.15)))
    at = rng.uniform(3, 30) / hz
    end = at + min(6 * lifetime(hz, zeta), 200 / hz, max(50, 18 / hz))
    t = times(rate, end)
    values = noisy(rng, mode(t, at, hz, zeta), 0.01) + 9.81
    return Scene(rate, values, [one(at, hz, zeta, end, within=0.02 / hz)])


@SCENES.add
def snap_offsets_and_hum(rng):
    t, at, hz = times(1000, 12), rng.uniform(1, 3), rng.uniform(1.5, 8)
    values = frame(t, at, hz, 0.01) + 3 * burst(rng, t, at, 0.15, 3) + [0.3, -9.81, 2]
    values += rng.uniform(0.01, 0.15) * np.sin(2 * np.pi * 50 * t)[:, None]
    return Scene(1000, noisy(rng, values, 0.01), [one(at, hz, 0.01, 12, snap=0.15)])


@SCENES.add
def string_that_rings(rng):
    t, at, hz = times(2000, 12), rng.uniform(1, 3), rng.uniform(1, 5)
    life = rng.uniform(0.01, 0.05)
    string = 8 * mode(t, at, 180, lifetime(180, 1) / life, np.pi / 2)
    values = frame(t, at, hz, 0.01) + string[:, None]
    return Scene(2000, noisy(rng, values, 0.01), [one(at, hz, 0.01, 12, snap=6 * life)])


@SCENES.add
def bump_while_pulling(rng):
    t, at, hz = times(1000, 14), 4.0, rng.uniform(2, 6)
    bump = at - rng.uniform(0.3, 2.5)
    values = frame(t, at, hz, 0.01) + 2 * burst(rng, t, at, 0.1, 3)
    values += rng.uniform(0, 0.2) * frame(t, bump, hz, 0.01)
    values += rng.uniform(0.2, 1) * mode(t, bump, rng.uniform(15, 60), 0.1, np.pi / 2)[:, None]
    return Scene(1000, noisy(rng, values, 0.005), [one(at, hz, 0.01, 14, snap=0.1)])


@SCENES.add
def spikes_before_and_during(rng):
    t, at, hz = times(500, 12), 2.0, rng.uniform(2, 6)
    values = noisy(rng, frame(t, at, hz, 0.005), 0.01)
    values[rng.integers(100, 990), 0] += 30
    values[rng.integers(1100, 4000)] -= 10
    return Scene(500, values, [one(at, hz, 0.005, 12)])


@SCENES.add
def glitch_of_a_few_samples(rng):
    t, at, hz = times(500, 12), 2.0, rng.uniform(2, 6)
    values = noisy(rng, frame(t, at, hz, 0.005), 0.01)
    row = rng.integers(2000, 3000)
    values[row : row + 3] += 3
    return Scene(500, values, [one(at, hz, 0.005, 12)])


@SCENES.add
def hammer_at_the_first_samples(rng):
    t, at, hz = times(1650, 2.5), 0.007, rng.uniform(8, 25)
    pulse = 10 * np.sin(np.pi * np.clip((t - at) / 0.004, 0, 1))
    values = mode(t, at, hz, 0.015, np.pi / 2) + pulse + mode(t, at, 14 * hz, 0.05, np.pi / 2)
    return Scene(1650, noisy(rng, values, 0.003), [one(at, hz, 0.015, 2.5, snap=0.004, cycles=1.5)])


@SCENES.add
def soft_push(rng):
    t, at, hz = times(1000, 12), 2.0, rng.uniform(1, 5)
    lasting = rng.uniform(0.1, 0.5) / hz
    force = np.sin(np.pi * np.clip((t - at) / lasting, 0, 1))
    moved = np.convolve(force, mode(t, 0, hz, 0.02, -np.pi / 2))[: len(t)]
    values = moved if rng.random() < 0.5 else np.gradient(np.gradient(moved))
    values /= np.abs(values[t > at + lasting]).max()
    want = one(at, hz, 0.02, 12, within=lasting / 2, snap=lasting)
    want = replace(want, start=(at + 0.7 * lasting, want.start[1]))
    return Scene(1000, noisy(rng, values, 0.003), [want])


@SCENES.add
def double_strike(rng):
    t, at, hz = times(2000, 5), 0.5, rng.uniform(8, 25)
    again = at + rng.uniform(0.5, 2) / hz
    values = sum(
        size * (mode(t, when, hz, 0.015, np.pi / 2) + 6 * burst(rng, t, when, 0.015)[:, 0])
        for when, size in ((at, 1), (again, 0.5))
    )
    stop = one(at, hz, 0.015, 5).stop
    want = Expected(at, 0.005, (again + 0.007, again + 1 / hz), stop)
    return Scene(2000, noisy(rng, values, 0.003), [want])


@SCENES.add
def noise_free_from_the_first_sample(rng):
    t, hz = times(1000, 10), rng.uniform(1, 8)
    zeta = np.exp(rng.uniform(np.log(0.001), np.log(0.05)))
    return Scene(1000, frame(t, 0, hz, zeta), [one(0, hz, zeta, 10, cycles=0.05)])


@SCENES.add
def already_ringing(rng):
    t, hz = times(200, 10), rng.uniform(1, 8)
    zeta = np.exp(rng.uniform(np.log(0.002), np.log(0.03)))
    values = frame(t, -rng.uniform(0, 1) / hz, hz, zeta)[:, rng.integers(3) :]
    return Scene(200, noisy(rng, values, 0.02), [one(0, hz, zeta, 10, cycles=0.25)])


@SCENES.add
def coarse_quantisation(rng):
    t, at, hz = times(200, 30), rng.uniform(2, 5), rng.uniform(2, 6)
    values = np.round(noisy(rng, rng.uniform(8, 30) * mode(t, at, hz, 0.02), rng.uniform(0, 0.2)))
    return Scene(200, values + 512, [one(at, hz, 0.02, 30)])


@SCENES.add
def beating_modes(rng):
    t, at, hz = times(200, 40), 2.0, rng.uniform(2, 5)
    values = mode(t, at, hz, 0.005) + mode(t, at, hz * rng.uniform(1.02, 1.15), 0.005)
    return Scene(200, noisy(rng, values, 0.01), [one(at, hz, 0.005, 40)])


@SCENES.add
def low_signal_to_noise(rng):
    t, at, hz = times(1000, 20), rng.uniform(2, 6), rng.uniform(2, 8)
    values = noisy(rng, mode(t, at, hz, 0.01), 0.5)
    return Scene(1000, values, [one(at, hz, 0.01, 20, within=0.3 / hz, cycles=1)])


@SCENES.add
def several_releases(rng):
    t, hz = times(500, 45), rng.uniform(2, 6)
    ats = np.array([2, 17, 31]) + rng.uniform(0, 1, 3)
    values = sum(
        rng.uniform(0.3, 1) * (frame(t, at, hz, 0.025) + 2 * burst(rng, t, at, 0.1, 3))
        for at in ats
    )
    ends = [*ats[1:], 45]
    expected = [one(at, hz, 0.025, end, snap=0.1) for at, end in zip(ats, ends, strict=True)]
    return Scene(500, noisy(rng, values, 0.003), expected)


@SCENES.add
def release_before_the_last_has_died(rng):
    t, hz = times(500, 20), rng.uniform(2, 6)
    ats = np.array([1, 7, 13]) + rng.uniform(0, 1, 3)
    snap = rng.choice([0, 0.1])
    values = sum(frame(t, at, hz, 0.008) + 20 * snap * burst(rng, t, at, 0.1, 3) for at in ats)
    ends = [*ats[1:], 20]
    expected = [one(at, hz, 0.008, end, snap=snap) for at, end in zip(ats, ends, strict=True)]
    return Scene(500, noisy(rng, values, 0.005), expected)


@SCENES.add
def stopped_by_hand(rng):
    t, at, hz, touch = times(200, 20), 2.0, rng.uniform(2, 6), rng.uniform(6, 8)
    values = frame(t, at, hz, 0.005) * (1 - rng.uniform(0.6, 1) * ramp(t, touch, 0.5))[:, None]
    want = Expected(at, 0.005, (at, at + 0.1), (touch - 1, touch + 0.5))
    return Scene(200, noisy(rng, values, 0.005), [want])


@SCENES.add
def picked_up_afterwards(rng):
    t, at, hz, touch = times(100, 15), 2.0, rng.uniform(4, 9), rng.uniform(5, 8)
    shaking = np.convolve(rng.standard_normal(len(t)), np.hanning(20), "same")
    values = mode(t, at, hz, 0.01) + shaking * ramp(t, touch, 0.3)
    want = Expected(at, 0.005, (at, at + 0.1), (touch - 1, touch + 0.3))
    return Scene(100, noisy(rng, values, 0.01), [want])


@SCENES.add
def useless_channels_and_mixed_units(rng):
    t, at, hz = times(500, 12), 2.0, rng.uniform(2, 6)
    good = noisy(rng, frame(t, at, hz, 0.01), 0.01)[:, 1:] * [1e-6, 1e4]
    wander = np.cumsum(rng.standard_normal(len(t)))
    hum = 50 * np.sin(2 * np.pi * 60 * t)
    others = [0 * t, 0 * t + 9.81, 1e6 * rng.standard_normal(len(t)), t, wander, hum]
    return Scene(500, np.column_stack([good, *others]), [one(at, hz, 0.01, 12)])


@SCENES.add
def slow_beside_a_flickering_channel(rng):
    t, at, hz = times(2000, 40), 5.0, rng.uniform(0.4, 1.5)
    stairs = np.round(noisy(rng, 40 * mode(t, at, hz, 0.03), 0.1))
    flicker = np.round(np.convolve(noisy(rng, 0 * t, 0.08), np.ones(4), "same"))
    return Scene(2000, np.column_stack([stairs, flicker]), [one(at, hz, 0.03, 40)])


@SCENES.add
def struck_beam(rng):
    t, at, hz = times(5000, 12), 1.0, rng.uniform(3, 12)
    ratios, sizes = (1, 6.27, 17.55, 34.4), (rng.uniform(0.15, 1), 1, 1, 0.7)
    zetas = 0.01, *rng.uniform(0.002, 0.01, 3)
    parts = zip(ratios, sizes, zetas, strict=True)
    values = sum(size * mode(t, at, hz * r, zeta, np.pi / 2) for r, size, zeta in parts)
    return Scene(5000, noisy(rng, values, 0.002), [one(at, hz, 0.01, 12, cycles=2)])


@SCENES.add
def hum_below_the_mode(rng):
    t, at, hz = times(5000, 10), 2.0, rng.uniform(90, 400)
    values = mode(t, at, hz, 0.005) + rng.uniform(0.02, 0.3) * np.sin(2 * np.pi * 50 * t)
    return Scene(5000, noisy(rng, values, 0.005), [one(at, hz, 0.005, 10, cycles=1)])


@SCENES.add
def handled_before(rng):
    t, at, hz = times(100, 25), 12.0, rng.uniform(2, 9)
    shaking = np.convolve(rng.standard_normal(len(t)), np.hanning(rng.integers(5, 30)), "same")
    values = mode(t, at, hz, 0.015) + shaking * (1 - ramp(t, rng.uniform(2, 9), 1))
    return Scene(100, noisy(rng, values, 0.01), [one(at, hz, 0.015, 25)])


@SCENES.add
def single_shot_of_a_scope(rng):
    t, at, hz = times(1e6, 0.12), rng.uniform(0.0002, 0.005), rng.uniform(200, 2000)
    values = np.round(noisy(rng, 100 * mode(t, at, hz, 0.01, np.pi / 2), 2))
    return Scene(1e6, values, [one(at, hz, 0.01, 0.12, within=0.35 / hz)])


@SCENES.add
def short_record(rng):
    hz = rng.uniform(1, 10)
    at, end = 1 / hz, rng.uniform(5, 8) / hz
    values = noisy(rng, mode(times(100, end), at, hz, 0.03), 0.01)
    return Scene(100, values, [one(at, hz, 0.03, end)])


@SCENES.add
def heavy_damping(rng):
    t, at, hz, zeta = times(500, 12), 2.0, rng.uniform(1, 10), rng.uniform(0.08, 0.15)
    values = noisy(rng, frame(t, at, hz, zeta), 0.005)
    return Scene(500, values, [one(at, hz, zeta, 12, cycles=0.15)])


@SCENES.add
def displacement_with_a_hold(rng):
    t, at, hz = times(1000, 16), 6.0, rng.uniform(1.5, 8)
    values = pulled(t, at, hz, 0.015, rng.uniform(0.5, 2), rng.uniform(0.2, 3))
    return Scene(1000, noisy(rng, np.outer(values, [0.5, 1]), 0.005), [one(at, hz, 0.015, 16)])


@SCENES.add
def displacement_pulled_again_while_ringing(rng):
    t, hz = times(200, 24), rng.uniform(2, 5)
    values = pulled(t, 4, hz, 0.012, 1.5, 1) + pulled(t, 15, hz, 0.012, 1.5, 1)
    first = Expected(4, 0.01, (3.99, 4.2), (10, 12.8))
    return Scene(200, noisy(rng, values, 0.003), [first, one(15, hz, 0.012, 24, within=0.02)])


@SCENES.add
def pull_seen_as_tilt(rng):
    t, at, hz = times(100, 20), 6.0, rng.uniform(0.8, 4)
    tilt = rng.uniform(0.1, 0.6) * ramp(t, 2, 2) * (t < at)
    values = tilt + mode(t, at, hz, 0.02, np.pi)
    return Scene(100, noisy(rng, values, 0.01), [one(at, hz, 0.02, 20)])


@SCENES.add
def drifting_offset(rng):
    t, at, hz = times(500, 20), 3.0, rng.uniform(2, 6)
    values = mode(t, at, hz, 0.01) + rng.uniform(-0.1, 0.1) * t + 0.5 * np.exp(-t / 3)
    return Scene(500, noisy(rng, values, 0.01), [one(at, hz, 0.01, 20)])


@SCENES.add
def clipped_at_first(rng):
    t, at, hz = times(1000, 15), 1.0, rng.uniform(3, 6)
    size = rng.uniform(1.2, 3)
    values = np.clip(noisy(rng, size * mode(t, at, hz, 0.015), 0.005), -1, 1)
    last = t[np.abs(values) == 1][-1]
    channel = Channel("a", limits=(-1, 1) if rng.random() < 0.5 else None)
    want = Expected(
        at, 0.005, (last - 0.55 / hz, last + 1 / hz), (at + 2 * lifetime(hz, 0.015), 15)
    )
    return Scene(1000, values, [want], [channel])


@SCENES.add
def stuck_by_friction(rng):
    t, at, hz, cycles = times(200, 20), 2.0, rng.uniform(1, 4), rng.uniform(4, 15)
    stuck = at + cycles / hz
    values = mode(t, at, hz, 0, np.pi / 2) * np.clip((stuck - t) / (stuck - at), 0, 1)
    want = Expected(at, 0.01, (at - 0.01, at + 0.5 / hz), (stuck - 2.5 / hz, stuck + 0.5 / hz))
    return Scene(200, noisy(rng, values, 0.001), [want])


@SCENES.add
def softening_with_harmonics(rng):
    t, at, hz = times(500, 30), 2.0, rng.uniform(2, 6)
    size = (t >= at) / (1 + 0.4 * np.maximum(t - at, 0)) ** 2
    angle = 2 * np.pi * hz * np.cumsum((t >= at) * (1 - 0.15 * size)) / 500
    values = size * np.cos(angle) + 0.15 * size**2 * np.cos(3 * angle)
    want = Expected(at, 0.005, (at, at + 0.5 / hz), (at + 6, 30))
    return Scene(500, noisy(rng, values, 0.003), [want])


@SCENES.add
def forcing_stops(rng):
    t, at, hz = times(200, 40), rng.uniform(15, 20), rng.uniform(2, 6)
    forced = np.sin(2 * np.pi * hz * rng.uniform(0.4, 0.8) * (t - at)) * ramp(t, 2, 1) * (t < at)
    values = forced + rng.uniform(0.4, 1) * mode(t, at, hz, 0.01, -np.pi / 2)
    return Scene(200, noisy(rng, values, 0.01), [one(at, hz, 0.01, 40, within=1 / hz, cycles=1)])


@SCENES.add
def forcing_at_resonance_stops(rng):
    t, at, hz, zeta = times(200, 50), rng.uniform(25, 30), rng.uniform(3, 6), 0.015
    grown = 1 - np.exp(-np.maximum(t - 2, 0) / lifetime(hz, zeta))
    values = grown * np.cos(2 * np.pi * hz * (t - at)) * (t < at) + mode(t, at, hz, zeta)
    want = Expected(at, 3 / hz, (at - 2 / hz, at + 3 / hz), one(at, hz, zeta, 50).stop)
    return Scene(200, noisy(rng, values, 0.01), [want])


@SCENES.add
def random_forcing_stops(rng):
    t, at, hz = times(200, 60), rng.uniform(15, 20), rng.uniform(2, 6)
    values = driven(rng, t, hz, 0.01, 1.0 * ((t > 2) & (t < at)))
    want = Expected(at, 5 / hz, (at - 2 / hz, at + 3 / hz), (at + lifetime(hz, 0.01), 60))
    return Scene(200, noisy(rng, values, 0.003), [want])


@SCENES.add
def release_over_ambient_vibration(rng):
    t, at, hz = times(200, 60), rng.uniform(15, 25), rng.uniform(2, 6)
    values = mode(t, at, hz, 0.015) + 0.02 * driven(rng, t, hz, 0.015, 1 + 0 * t)
    stop = at + 2 * lifetime(hz, 0.015), 60
    return Scene(200, noisy(rng, values, 0.002), [Expected(at, 0.005, (at, at + 0.2), stop)])


@SCENES.add
def only_white_noise(rng):
    rate = rng.choice([50, 1000, 20_000])
    return Scene(rate, rng.standard_normal((rng.integers(50, 40_000), rng.integers(1, 4))), [])


@SCENES.add
def only_hum_and_a_spike(rng):
    t = times(1000, 20)
    values = noisy(rng, np.sin(2 * np.pi * 50.02 * t) + 0.2 * np.sin(2 * np.pi * 150.06 * t), 0.05)
    values[rng.integers(len(t))] += 100
    return Scene(1000, values, [])


@SCENES.add
def only_wander(rng):
    values = np.cumsum(rng.standard_normal(20_000))
    smooth = np.convolve(rng.standard_normal(20_000), np.hanning(rng.integers(5, 200)), "same")
    return Scene(500, values if rng.random() < 0.5 else smooth, [])


@SCENES.add
def only_flicker_of_the_last_bit(rng):
    return Scene(500, np.round(noisy(rng, np.zeros(20_000), rng.uniform(0.12, 0.4))), [])


@SCENES.add
def only_a_step_a_pulse_and_a_rattle(rng):
    t = times(500, 30)
    values = (t > 5) + np.exp(-(((t - 12) / 0.05) ** 2)) + burst(rng, t, 20, 0.5)[:, 0]
    return Scene(500, noisy(rng, values, 0.01), [])


@SCENES.add
def only_ambient_vibration(rng):
    t, hz = times(200, 60), rng.uniform(2, 6)
    values = driven(rng, t, hz, 0.01, 1 + 0 * t)
    return Scene(200, noisy(rng, values, 0.05), [])


@SCENES.add
def a_few_cycles_on_a_baseline_that_settles(rng):
    """A filter that starts with the record, or creep."""
    t, zeta = times(20, rng.uniform(6, 11)), rng.uniform(0.025, 0.08)
    values = mode(t, 0, 1, zeta) + rng.uniform(2, 4) * np.exp(-t / rng.uniform(0.3, 0.8))
    return Scene(20, noisy(rng, values, 0.005), [one(0, 1, zeta, t[-1] + 0.05, cycles=2)])


@SCENES.add
def jolt_that_one_sensor_of_many_feels(rng):
    t, at, hz = times(200, 15), 2.0, rng.uniform(2, 5)
    values = np.outer(mode(t, at, hz, 0.005), np.ones(8))
    lasting = rng.uniform(0.6, 1) / hz
    values[:, 0] += 0.04 * np.sin(2 * np.pi * 12 * hz * t) * (t >= at) * (t < at + lasting)
    return Scene(200, noisy(rng, values, 0.002), [one(at, hz, 0.005, 15, snap=lasting)])
