"""Hard records in closed form, each with the answer that its construction implies."""

from dataclasses import dataclass, field, replace

import numpy as np

from daq.channel import Channel
from daq.trigger.detector import Detector

SCENES = {}


@dataclass(frozen=True)
class Expected:
    """A release's time and tolerance, and the ranges for its window's ends, in seconds."""

    release: float
    within: float
    start: tuple[float, float]
    stop: tuple[float, float]


@dataclass
class Scene:
    rate: float
    values: np.ndarray
    expected: list[Expected]
    channels: list[Channel] = field(default_factory=list)

    def __post_init__(self):
        self.values = self.values.reshape(len(self.values), -1)
        self.channels = self.channels or [Channel(f"a{n}") for n in range(self.values.shape[1])]

    def detect(self, sizes=None, *, live=False):
        detector = Detector(self.rate, self.channels, None if live else len(self.values))
        found, at = [], 0
        while at < len(self.values):
            size = len(self.values) if sizes is None else next(sizes)
            found += detector.feed(self.values[at : at + size])
            at += size
        return [one for one in found + detector.end_segment() if not one.ringing]

    def faults(self, *, live=False):
        """What is wrong with the detector's answer, in words."""
        found = [np.array([r.row, r.start, r.stop]) / self.rate for r in self.detect(live=live)]
        if len(found) != len(self.expected):
            return [f"{len(self.expected)} releases, but found {np.round(found, 3).tolist()}"]
        slack = 1.01 / self.rate
        return [
            f"{name} at {time:.4f} s is not in {low:.4f} to {high:.4f} s"
            for times, want in zip(found, self.expected, strict=True)
            for name, time, (low, high) in zip(
                ("release", "start", "stop"),
                times,
                ((want.release - want.within, want.release + want.within), want.start, want.stop),
                strict=True,
            )
            if not low - slack <= time <= high + slack
        ]


def scene(build):
    SCENES[build.__name__] = build
    return build


def times(rate, seconds):
    return np.arange(round(rate * seconds)) / rate


def mode(t, at, hz, zeta, phase=0.0):
    """A unit damped cosine from time `at` on."""
    angle = 2 * np.pi * hz * np.maximum(t - at, 0)
    return (t >= at) * np.exp(-zeta * angle) * np.cos(angle + phase)


def frame(t, at, hz, zeta):
    """Three floors' accelerations after a release, with damping that rises with frequency."""
    shapes = np.array([[0.4, 0.75, 1.0], [-0.6, -0.4, 0.55], [0.25, -0.3, 0.12]])
    ratios = (1, 2.7, 4.1)
    return np.column_stack([mode(t, at, hz * r, zeta * r**0.5) for r in ratios]) @ shapes


def burst(rng, t, at, seconds, channels=1):
    """Broadband rattle that has fallen to 2 % when it ends."""
    age = (t - at) / seconds
    envelope = ((age >= 0) & (age < 1)) * np.exp(-4 * np.clip(age, 0, 1))
    return envelope[:, None] * rng.standard_normal((len(t), channels))


def ramp(t, at, seconds):
    return 0.5 - 0.5 * np.cos(np.pi * np.clip((t - at) / seconds, 0, 1))


def noisy(rng, values, level):
    return values + level * rng.standard_normal(values.shape)


def lifetime(hz, zeta):
    return 1 / (2 * np.pi * hz * zeta)


def one(at, hz, zeta, end, *, within=0.005, snap=0.0, cycles=0.5):
    """A window from soon after the snap to between 2 and 9 time constants, or to the `end`."""
    life = lifetime(hz, zeta)
    stop = min(at + 2 * life, end - 0.5 / hz), min(at + 9 * life + 2 / hz, end)
    return Expected(at, within, (at + snap / 2 - within, at + snap + cycles / hz), stop)


@scene
def any_rate_frequency_and_damping(rng):
    hz = np.exp(rng.uniform(np.log(0.3), np.log(2000)))
    rate = hz * np.exp(rng.uniform(np.log(6), np.log(400)))
    zeta = np.exp(rng.uniform(np.log(0.001), np.log(0.15)))
    at = rng.uniform(3, 30) / hz
    end = at + min(6 * lifetime(hz, zeta), 200 / hz, max(50, 18 / hz))
    t = times(rate, end)
    values = noisy(rng, mode(t, at, hz, zeta), 0.01) + 9.81
    return Scene(rate, values, [one(at, hz, zeta, end, within=0.02 / hz)])


