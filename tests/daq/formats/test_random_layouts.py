"""One known decay, written in random combinations of layouts, comes back sample for sample."""

import numpy as np
import pytest

from daq.sources import open_runs
from tests.daq.formats.samples import LONG, RATE, release, table

TICKS = 5 * np.arange(1000)
CLOCKS = [
    {"Time (s)": LONG},
    {"Time/ms": TICKS + 120},
    {"t": LONG},
    {"timestamp": 1_741_083_630_000 + TICKS},
    {"time": [f"10:20:{30 + t // 1000}.{t % 1000}" for t in TICKS]},
    {"time": [f"0 days 00:00:{t:09.6f}" for t in LONG]},
]
UNITS = ["{}", "{} (g)", "{} [m/s^2]", "{}/mm", "{} (top) (g)"]


def one_run(rng, seed):
    """(clock, sensors, columns that are no sensors), each by its heading."""
    unit = UNITS[rng.integers(len(UNITS))]
    roof = release(seed=seed)
    sensors = {unit.format("roof"): roof, unit.format("floor"): release(gain=0.5, seed=seed + 1)}
    extras = {
        "spare": np.zeros(1000),
        "fit": release(noise=0),
        "raw": np.round(512 + 100 * roof, 4),
        "error": 0.01 + np.abs(roof) / 50,
    }
    sensors = dict(list(sensors.items())[: rng.integers(1, 3)])
    return (
        CLOCKS[rng.integers(len(CLOCKS))],
        sensors,
        {k: v for k, v in extras.items() if rng.random() < 0.3},
    )


def side_by_side(runs):
    return {
        f"Run {n}: {k}" if runs[1:] else k: v
        for n, run in enumerate(runs, 1)
        for part in run
        for k, v in part.items()
    }


def one_below_another(runs):
    merged = [clock | sensors | extras for clock, sensors, extras in runs]
    columns = {key: np.concatenate([run[key] for run in merged]) for key in merged[0]}
    return {"trial": np.repeat(np.arange(len(runs)) + 1, 1000), **columns}


def sensors_in_turn(runs):
    clock, sensors, _ = runs[0]
    count = len(sensors)
    turns = {
        "sensor": ["A", "B"][:count] * 1000,
        "acc": np.column_stack([*sensors.values()]).ravel(),
    }
    return {key: np.repeat(values, count) for key, values in clock.items()} | turns


@pytest.mark.parametrize("seed", range(60))
def test_the_decay_comes_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    layout = [side_by_side, one_below_another, sensors_in_turn][rng.integers(3)]
    count = 1 if layout is sensors_in_turn else rng.integers(1, 4)
    runs = [one_run(np.random.default_rng([seed, 1]), 10 * run) for run in range(count)]
    columns = layout(runs)
    if layout is side_by_side and rng.random() < 0.4:
        columns |= {
            "Frequency (Hz)": np.arange(501) / 5,
            "Amplitude": np.abs(np.fft.rfft(release())),
        }
    text = table(",".join(columns), *columns.values())
    if rng.random() < 0.3:
        text = text.replace(",", ";").replace(".", ",")
    elif rng.random() < 0.5:
        text = text.replace(",", "\t")
    title = ["", "Beam 3, second day\n\n", "# Sample rate: 200 Hz\n"][rng.integers(3)]
    path = tmp_path / "test.csv"
    path.write_text(title + text, ["utf-8", "utf-8-sig", "utf-16"][rng.integers(3)])

    records = open_runs(path)
    assert len(records) == len(runs)
    for record, (_, sensors, _) in zip(records, runs, strict=True):
        assert (record.rate_hz, len(record.segments), record.warnings) == (
            pytest.approx(RATE),
            1,
            (),
        )
        np.testing.assert_array_equal(record.read(), np.column_stack([*sensors.values()]))
