"""Evaluations that each global search needs to reach a given cost on the annealing paper's Table 2.

    python benchmarks/nonlinear_searches.py [GROUND_MOTION] [--quick]

All search the paper's five unknowns within a factor of 3 of the truth, from the same random starts.
The cost is the squared error over the squared response. SciPy searches the logarithms, as ours do.
"""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.optimize import dual_annealing

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))

from bouc_wen_annealing import UNKNOWN, Earthquake, model_table
from nonlinear_recovery import table_2

from identification.estimators.annealing import Annealing, StandardAnnealing
from identification.estimators.estimator import estimate
from identification.estimators.time_history import TimeHistoryProblem
from identification.models.context import ModelContext
from identification.models.setup import set_up
from identification.models.shear_settings import ShearSettings

LEVELS = (1e-2, 1e-4, 1e-6)
BUDGET = 1500
BOUNDS = {name: (value / 3, value * 3) for name, value in UNKNOWN.items()}


class EnoughError(Exception):
    """The lowest level is reached, or the budget is spent."""


class Counted(TimeHistoryProblem):
    """Remembers every cost that it is asked for."""

    def __init__(self, trial):
        setup = set_up(
            ShearSettings(**model_table(0)), ModelContext(trial.sensors, ("base",), trials=(trial,))
        )
        weights = [1 / (trial.measured**2).sum(axis=1)]
        super().__init__(setup.model, [trial], weights, setup.context.known, BOUNDS)
        self.history = []

    def cost(self, point):
        self.history.append(super().cost(point))
        if self.history[-1] <= LEVELS[-1] or len(self.history) >= BUDGET:
            raise EnoughError
        return self.history[-1]

    def costs(self, population):
        return np.array([self.cost(point) for point in population])


def ours(estimator):
    return lambda problem, start, seed: estimate(estimator, problem, [start], seed)


def scipy_annealing(**options):
    def search(problem, start, seed):
        box = np.log(np.column_stack([problem.lower, problem.upper]))
        dual_annealing(
            lambda u: problem.cost(np.exp(u)), box, x0=np.log(start), seed=seed, **options
        )

    return search


SEARCHES = {
    "modified annealing": ours(Annealing(polish=False)),
    "the same, λ1 λ2 < 1": ours(Annealing(polish=False, growth=1.08, shrinkage=0.92)),
    "standard annealing": ours(StandardAnnealing(polish=False)),
    "dual_annealing": scipy_annealing(),
    "the same, no local search": scipy_annealing(no_local_search=True),
}


def evaluations(search, trial, seed):
    """To each level; infinite where it was not reached."""
    problem = Counted(trial)
    with suppress(EnoughError):
        search(problem, problem.point(model_table(seed)["guess"]), seed)
    history = np.array(problem.history)
    return [
        1 + (history <= level).argmax() if history.min() <= level else np.inf for level in LEVELS
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ground_motion", nargs="?")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    seeds = 3 if arguments.quick else 30
    trial = table_2(Earthquake.of(arguments.ground_motion).scaled(0.4))
    print(f"Median evaluations (seeds of {seeds} that got there within {BUDGET})")
    print(f"{'':28}" + "".join(f"{level:>14.0e}" for level in LEVELS))
    for name, search in SEARCHES.items():
        counts = np.array([evaluations(search, trial, seed) for seed in range(seeds)]).T
        cells = (f"{np.median(c):.0f} ({np.isfinite(c).sum()})" for c in counts)
        print(f"{name:28}" + "".join(f"{cell:>14}" for cell in cells), flush=True)