@scene
def snap_offsets_and_hum(rng):
    t, at, hz = times(1000, 12), rng.uniform(1, 3), rng.uniform(1.5, 8)
    values = frame(t, at, hz, 0.01) + 3 * burst(rng, t, at, 0.15, 3) + [0.3, -9.81, 2]
    values += rng.uniform(0.01, 0.15) * np.sin(2 * np.pi * 50 * t)[:, None]
    return Scene(1000, noisy(rng, values, 0.01), [one(at, hz, 0.01, 12, snap=0.15)])


@scene
def string_that_rings(rng):
    t, at, hz = times(2000, 12), rng.uniform(1, 3), rng.uniform(1, 5)
    life = rng.uniform(0.01, 0.05)
    string = 8 * mode(t, at, 180, lifetime(180, 1) / life, np.pi / 2)
    values = frame(t, at, hz, 0.01) + string[:, None]
    return Scene(2000, noisy(rng, values, 0.01), [one(at, hz, 0.01, 12, snap=6 * life)])


@scene
def bump_while_pulling(rng):
    t, at, hz = times(1000, 14), 4.0, rng.uniform(2, 6)
    bump = at - rng.uniform(0.3, 2.5)
    values = frame(t, at, hz, 0.01) + 2 * burst(rng, t, at, 0.1, 3)
    values += rng.uniform(0, 0.2) * frame(t, bump, hz, 0.01)
    values += rng.uniform(0.2, 1) * mode(t, bump, rng.uniform(15, 60), 0.1, np.pi / 2)[:, None]
    return Scene(1000, noisy(rng, values, 0.005), [one(at, hz, 0.01, 14, snap=0.1)])


@scene
def spikes_before_and_during(rng):
    t, at, hz = times(500, 12), 2.0, rng.uniform(2, 6)
    values = noisy(rng, frame(t, at, hz, 0.005), 0.01)
    values[rng.integers(100, 990), 0] += 30
    values[rng.integers(1100, 4000)] -= 10
    return Scene(500, values, [one(at, hz, 0.005, 12)])


@scene
def glitch_of_a_few_samples(rng):
    t, at, hz = times(500, 12), 2.0, rng.uniform(2, 6)
    values = noisy(rng, frame(t, at, hz, 0.005), 0.01)
    row = rng.integers(2000, 3000)
    values[row : row + 3] += 3
    return Scene(500, values, [one(at, hz, 0.005, 12)])


@scene
def hammer_at_the_first_samples(rng):
    t, at, hz = times(1650, 2.5), 0.007, rng.uniform(8, 25)
    pulse = 10 * np.sin(np.pi * np.clip((t - at) / 0.004, 0, 1))
    values = mode(t, at, hz, 0.015, np.pi / 2) + pulse + mode(t, at, 14 * hz, 0.05, np.pi / 2)
    return Scene(1650, noisy(rng, values, 0.003), [one(at, hz, 0.015, 2.5, snap=0.004, cycles=1.5)])


@scene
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


@scene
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


@scene
def noise_free_from_the_first_sample(rng):
    t, hz = times(1000, 10), rng.uniform(1, 8)
    zeta = np.exp(rng.uniform(np.log(0.001), np.log(0.05)))
    return Scene(1000, frame(t, 0, hz, zeta), [one(0, hz, zeta, 10, cycles=0.05)])


@scene
def already_ringing(rng):
    t, hz = times(200, 10), rng.uniform(1, 8)
    zeta = np.exp(rng.uniform(np.log(0.002), np.log(0.03)))
    values = frame(t, -rng.uniform(0, 1) / hz, hz, zeta)[:, rng.integers(3) :]
    return Scene(200, noisy(rng, values, 0.02), [one(0, hz, zeta, 10, cycles=0.25)])


@scene
def coarse_quantisation(rng):
    t, at, hz = times(200, 30), rng.uniform(2, 5), rng.uniform(2, 6)
    values = np.round(noisy(rng, rng.uniform(8, 30) * mode(t, at, hz, 0.02), rng.uniform(0, 0.2)))
    return Scene(200, values + 512, [one(at, hz, 0.02, 30)])


