"""How often a fit with no guess reaches the global minimum, and how often its error bars hold.

    python benchmarks/linear_reliability.py [--quick]

The global minimum is taken to be where Gauss-Newton ends when it starts from the truth. A fit has
reached it if its χ² is no more than 1 above that. Intervals are ±1.96 standard errors, counted
over the springs and damping of every fit whose verdict is "unique".
"""

import sys
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from identification.estimators.gauss_newton import GaussNewton
from identification.fitting.pipeline import fit_trials
from identification.fitting.solve import Solver

if __package__:
    from benchmarks.frames import HARDSHIPS, random_frame, rms
else:
    from frames import HARDSHIPS, random_frame, rms


@dataclass(frozen=True)
class Outcome:
    excess: float
    """χ² above the minimum."""
    warned: bool
    covered: list


def attempt(seed, memory=0.0, masses_known=True):
    rng = np.random.default_rng(seed)
    frame = random_frame(rng, HARDSHIPS[seed % len(HARDSHIPS)])
    trial = frame.trial(rng, memory=memory)
    weights = (0.02 * rms(frame.accelerations())[:, 0]) ** -2.0
    known = None if masses_known else ["m1"]
    fit = fit_trials([trial], frame.settings(known))
    # The best fit is found under the same weights, the true ones, by which both are then judged.
    weighted = replace(trial, weights=tuple(weights))
    best = fit_trials(
        [weighted], frame.settings(known, guess=frame.truth), solver=Solver(GaussNewton())
    )
    chi_squared = [
        weights @ ((f.curves[0].measured - f.curves[0].fitted) ** 2).sum(axis=1)
        for f in (fit, best)
    ]
    covered = [
        abs(value.value - frame.truth[name]) <= 1.96 * value.std
        for name, value in fit.parameters.items()
        if not value.held and value.std is not None and fit.identifiability.verdict == "unique"
    ]
    # Correlated noise makes χ² scatter more widely, by (1 + a) / (1 − a) at low frequencies.
    excess = (chi_squared[0] - chi_squared[1]) * (1 - memory) / (1 + memory)
    return Outcome(float(excess), bool(fit.warnings), covered)


def main():
    print("noise   masses  reached  missed, warned  missed, silent  coverage")
    for memory, masses_known in ((0.0, True), (0.8, True), (0.0, False)):
        count = 40 if "--quick" in sys.argv else 500 if masses_known else 100
        outcomes = [attempt(seed, memory, masses_known) for seed in range(count)]
        tally = Counter("reached" if o.excess <= 1 else o.warned for o in outcomes)
        coverage = np.mean([hit for outcome in outcomes for hit in outcome.covered])
        print(
            f"{'AR(1)' if memory else 'white':7} {'known' if masses_known else 'free':7}"
            f"{tally['reached']:4}/{count}{tally[True]:16}{tally[False]:16}{coverage:10.1%}"
        )


if __name__ == "__main__":
    main()
