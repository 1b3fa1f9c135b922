"""Real records, altered in ways that should not change their releases or their main mode."""

import json
from dataclasses import dataclass, replace

import numpy as np

from daq.gaps import runs, spread
from daq.record import Record, Segment
from daq.trigger.search import NoReleaseError, find_releases
from identification.workflows.channels import open_prepared, responses_of
from identification.workflows.identify import identify
from identification.workflows.options import Options
from pullback.errors import PullbackError

FREQUENCY_WITHIN, DAMPING_WITHIN = 1.015, 1.25


def real_records(data):
    """By name: a function that opens each record, and its fewest and most releases."""
    found = {}
    for case in json.loads((data.parent / "cases" / "real-decays.json").read_text()):
        path, *flags = map(str, case["args"])
        given = dict(zip(flags[::2], flags[1::2], strict=True))

        def opened(path=path, given=given):
            channels = given["--channels"].split(",") if "--channels" in given else None
            options = Options.of(channels=channels, rate=float(given.get("--rate", 0)) or None)
            return responses_of(open_prepared(data / path, options), options)

        # Where a file's releases are runs side by side, only one of them is opened.
        fewest, most = case.get("releases", (1, 1))
        found[case["name"]] = opened, (min(fewest, 1) if path.endswith(".mat") else fewest, most)
    return found


@dataclass(frozen=True)
class Samples:
    """Values (time, channels) on an even grid, of which only some were `measured`."""

    values: np.ndarray
    measured: np.ndarray
    rate_hz: float

    @staticmethod
    def of(record):
        run = max(runs(record, 0, record.samples), key=lambda run: run[-1].end)
        values, missing = spread(run, record.read(run[0].start, run[-1].stop).T)
        measured = np.ones(values.shape[1], dtype=bool) if missing is None else ~missing
        return Samples(values.T, measured, record.rate_hz)

    @property
    def peak(self):
        return np.abs(self.values - np.median(self.values, axis=0)).max(axis=0)

    def record(self, like):
        edges = np.flatnonzero(np.diff(self.measured, prepend=False, append=False)).reshape(-1, 2)
        stops = np.cumsum(np.diff(edges).ravel()).tolist()
        segments = tuple(
            Segment(stop - (last - first), stop, first / self.rate_hz, "gap in time")
            for (first, last), stop in zip(edges.tolist(), stops, strict=True)
        )
        plain = {"gain": 1.0, "zero": 0.0, "sensitivity": None, "limits": None}
        channels = tuple(replace(channel, **plain) for channel in like.channels)
        return Record(like.source, self.rate_hz, channels, segments, self.values[self.measured])


def alterations(samples, releases, rng):
    """By name: the altered samples. `releases` are the unaltered ones', in grid places."""
    values, measured, peak = samples.values, samples.measured, samples.peak
    ramp = np.linspace(0, 1, len(values))[:, None]
    first = (
        releases[0][0] + (releases[0][1] - releases[0][0]) // 10 if releases else len(ramp) // 10
    )
    twice = Samples(np.vstack([values, values]), np.tile(measured, 2), samples.rate_hz)
    return {
        "1,000 times slower": replace(samples, rate_hz=samples.rate_hz / 1000),
        "1,000 times faster": replace(samples, rate_hz=samples.rate_hz * 1000),
        "scaled and flipped": replace(samples, values=-3.7e4 * values),
        "offset and drift": replace(samples, values=values + peak * (10 + ramp)),
        "rows dropped": replace(samples, measured=measured & (rng.random(len(ramp)) > 0.005)),
        "noise": replace(samples, values=values + 0.01 * peak * rng.standard_normal(values.shape)),
        "first tenth cut": replace(samples, values=values[first:], measured=measured[first:]),
        "two copies": twice,
    }


def places(record):
    """Each release's window, in places on the grid."""
    try:
        found = find_releases(record)
    except NoReleaseError:
        return []
    rows = ((one.start, one.stop - 1) for one in found)
    return [[round(record.time_at(row) * record.rate_hz) for row in pair] for pair in rows]


def modes(record):
    """Each fit's modes, with frequencies per sample."""
    try:
        fits = identify(record)
    except PullbackError:
        return []
    return [mode for fit in fits for mode in fit.modes]


def holds(main, found, slower):
    """Whether a mode is among those found: as it was, or somewhere along its backbone."""
    backbone = main.backbone
    hz = [main.frequency_hz, *(backbone.frequency_hz if backbone else ())]
    zeta = [main.damping_ratio, *(backbone.damping_ratio if backbone else ())]
    return any(
        min(hz) / FREQUENCY_WITHIN <= mode.frequency_hz * slower <= max(hz) * FREQUENCY_WITHIN
        and min(zeta) / DAMPING_WITHIN <= mode.damping_ratio <= max(zeta) * DAMPING_WITHIN
        for mode in found
    )


def faults(record, counts, *, fit, seed=0, which=slice(None)):
    """What is wrong after each alteration, in words; "" where nothing is. `which` picks some."""
    samples = Samples.of(record)
    unaltered = samples.record(record)
    windows = places(unaltered)
    main = max(modes(unaltered), key=lambda mode: mode.share, default=None) if fit else None
    found = {}
    every = alterations(samples, windows, np.random.default_rng(seed))
    for name, altered in list(every.items())[which]:
        copies = 2 if name == "two copies" else 1
        changed = altered.record(record)
        count = len(places(changed))
        found[name] = ""
        if not copies * counts[0] <= count <= copies * counts[1]:
            found[name] = f"{count} releases"
        elif main and not holds(main, modes(changed), samples.rate_hz / altered.rate_hz):
            found[name] = f"no mode of {main.frequency_hz:.4g} Hz and {main.damping_ratio:.2%}"
    return found