@scene
def beating_modes(rng):
    t, at, hz = times(200, 40), 2.0, rng.uniform(2, 5)
    values = mode(t, at, hz, 0.005) + mode(t, at, hz * rng.uniform(1.02, 1.15), 0.005)
    return Scene(200, noisy(rng, values, 0.01), [one(at, hz, 0.005, 40)])


@scene
def low_signal_to_noise(rng):
    t, at, hz = times(1000, 20), rng.uniform(2, 6), rng.uniform(2, 8)
    values = noisy(rng, mode(t, at, hz, 0.01), 0.5)
    return Scene(1000, values, [one(at, hz, 0.01, 20, within=0.3 / hz, cycles=1)])


@scene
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


@scene
def release_before_the_last_has_died(rng):
    t, hz = times(500, 20), rng.uniform(2, 6)
    ats = np.array([1, 7, 13]) + rng.uniform(0, 1, 3)
    snap = rng.choice([0, 0.1])
    values = sum(frame(t, at, hz, 0.008) + 20 * snap * burst(rng, t, at, 0.1, 3) for at in ats)
    ends = [*ats[1:], 20]
    expected = [one(at, hz, 0.008, end, snap=snap) for at, end in zip(ats, ends, strict=True)]
    return Scene(500, noisy(rng, values, 0.005), expected)


@scene
def stopped_by_hand(rng):
    t, at, hz, touch = times(200, 20), 2.0, rng.uniform(2, 6), rng.uniform(6, 8)
    values = frame(t, at, hz, 0.005) * (1 - rng.uniform(0.6, 1) * ramp(t, touch, 0.5))[:, None]
    want = Expected(at, 0.005, (at, at + 0.1), (touch - 1, touch + 0.5))
    return Scene(200, noisy(rng, values, 0.005), [want])


@scene
def picked_up_afterwards(rng):
    t, at, hz, touch = times(100, 15), 2.0, rng.uniform(4, 9), rng.uniform(5, 8)
    shaking = np.convolve(rng.standard_normal(len(t)), np.hanning(20), "same")
    values = mode(t, at, hz, 0.01) + shaking * ramp(t, touch, 0.3)
    want = Expected(at, 0.005, (at, at + 0.1), (touch - 1, touch + 0.3))
    return Scene(100, noisy(rng, values, 0.01), [want])


@scene
def useless_channels_and_mixed_units(rng):
    t, at, hz = times(500, 12), 2.0, rng.uniform(2, 6)
    good = noisy(rng, frame(t, at, hz, 0.01), 0.01)[:, 1:] * [1e-6, 1e4]
    wander = np.cumsum(rng.standard_normal(len(t)))
    hum = 50 * np.sin(2 * np.pi * 60 * t)
    others = [0 * t, 0 * t + 9.81, 1e6 * rng.standard_normal(len(t)), t, wander, hum]
    return Scene(500, np.column_stack([good, *others]), [one(at, hz, 0.01, 12)])


@scene
def slow_beside_a_flickering_channel(rng):
    t, at, hz = times(2000, 40), 5.0, rng.uniform(0.4, 1.5)
    stairs = np.round(noisy(rng, 40 * mode(t, at, hz, 0.03), 0.1))
    flicker = np.round(np.convolve(noisy(rng, 0 * t, 0.08), np.ones(4), "same"))
    return Scene(2000, np.column_stack([stairs, flicker]), [one(at, hz, 0.03, 40)])


@scene
def struck_beam(rng):
    t, at, hz = times(5000, 12), 1.0, rng.uniform(3, 12)
    ratios, sizes = (1, 6.27, 17.55, 34.4), (rng.uniform(0.15, 1), 1, 1, 0.7)
    zetas = 0.01, *rng.uniform(0.002, 0.01, 3)
    parts = zip(ratios, sizes, zetas, strict=True)
    values = sum(size * mode(t, at, hz * r, zeta, np.pi / 2) for r, size, zeta in parts)
    return Scene(5000, noisy(rng, values, 0.002), [one(at, hz, 0.01, 12, cycles=2)])


@scene
def hum_below_the_mode(rng):
    t, at, hz = times(5000, 10), 2.0, rng.uniform(90, 400)
    values = mode(t, at, hz, 0.005) + rng.uniform(0.02, 0.3) * np.sin(2 * np.pi * 50 * t)
    return Scene(5000, noisy(rng, values, 0.005), [one(at, hz, 0.005, 10, cycles=1)])


