"""A beam fit's time beside the three-storey reference fit, and how well a soft spot is found.

    python benchmarks/beam.py [--quick]

The fits start from no guess, run on one thread, in turns, and are timed as CPU time.
"""

import sys
import time

import numpy as np
from frames import REFERENCE
from plucks import SEGMENTS, STRIP, Pluck, accelerometers, with_soft_segment
from threadpoolctl import threadpool_limits

from identification.fitting.pipeline import fit_trials

CANTILEVER = Pluck(STRIP | {"tip_mass": 0.1}, accelerometers(0.2, 0.5), samples=24_000)


def seconds(case, settings, name, seed):
    trial = case.trial(np.random.default_rng(seed))
    begun = time.process_time()
    fit = fit_trials([trial], settings)
    elapsed = time.process_time() - begun
    assert abs(fit.parameters[name].value / case.truth[name] - 1) < 1e-3, fit.parameters[name]
    return elapsed


def speed(seeds):
    fits = {
        "three storeys, 3 × 10,000": (REFERENCE, REFERENCE.settings(), "k1"),
        "beam, 2 × 24,000: EI": (CANTILEVER, CANTILEVER.settings("EI"), "EI"),
        "beam, 2 × 24,000: EI and rho": (CANTILEVER, CANTILEVER.settings("EI", "rho"), "rho"),
    }
    times = [[seconds(*fit, seed) for fit in fits.values()] for seed in range(seeds)]
    medians = np.median(times, axis=0)
    for name, median in zip(fits, medians, strict=True):
        print(f"{name:32}{1e3 * median:8.1f} ms{median / medians[0]:6.1f} ×")


def soft_spot(seeds):
    print(f"\nA segment 20 % softer, three sensors, 2 % noise, {seeds} records each")
    print(f"{'segment':>8}{'found':>7}{'mean loss':>12}{'scatter':>9}{'error':>7}{'within 2':>10}")
    for number in range(1, len(SEGMENTS) + 1):
        pluck, found, losses = with_soft_segment(number), 0, []
        for seed in range(seeds):
            trial = pluck.trial(np.random.default_rng([number, seed]))
            derived = fit_trials([trial], pluck.settings(*SEGMENTS)).derived
            found += max(derived, key=lambda name: derived[name].value) == f"loss{number}"
            losses.append((derived[f"loss{number}"].value, derived[f"loss{number}"].std))
        values, errors = np.transpose(losses)
        print(
            f"{number:8}{found:7}{values.mean():10.3f} %{values.std(ddof=1):9.3f}"
            f"{errors.mean():7.3f}{(abs(values - 20) < 2 * errors).sum():10}"
        )


if __name__ == "__main__":
    quick = "--quick" in sys.argv
    with threadpool_limits(1):
        speed(9 if quick else 41)
        soft_spot(3 if quick else 40)
