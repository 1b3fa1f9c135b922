"""Finds the gains, delays, clocks and filters that a fit's misfit points to.

Each kind is first judged from one linearisation, and the most promising is fitted. A kind is taken
up for all the channels that can show it, so that the error bars do not depend on which stood out.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from identification.control import Control
from identification.estimators.estimator import reporting
from identification.fitting.misfit import Misfit, beyond_chance, history
from identification.fitting.solve import refitted
from identification.models.chain import FILTERS, Part, butterworth_poles
from identification.models.measurement import Term, first_chains
from identification.uncertainty.calibration import deviation
from identification.uncertainty.combinations import listed
from identification.uncertainty.extension import Extension, fitted_terms
from identification.uncertainty.optimum import Optimum

_KINDS: tuple[Part, ...] = ("gain", "delay", "clock", "high_pass")
"""To first order a low-pass is a delay, so it is tried wherever one of those is found."""
_STAGE = "checking the measurement chain"
_LOW_PASS_ORDERS = (1, 2, 4)
_HIGHEST_CORNER = 0.5
"""Of the sampling rate. A low-pass above that is as good as a delay."""
_PROMISING = 0.3
"""The part of the misfit that all kinds together must promise to remove, to first order."""
_RESOLVED = 0.05
"""A term is fitted only if the data would show it before it changed the response by this much."""
_CLEAR = 3.0
"""In standard errors."""


def widened(
    optimum: Optimum, terms: Sequence[Term], control: Control, freed: Collection[str] = ()
) -> Optimum:
    """The fit with these terms in place of its own, and with some held values set free."""
    before = history(optimum)
    problem = before.with_unknowns(terms, freed)
    values = before.named(optimum.point) | {term.name: term.start for term in terms}
    start = replace(optimum.estimate, point=problem.point(values))
    return refitted(problem, replace(optimum, estimate=start), reporting(control, _STAGE))


def calibrated(optimum: Optimum, tolerances: Mapping[str, float], control: Control) -> Optimum:
    """The fit with each gain and known value set free that the data fix within its tolerance.

    The choice does not depend on what the data say of the value, so the error bars hold.
    """
    problem, chains = history(optimum), first_chains(optimum.problem.trials)
    gains = [term for term in _untried(optimum, "gain") if chains[term.channel].tolerance]
    known = {
        name: abs(problem.known[name]) * tolerance
        for name, tolerance in tolerances.items()
        if problem.known.get(name)
    }
    if not gains and not known:
        return optimum
    extension = Extension.of(problem, optimum.point, gains, known)
    limits = {term.name: term.start * chains[term.channel].tolerance for term in gains} | known
    left = max(optimum.estimate.cost - extension.step(extension.names)[1], problem.resolution)
    noise = math.sqrt(left / problem.observations)
    chosen = extension.better_known({name: deviation(v) / noise for name, v in limits.items()})
    if not chosen:
        return optimum
    terms = [*fitted_terms(problem, optimum.point), *(t for t in gains if t.name in chosen)]
    return widened(optimum, terms, control, known.keys() & chosen)


def with_chain(misfit: Misfit, control: Control) -> Optimum | None:
    """The fit with the terms that the data support; None if there are none."""
    given = {term.name for term in history(misfit.optimum).terms or ()}
    optimum, kinds = misfit.optimum, list(_KINDS)
    while kinds and control.advance(_STAGE):
        candidates = [term for part in kinds for term in _untried(optimum, part)]
        if not misfit.remains(optimum) or not (best := _best_kind(misfit, optimum, candidates)):
            break
        kinds.remove(best[0].part)
        own = fitted_terms(history(optimum), optimum.point)
        optimum = widened(optimum, [*own, *best], control)
        if best[0].part == "delay":
            optimum = _with_low_pass(misfit, optimum, best, control)
    coupled = _with_shared_coupling(misfit, optimum, control)
    tested = given | (
        {term.name for term in _untried(misfit.optimum, "high_pass")} if coupled else set()
    )
    optimum = coupled or optimum
    while weak := _weakest_kind(optimum, tested):
        own = fitted_terms(history(optimum), optimum.point)
        optimum = widened(optimum, [term for term in own if term.name not in weak], control)
    return optimum if len(history(optimum).terms or ()) > len(given) else None


def _with_shared_coupling(misfit: Misfit, optimum: Optimum, control: Control) -> Optimum | None:
    """With a high-pass on every sensor, if that removes most of what is left.

    In a free decay it changes no mode, and shows only by its transient, as a wander.
    """
    loaded = any(trial.loads for trial in optimum.problem.trials)
    if loaded or not misfit.wander_hz or not misfit.remains(optimum):
        return None
    coupling = [replace(t, start=misfit.wander_hz) for t in _untried(misfit.optimum, "high_pass")]
    names = {term.name for term in coupling}
    own = [t for t in fitted_terms(history(optimum), optimum.point) if t.name not in names]
    other = widened(optimum, [*own, *coupling], control)
    margin = max(beyond_chance(2 * len(coupling)) * misfit.variance, misfit.excess(optimum) / 2)
    # Above a mode, a corner would change the size of the motion far more than its transient shows.
    corners_hz = [other.problem.named(other.point)[name] for name in names]
    below = 2 * np.pi * max(corners_hz, default=np.inf) < optimum.context.modes[0].frequencies[0]
    return other if below and other.estimate.cost < optimum.estimate.cost - margin else None


def _untried(optimum: Optimum, part: Part) -> list[Term]:
    """A term for each channel that has none of this kind, starting as stated."""
    trials, own = optimum.problem.trials, {term.name for term in history(optimum).terms or ()}
    loads = {load.name for trial in trials for load in trial.loads}
    terms = (Term(name, part, chain.value(part)) for name, chain in first_chains(trials).items())
    return [t for t in terms if t.name not in own and not (part == "clock" and t.channel in loads)]


def _best_kind(misfit: Misfit, optimum: Optimum, candidates: list[Term]) -> list[Term]:
    """The terms, with their first estimates, of the kind that gains most beyond chance."""
    problem = history(optimum)
    extension = Extension.of(problem, optimum.point, candidates)
    least = misfit.variance / (_RESOLVED**2 * problem.energy)
    kinds, margins = [], []
    for part in dict.fromkeys(term.part for term in candidates):
        own = [term for term in candidates if term.part == part]
        if terms := _identifiable(extension, own, least):
            steps, gain = extension.step([term.name for term in terms])
            kinds.append([_started(term, steps[term.name]) for term in terms])
            margins.append(gain / misfit.variance - beyond_chance(len(terms)))
    if max(margins, default=0.0) <= 0:
        return []
    together = extension.step([term.name for terms in kinds for term in terms])[1]
    if optimum is misfit.optimum and together < _PROMISING * misfit.excess(optimum):
        return []
    return kinds[int(np.argmax(margins))]


def _identifiable(extension: Extension, terms: list[Term], least: float) -> list[Term]:
    """All but a reference: the most usual channel, or for a filter the one with least of it.

    What all channels share of a gain may show, as under a force; of the other kinds it cannot.
    """
    steps = extension.step([term.name for term in terms])[0]
    values = np.array([steps[term.name] for term in terms])
    is_filter = terms[0].part in FILTERS
    usual = np.quantile(values, 0.0 if is_filter else 0.5, method="lower")
    by_distance = [terms[at] for at in np.argsort(-np.abs(values - usual), kind="stable")]
    chosen: list[Term] = []
    for term in by_distance[: None if terms[0].part == "gain" else -1]:
        information = extension.information(term.name, [each.name for each in chosen])
        if information > least * extension.effect(term.name):
            chosen.append(term)
    if is_filter:
        steps = extension.step([term.name for term in chosen])[0]
        chosen = [term for term in chosen if term.start + steps[term.name] > 0]
    return sorted(chosen, key=terms.index)


def _started(term: Term, step: float) -> Term:
    lowest = term.start / 5 if term.parameter.positive else term.parameter.lower
    return replace(term, start=max(term.start + step, lowest))


def _with_low_pass(
    misfit: Misfit, optimum: Optimum, delays: Sequence[Term], control: Control
) -> Optimum:
    """With a low-pass in place of each delay for which that removes most of what is left."""
    for delay in delays:
        margin = max(beyond_chance(1) * misfit.variance, misfit.excess(optimum) / 2)
        tried = (widened(optimum, terms, control) for terms in _as_low_pass(optimum, delay))
        best = min(tried, key=lambda each: each.estimate.cost, default=optimum)
        optimum = best if best.estimate.cost < optimum.estimate.cost - margin else optimum
    return optimum


def _as_low_pass(optimum: Optimum, delay: Term) -> Iterator[list[Term]]:
    problem = history(optimum)
    chain, terms = first_chains(problem.trials)[delay.channel], fitted_terms(problem, optimum.point)
    lag_s = problem.named(optimum.point)[delay.name] - chain.delay
    for order in _LOW_PASS_ORDERS if lag_s > 0 and not chain.low_pass else ():
        corner_hz = float(-butterworth_poles(order).real.sum() / (2 * np.pi * lag_s))
        if corner_hz < _HIGHEST_CORNER * problem.trials[0].rate_hz:
            low_pass = Term(delay.channel, "low_pass", corner_hz, order)
            yield [low_pass if term.name == delay.name else term for term in terms]


def _weakest_kind(optimum: Optimum, given: Collection[str]) -> set[str]:
    """The added terms of a kind that is within its errors, which allow for correlated noise.

    A filter that is within its error goes by itself, since it brings a transient with it.
    """
    problem, chains = history(optimum), first_chains(optimum.problem.trials)
    rows = {unknown.name: row for row, unknown in enumerate(problem.unknowns)}
    kinds: dict[str, list[Term]] = {}
    for term in (term for term in problem.terms or () if term.name not in given):
        kinds.setdefault(term.name if term.part in FILTERS else term.part, []).append(term)
    weakest, lowest = set[str](), 1.0
    for terms in kinds.values():
        at = [rows[term.name] for term in terms]
        changes = optimum.point[at] - [chains[term.channel].value(term.part) for term in terms]
        factor = optimum.covariance.factor[at]
        score = np.sum(np.linalg.lstsq(factor, changes)[0] ** 2) / beyond_chance(len(terms))
        if score < lowest:
            weakest, lowest = {term.name for term in terms}, score
    return weakest


def findings(optimum: Optimum, given: Collection[str]) -> list[str]:
    """What the added terms say, such as '"a3" lags by 2.1 ms', with the reference of each kind."""
    problem, chains = history(optimum), first_chains(optimum.problem.trials)
    std = dict(zip((u.name for u in problem.unknowns), optimum.covariance.std, strict=True))
    terms = [term for term in fitted_terms(problem, optimum.point) if term.name not in given]
    phrases = []
    for part in dict.fromkeys(term.part for term in terms):
        own = [term for term in terms if term.part == part]
        changes = [term.start - chains[term.channel].value(part) for term in own]
        scores = [abs(change) / std[term.name] for term, change in zip(own, changes, strict=True)]
        said = [
            _phrase(term, change)
            for term, change, score in zip(own, changes, scores, strict=True)
            if score >= min(_CLEAR, max(scores))
        ]
        others = [name for name in chains if name not in {term.channel for term in own}]
        against = f', against "{others[0]}"' if others and part != "low_pass" else ""
        phrases.append(listed(said) + against)
    return phrases


def _phrase(term: Term, change: float) -> str:
    name, positive = f'"{term.channel}"', change > 0
    if term.part == "gain":
        way = "higher" if positive else "lower"
        return f"the sensitivity of {name} is {_figure(100 * change)} % {way} than stated"
    if term.part == "delay":
        return f"{name} {'lags' if positive else 'leads'} by {_figure(1000 * change)} ms"
    if term.part == "clock":
        return f"the clock of {name} runs {_figure(change)} ppm {'slow' if positive else 'fast'}"
    if term.part == "high_pass":
        return f"{name} has a high-pass (AC coupling) at {_figure(term.start)} Hz"
    return f"{name} has a low-pass of order {term.order} at {_figure(term.start)} Hz"


def _figure(value: float) -> str:
    return f"{float(f'{abs(value):.2g}'):g}"