@scene
def handled_before(rng):
    t, at, hz = times(100, 25), 12.0, rng.uniform(2, 9)
    shaking = np.convolve(rng.standard_normal(len(t)), np.hanning(rng.integers(5, 30)), "same")
    values = mode(t, at, hz, 0.015) + shaking * (1 - ramp(t, rng.uniform(2, 9), 1))
    return Scene(100, noisy(rng, values, 0.01), [one(at, hz, 0.015, 25)])


@scene
def single_shot_of_a_scope(rng):
    t, at, hz = times(1e6, 0.12), rng.uniform(0.0002, 0.005), rng.uniform(200, 2000)
    values = np.round(noisy(rng, 100 * mode(t, at, hz, 0.01, np.pi / 2), 2))
    return Scene(1e6, values, [one(at, hz, 0.01, 0.12, within=0.35 / hz)])


@scene
def short_record(rng):
    hz = rng.uniform(1, 10)
    at, end = 1 / hz, rng.uniform(5, 8) / hz
    values = noisy(rng, mode(times(100, end), at, hz, 0.03), 0.01)
    return Scene(100, values, [one(at, hz, 0.03, end)])


@scene
def heavy_damping(rng):
    t, at, hz, zeta = times(500, 12), 2.0, rng.uniform(1, 10), rng.uniform(0.08, 0.15)
    values = noisy(rng, frame(t, at, hz, zeta), 0.005)
    return Scene(500, values, [one(at, hz, zeta, 12, cycles=0.15)])


def pulled(t, at, hz, zeta, pull, hold):
    """A displacement: a slow pull, a hold, and a release from rest."""
    held = ramp(t, at - hold - pull, pull) * (t < at)
    return held + mode(t, at, hz, zeta, -np.arctan(zeta)) * np.hypot(1, zeta)


@scene
def displacement_with_a_hold(rng):
    t, at, hz = times(1000, 16), 6.0, rng.uniform(1.5, 8)
    values = pulled(t, at, hz, 0.015, rng.uniform(0.5, 2), rng.uniform(0.2, 3))
    return Scene(1000, noisy(rng, np.outer(values, [0.5, 1]), 0.005), [one(at, hz, 0.015, 16)])


@scene
def displacement_pulled_again_while_ringing(rng):
    t, hz = times(200, 24), rng.uniform(2, 5)
    values = pulled(t, 4, hz, 0.012, 1.5, 1) + pulled(t, 15, hz, 0.012, 1.5, 1)
    first = Expected(4, 0.01, (3.99, 4.2), (10, 12.8))
    return Scene(200, noisy(rng, values, 0.003), [first, one(15, hz, 0.012, 24, within=0.02)])


@scene
def pull_seen_as_tilt(rng):
    t, at, hz = times(100, 20), 6.0, rng.uniform(0.8, 4)
    tilt = rng.uniform(0.1, 0.6) * ramp(t, 2, 2) * (t < at)
    values = tilt + mode(t, at, hz, 0.02, np.pi)
    return Scene(100, noisy(rng, values, 0.01), [one(at, hz, 0.02, 20)])


@scene
def drifting_offset(rng):
    t, at, hz = times(500, 20), 3.0, rng.uniform(2, 6)
    values = mode(t, at, hz, 0.01) + rng.uniform(-0.1, 0.1) * t + 0.5 * np.exp(-t / 3)
    return Scene(500, noisy(rng, values, 0.01), [one(at, hz, 0.01, 20)])


@scene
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


@scene
def stuck_by_friction(rng):
    t, at, hz, cycles = times(200, 20), 2.0, rng.uniform(1, 4), rng.uniform(4, 15)
    stuck = at + cycles / hz
    values = mode(t, at, hz, 0, np.pi / 2) * np.clip((stuck - t) / (stuck - at), 0, 1)
    want = Expected(at, 0.01, (at - 0.01, at + 0.5 / hz), (stuck - 2.5 / hz, stuck + 0.5 / hz))
    return Scene(200, noisy(rng, values, 0.001), [want])


