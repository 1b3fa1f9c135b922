"""The verdict on a fit: unique, several or undetermined."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from identification.arrays import Mask
from identification.control import Control
from identification.fit import Identifiability, Posterior, Solution
from identification.models.model import ModelSettings
from identification.uncertainty.advice import advise
from identification.uncertainty.combinations import describe_open, disputed, listed
from identification.uncertainty.density import PosteriorDensity
from identification.uncertainty.equivalents import EquivalentSearch
from identification.uncertainty.evidence import Evidence, investigate
from identification.uncertainty.manifold import SIGNIFICANT
from identification.uncertainty.optimum import Optimum
from identification.uncertainty.posterior import BUDGET, Samples, quantiles, sample_posterior


@dataclass(frozen=True)
class Assessment:
    """The verdict, and what follows from it for the rest of the result."""

    optimum: Optimum
    """The one that was assessed, unless the search found a clearly likelier one."""
    identifiability: Identifiability
    undetermined: frozenset[str] = frozenset()
    """The unknowns, derived quantities and modes ("mode 2") that get no error bar."""
    warnings: tuple[str, ...] = ()
    posterior: Posterior | None = None


def assess(
    optimum: Optimum,
    settings: ModelSettings,
    posterior: bool,
    seed: int,
    control: Control,
    budget: int = BUDGET,
) -> Assessment:
    """Test the optimum, seek equivalent solutions, and sample the posterior if asked.

    `budget` limits the posterior's evaluations of the model.
    """
    evidence = investigate(optimum, settings, posterior, seed, control)
    if not posterior or evidence.density is None:
        return assessment_of(evidence)
    rng = np.random.default_rng(seed)
    samples = sample_posterior(evidence.density, evidence.peaks, rng, control, budget)
    advice = advise(evidence, rng, control)
    return _with_posterior(evidence, evidence.density, samples, advice)


def assessment_of(evidence: Evidence, widened: Mask | None = None) -> Assessment:
    """`widened` marks parameters that the posterior shows to be open in spite of the test."""
    test, count = evidence.test, len(evidence.test.values)
    names = [unknown.name for unknown in test.optimum.problem.unknowns[:count]]
    undetermined = disputed(test, evidence.alternatives)
    unfixed = test.open | np.array([name in undetermined for name in names], dtype=bool)
    unfixed |= False if widened is None else widened
    subjects = [name for name, flag in zip(names, unfixed, strict=True) if flag]
    unexcited = [name for name, flag in zip(names, test.unexcited, strict=True) if flag]

    verdict: Literal["unique", "several", "undetermined"] = "unique"
    explanation, warnings = [], []
    if test.dimension or (widened is not None and widened.any()):
        verdict = "undetermined"
        others = np.array([point[:count] for point in evidence.alternatives]).reshape(-1, count)
        explanation += describe_open(test, unfixed, others)
        warnings.append(
            f"The data do not fix {listed(subjects)}: what is shown is one of many fits that are "
            "as good. Add a sensor, or give more in [model.known]."
        )
    elif len(evidence.solutions) > 1:
        verdict = "several"
        differing = f", and differ in {listed(subjects)}" if subjects else ""
        warnings.append(
            f"{len(evidence.solutions)} structures fit the data equally well{differing}. What is "
            "shown is one of them. Add a sensor, or rule the others out in [model.bounds]."
        )
    if unexcited:
        explanation.append(f"The test excites nothing that would show {listed(unexcited)}.")
    if evidence.search and verdict != "undetermined":
        explanation.append(_extent(evidence.search))
    solutions = tuple(
        Solution(float(weight), dict(zip(names, point.tolist(), strict=False)))
        for weight, point in evidence.solutions
    )
    return Assessment(
        test.optimum,
        Identifiability(verdict, solutions, tuple(explanation)),
        frozenset({*undetermined, *subjects, *unexcited}),
        tuple(warnings),
    )


def _extent(search: EquivalentSearch) -> str:
    tried = f"The search for equivalent solutions tried {search.starts} random structures"
    if search.exhausted:
        return f"{tried} and stopped early, so there may be others."
    if search.fruitless == search.starts:
        return f"{tried} and found none."
    return f"{tried}; the last {search.fruitless} found nothing new."


def _with_posterior(
    evidence: Evidence, density: PosteriorDensity, samples: Samples, advice: list[str]
) -> Assessment:
    test = evidence.test
    names = [unknown.name for unknown in density.problem.unknowns[: density.count]]
    ends = np.array([quantiles(v, samples.weights, (0.025, 0.975)) for v in samples.values.T])
    widened = _widened(density, samples)
    if test.dimension or widened.any():
        masses = np.bincount(samples.piece, samples.weights, len(samples.peaks))
        order = [i for i in np.argsort(-masses) if masses[i] >= SIGNIFICANT * masses.max()]
        if len(order) > 1:
            solutions = [(masses[i] / masses[order].sum(), samples.peaks[i].point) for i in order]
        else:
            solutions = [(1.0, test.optimum.point)]
        evidence = replace(evidence, solutions=solutions)
    assessment = assessment_of(evidence, widened)
    posterior = Posterior(
        samples=dict(zip(names, map(tuple, samples.values.T.tolist()), strict=True)),
        weights=tuple(samples.weights.tolist()),
        intervals={
            name: (low, high) for name, (low, high) in zip(names, ends.tolist(), strict=True)
        },
        dimension=max(test.dimension, int(widened.any())),
        complete=samples.complete,
        evaluations=density.evaluations,
        advice=tuple(advice),
    )
    warnings = (*assessment.warnings, *_posterior_warnings(density, samples, names))
    return replace(assessment, warnings=warnings, posterior=posterior)


def _widened(density: PosteriorDensity, samples: Samples) -> Mask:
    """The parameters whose posterior is far wider than the curvature at the optimum implies."""
    test = density.test
    main = samples.piece == np.bincount(samples.piece, samples.weights).argmax()
    places = density.coordinates.place(samples.values[main])
    widths = np.array(
        [np.ptp(quantiles(u, samples.weights[main], (0.025, 0.975))) for u in places.T]
    )
    return test.positive & (widths > 0.3) & (widths > 8 * test.std / test.sizes)


def _posterior_warnings(density: PosteriorDensity, samples: Samples, names: list[str]) -> list[str]:
    sentences = []
    if not samples.complete:
        sentences.append(
            f"The search of the posterior stopped early, after {density.evaluations:,} "
            "evaluations, so its intervals may be too narrow. Narrow [model.bounds], or give more "
            "in [model.known]."
        )
    problem, count = density.problem, density.count
    added = [density.lower != problem.lower, density.upper != problem.upper]
    places = density.coordinates.place(samples.values)
    cut = np.zeros(count, dtype=bool)
    for bound, is_added in zip(density.place_bounds, added, strict=True):
        cut |= is_added[:count] & (samples.weights @ (np.abs(places - bound) < 0.3) > 0.01)
    if cut.any():
        endless = listed([name for name, flag in zip(names, cut, strict=True) if flag])
        sentences.append(
            f"Nothing limits {endless}, so the posterior was cut off and its intervals are "
            "arbitrary. Give [model.bounds] or [model.prior]."
        )
    return sentences
