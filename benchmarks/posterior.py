"""Both examples of Katafygiotis, Papadimitriou and Lam, beside emcee; and the verdict's cost.

    python benchmarks/posterior.py [GROUND_MOTION] [--quick]

Accuracy is the largest Kolmogorov distance of a marginal from a reference: a fine integration for
example 1, and a long chain for example 2. emcee is charged the shortest chain after which it stays
within the tolerance, less a quarter for burn-in, as the median over seeds. It is spared the search:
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


def emcee_needs(example, optima, reference, tolerance, steps, seed):
    """Evaluations and seconds; those of the whole chain if even that falls short."""
    chain, seconds = timed(paper.sampled, example, optima, steps, WALKERS, seed)
    needed = steps
    for length in np.geomspace(steps, 20, 40).astype(int):
        rows = chain[length // 4 : length : max(length // 400, 1)].reshape(-1, chain.shape[2])
        if miss(rows, np.ones(len(rows)), reference) > tolerance:
            break
        needed = length
    return needed * WALKERS, seconds * needed / steps, needed == steps


def compare(title, example, equivalent, reference_of, tolerance, steps, seeds):
    with mock.patch.object(
        MatrixModel, "equations", autospec=True, side_effect=MatrixModel.equations
    ) as built:
        example.fit()
    fit, seconds = timed(example.fit)
    posterior = fit.posterior
    best = np.array([fit.parameters[name].value for name in example.names])
    reference = reference_of(example, best)
    rows = np.array([posterior.samples[name] for name in example.names]).T
    runs = [
        emcee_needs(example, [best, equivalent(best)], reference, tolerance, steps, s)
        for s in seeds
    ]
    evaluations, their_seconds, cut_short = np.median(runs, axis=0)
    print(
        f"{title:22}{miss(rows, posterior.weights, reference):8.3f}{built.call_count:7}"
        f"{seconds:7.2f}{tolerance:11.2f}{'>' * int(cut_short) + f'{evaluations:.0f}':>9}"
        f"{their_seconds:7.2f}{evaluations / built.call_count:13.0f}"
        f"{their_seconds / seconds:7.1f}",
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
    ground, seeds = paper.ground_motion(arguments.ground_motion), range(1 if arguments.quick else 3)
    verdict_cost()
    paper.shear_building(ground, 0.2).fit()  # Imports and compiles.
    print(f"{'':22}{'Pullback':^22}{'emcee':^30}{'emcee / Pullback':>17}")
    print(f"{'':22}distance  evals      s  tolerance    evals      s  evaluations   time")
    for noise in (0.2, 0.4, 2.0):
        compare(
            f"Example 1, {noise:.0%} noise",
            paper.shear_building(ground, noise),
            lambda theta: [2 * theta[1], theta[0] / 2],
            lambda example, _: paper.integrated(example),
            0.03,
            3000,
            seeds,
        )

    def long_chain(example, best):
        rows = paper.sampled_bridge(example, best, 2000 if arguments.quick else 5000)
        return rows, np.ones(len(rows))

    mirror = [1, 0, 2, 3]
    compare("Example 2", paper.bridge(ground), lambda t: t[mirror], long_chain, 0.05, 6000, seeds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
