"""Both examples of Katafygiotis, Papadimitriou and Lam, beside emcee; and the verdict's cost.

    python benchmarks/posterior.py [GROUND_MOTION] [--quick]

Accuracy is the largest Kolmogorov distance of a marginal from a reference: a fine integration for
example 1, and a long chain for example 2. Distances and times are medians over seeds. emcee is
charged the shortest chain that, less a quarter for burn-in, is as close as we are; and in a second
row, the shortest that comes within twice our distance. It is spared the search:
half its walkers start at each of the two optima, and its likelihood is compiled for the
one structure. We are charged every assembly of the matrices, from the first start to the advice;
most of those give sensitivities too. Times are CPU time on one thread.
"""

import argparse
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
from frames import REFERENCE
from threadpoolctl import threadpool_limits

from identification.fitting import pipeline
from identification.models.matrices.model import MatrixModel
from identification.uncertainty.identifiability import assess

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import katafygiotis as paper

WALKERS = 32


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def miss(rows, weights, reference):
    pairs = zip(rows.T, reference[0].T, strict=True)
    return max(paper.distance((ours, weights), (theirs, reference[1])) for ours, theirs in pairs)


def ours(example, seed):
    """The fit, how often it assembled the matrices, and its seconds."""
    with mock.patch.object(
        MatrixModel, "equations", autospec=True, side_effect=MatrixModel.equations
    ) as built:
        example.fit(seed=seed)
    fit, seconds = timed(example.fit, seed=seed)
    return fit, built.call_count, seconds


def emcee_misses(example, optima, reference, lengths, seed):
    """The distance of the chain at each length, and its seconds for one step."""
    chain, seconds = timed(paper.sampled, example, optima, lengths[-1], WALKERS, seed)
    parts = (chain[length // 4 : length : max(length // 400, 1)] for length in lengths)
    parts = (part.reshape(-1, chain.shape[2]) for part in parts)
    return [miss(rows, np.ones(len(rows)), reference) for rows in parts], seconds / lengths[-1]


def compare(title, example, equivalent, reference_of, steps, seeds):
    fit = example.fit(posterior=False)
    best = np.array([fit.parameters[name].value for name in example.names])
    reference, lengths = reference_of(example, best), np.geomspace(20, steps, 30).astype(int)
    own, theirs = [], []
    for seed in seeds:
        fit, evaluations, seconds = ours(example, seed)
        rows = np.array([fit.posterior.samples[name] for name in example.names]).T
        own.append((miss(rows, fit.posterior.weights, reference), evaluations, seconds))
        theirs.append(emcee_misses(example, [best, equivalent(best)], reference, lengths, seed))
    distance, evaluations, seconds = np.median(own, axis=0)
    misses, step_s = (np.median(each, axis=0) for each in zip(*theirs, strict=True))
    print(f"{title:22}{distance:8.3f}{evaluations:7.0f}{seconds:7.2f}", end="")
    for tolerance, margin in ((distance, 0), (2 * distance, 44)):
        needed = lengths[misses <= tolerance].min(initial=steps)
        short = ">" if misses.min() > tolerance else ""
        print(
            f"{'':{margin}}{tolerance:11.3f}{short + str(needed * WALKERS):>9}"
            f"{needed * step_s:7.2f}{needed * WALKERS / evaluations:13.0f}"
            f"{needed * step_s / seconds:7.1f}",
            flush=True,
        )


def verdict_cost():
    """On the reference frame, with the covariance already worked out for the error bars."""
    trial, settings = REFERENCE.trial(np.random.default_rng(0)), REFERENCE.settings()
    with mock.patch.object(pipeline, "assess", wraps=assess) as watched:
        pipeline.fit_trials([trial], settings)
    whole = min(timed(pipeline.fit_trials, [trial], settings)[1] for _ in range(20))
    arguments, keywords = watched.call_args
    seconds = min(timed(assess, *arguments, **keywords)[1] for _ in range(200))
    print(f"The verdict takes {1e3 * seconds:.2f} ms of a {1e3 * whole:.1f} ms three-storey fit.\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ground_motion", nargs="?")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    ground, seeds = paper.ground_motion(arguments.ground_motion), range(1 if arguments.quick else 5)
    verdict_cost()
    paper.shear_building(ground, 0.2).fit()  # Imports and compiles.
    print(f"{'':22}{'Pullback':^22}{'emcee':^30}{'emcee / Pullback':>17}")
    print(f"{'':22}distance  evals      s   distance    evals      s  evaluations   time")
    for noise in (0.2, 0.4, 2.0):
        compare(
            f"Example 1, {noise:.0%} noise",
            paper.shear_building(ground, noise),
            lambda theta: [2 * theta[1], theta[0] / 2],
            lambda example, _: paper.integrated(example),
            3000,
            seeds,
        )

    def long_chain(example, best):
        rows = paper.sampled_bridge(example, best, 2000 if arguments.quick else 5000)
        return rows, np.ones(len(rows))

    mirror = [1, 0, 2, 3]
    compare("Example 2", paper.bridge(ground), lambda t: t[mirror], long_chain, 8000, seeds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
