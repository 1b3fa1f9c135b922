"""A small measurement, and ways to write it down."""

from itertools import zip_longest

import numpy as np

RATE = 200.0


def decay(time, frequency=7.3, damping=0.01):
    omega = 2 * np.pi * frequency
    return np.exp(-damping * omega * time) * np.cos(omega * np.sqrt(1 - damping**2) * time + 0.4)


TIME = np.arange(400) / RATE
VALUES = np.round(np.column_stack([decay(TIME), 2.5 * decay(TIME, 19.0)]), 5)


def rows(template, *columns):
    """One line for each sample; by default of the time and both channels."""
    columns = columns or (TIME, *VALUES.T)
    return "".join(template.format(*row) + "\n" for row in zip(*columns, strict=True))


def labels(record):
    return [(channel.name, channel.unit) for channel in record.channels]


def notes(record):
    return " ".join(record.assumptions)


def spans(record):
    return [(s.start, s.stop, round(s.time_s, 6)) for s in record.segments]


PLAIN = "time (s),a (g),b (mm)\n" + rows("{:.3f},{:.5f},{:.5f}")


LONG = np.arange(1000) / RATE


def release(frequency=4.0, start=0.5, *, time=LONG, gain=1.0, seed=0, noise=0.002):
    """At rest, then a noisy decay with 2 % damping."""
    since = np.maximum(time - start, 0)
    clean = gain * decay(since, frequency, 0.02) * (time >= start)
    return np.round(clean + np.random.default_rng(seed).normal(0, noise, len(time)), 6)


def table(heading, *columns):
    """CSV text. Columns may differ in length."""
    lines = (",".join(map(str, row)) for row in zip_longest(*columns, fillvalue=""))
    return "".join(f"{line}\n" for line in (heading, *lines) if line)


def names(record):
    return [channel.name for channel in record.channels]