@scene
def softening_with_harmonics(rng):
    t, at, hz = times(500, 30), 2.0, rng.uniform(2, 6)
    size = (t >= at) / (1 + 0.4 * np.maximum(t - at, 0)) ** 2
    angle = 2 * np.pi * hz * np.cumsum((t >= at) * (1 - 0.15 * size)) / 500
    values = size * np.cos(angle) + 0.15 * size**2 * np.cos(3 * angle)
    want = Expected(at, 0.005, (at, at + 0.5 / hz), (at + 6, 30))
    return Scene(500, noisy(rng, values, 0.003), [want])


@scene
def forcing_stops(rng):
    t, at, hz = times(200, 40), rng.uniform(15, 20), rng.uniform(2, 6)
    forced = np.sin(2 * np.pi * hz * rng.uniform(0.4, 0.8) * (t - at)) * ramp(t, 2, 1) * (t < at)
    values = forced + rng.uniform(0.4, 1) * mode(t, at, hz, 0.01, -np.pi / 2)
    return Scene(200, noisy(rng, values, 0.01), [one(at, hz, 0.01, 40, within=1 / hz, cycles=1)])


@scene
def forcing_at_resonance_stops(rng):
    t, at, hz, zeta = times(200, 50), rng.uniform(25, 30), rng.uniform(3, 6), 0.015
    grown = 1 - np.exp(-np.maximum(t - 2, 0) / lifetime(hz, zeta))
    values = grown * np.cos(2 * np.pi * hz * (t - at)) * (t < at) + mode(t, at, hz, zeta)
    want = Expected(at, 3 / hz, (at - 2 / hz, at + 3 / hz), one(at, hz, zeta, 50).stop)
    return Scene(200, noisy(rng, values, 0.01), [want])


def driven(rng, t, hz, zeta, force):
    """The response of one mode to a force that repeats with the record, at an RMS of 1."""
    kernel = np.fft.rfft(mode(t, 0, hz, zeta, np.pi / 2))
    response = np.fft.irfft(kernel * np.fft.rfft(force * rng.standard_normal(len(t))), len(t))
    return response / response[force > 0].std()


@scene
def random_forcing_stops(rng):
    t, at, hz = times(200, 60), rng.uniform(15, 20), rng.uniform(2, 6)
    values = driven(rng, t, hz, 0.01, 1.0 * ((t > 2) & (t < at)))
    want = Expected(at, 5 / hz, (at - 2 / hz, at + 3 / hz), (at + lifetime(hz, 0.01), 60))
    return Scene(200, noisy(rng, values, 0.003), [want])


@scene
def release_over_ambient_vibration(rng):
    t, at, hz = times(200, 60), rng.uniform(15, 25), rng.uniform(2, 6)
    values = mode(t, at, hz, 0.015) + 0.02 * driven(rng, t, hz, 0.015, 1 + 0 * t)
    stop = at + 2 * lifetime(hz, 0.015), 60
    return Scene(200, noisy(rng, values, 0.002), [Expected(at, 0.005, (at, at + 0.2), stop)])


@scene
def only_white_noise(rng):
    rate = rng.choice([50, 1000, 20_000])
    return Scene(rate, rng.standard_normal((rng.integers(50, 40_000), rng.integers(1, 4))), [])


@scene
def only_hum_and_a_spike(rng):
    t = times(1000, 20)
    values = noisy(rng, np.sin(2 * np.pi * 50.02 * t) + 0.2 * np.sin(2 * np.pi * 150.06 * t), 0.05)
    values[rng.integers(len(t))] += 100
    return Scene(1000, values, [])


@scene
def only_wander(rng):
    values = np.cumsum(rng.standard_normal(20_000))
    smooth = np.convolve(rng.standard_normal(20_000), np.hanning(rng.integers(5, 200)), "same")
    return Scene(500, values if rng.random() < 0.5 else smooth, [])


@scene
def only_flicker_of_the_last_bit(rng):
    return Scene(500, np.round(noisy(rng, np.zeros(20_000), rng.uniform(0.12, 0.4))), [])


@scene
def only_a_step_a_pulse_and_a_rattle(rng):
    t = times(500, 30)
    values = (t > 5) + np.exp(-(((t - 12) / 0.05) ** 2)) + burst(rng, t, 20, 0.5)[:, 0]
    return Scene(500, noisy(rng, values, 0.01), [])


@scene
def only_ambient_vibration(rng):
    t, hz = times(200, 60), rng.uniform(2, 6)
    values = driven(rng, t, hz, 0.01, 1 + 0 * t)
    return Scene(200, noisy(rng, values, 0.05), [])
