"""Why a physical model misses: aliasing, its kind of damping, a known value, or the chain.

The chain is blamed last, since gains and delays can imitate much else.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from identification.errors import FitError, RigError
from identification.estimators.estimator import Stop
from identification.fitting.aliasing import unfoldings
from identification.fitting.chain_search import calibrated, findings, widened, with_chain
from identification.fitting.measured_modes import ModalFit
from identification.fitting.misfit import Misfit, beyond_chance, history
from identification.fitting.solve import Solver, refitted
from identification.models.context import ModelContext
from identification.models.measurement import first_chains
from identification.models.model import ModelSettings
from identification.models.setup import Setup, set_up
from identification.uncertainty.extension import Extension, fitted_terms
from identification.uncertainty.optimum import Optimum

_MOST = 0.5
"""An explanation is named if it removes this part of the misfit."""
_PLAUSIBLE_GAIN = 0.1
"""A larger error of gain is adopted only if it leaves nothing but noise."""
_VISIBLE = 0.01
"""Of the response's size."""
_BEYOND_CHANCE = 4.0
_MOST_VALUES = 2**25
"""The chain is looked into if the functions of one response take no more room than this."""


@dataclass(frozen=True, eq=False)
class Explained:
    """A fit, perhaps a better one than was first found, and what the reader should know of it."""

    setup: Setup
    optimum: Optimum
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Examination:
    """Of one structure's fit to the time histories."""

    settings: ModelSettings
    context: ModelContext
    """As it was before the model was set up."""
    modal_fits: Sequence[ModalFit]
    solver: Solver

    def explained(self, setup: Setup, optimum: Optimum) -> Explained:
        """With what the rig's tolerances leave to the data, and with the cause of any misfit."""
        found = Explained(setup, optimum)
        if not (self.settings.physical and self.modal_fits and len(optimum.problem.active)):
            return found
        if optimum.estimate.stop is not Stop.CONVERGED and not setup.model.linear:
            return found
        if optimum.estimate.stop is Stop.CANCELLED:
            return found
        found = self._unfolded(found)
        freed = calibrated(found.optimum, self.settings.tolerance, self.solver.control)
        best = self._diagnosed(replace(found, optimum=freed))
        if freed is found.optimum or self._within_tolerances(best.optimum):
            return best
        return self._diagnosed(found)

    def _unfolded(self, found: Explained) -> Explained:
        misfit = Misfit.of(found.optimum, self.modal_fits)
        for image_hz, context in unfoldings(self.context) if misfit.notable else ():
            with suppress(FitError, RigError):
                setup = set_up(self.settings, context)
                other = self.solver.fit_time_histories(setup.model, setup.context, self.modal_fits)
                if self._gains(misfit, other, 1) and misfit.part_explained(other) >= _MOST:
                    rate = context.trials[0].rate_hz
                    warning = (
                        f"The motion at {image_hz:.4g} Hz is an alias: the model fits with a mode "
                        f"at {rate - image_hz:.4g} Hz, above half the sampling rate. Sample faster."
                    )
                    return Explained(setup, other, (warning,))
        return found

    def _within_tolerances(self, optimum: Optimum) -> bool:
        """If not, the freed values may be standing in for a fault of the model."""
        problem, chains = history(optimum), first_chains(optimum.problem.trials)
        stated = {
            name: (self.settings.held()[name], t) for name, t in self.settings.tolerance.items()
        }
        stated |= {
            term.name: (chain.gain, chain.tolerance)
            for term in problem.terms or ()
            if term.part == "gain" and (chain := chains[term.channel]).tolerance
        }
        # Each is measured against another, which is held and may be off as well.
        loosest = max(tolerance for _, tolerance in stated.values())
        rows = zip(problem.unknowns, optimum.point, optimum.covariance.std, strict=True)
        return all(
            abs(value - stated[unknown.name][0])
            <= abs(value) * (stated[unknown.name][1] + 2 * loosest) + _BEYOND_CHANCE * std
            for unknown, value, std in rows
            if unknown.name in stated
        )

    def _diagnosed(self, found: Explained) -> Explained:
        misfit = Misfit.of(found.optimum, self.modal_fits)
        if not misfit.notable or _values_per_response(found.optimum) > _MOST_VALUES:
            return found
        chained = with_chain(misfit, self.solver.control)
        rivals = []
        if misfit.excess(found.optimum):
            rivals = [*self._other_damping(misfit), *self._other_known_value(misfit)]
        if rivals:
            sentence, rival = min(rivals, key=lambda each: misfit.cost(each[1]))
            margin = beyond_chance(len(chained.point) - len(rival.point)) if chained else 0.0
            if not chained or misfit.cost(rival) < misfit.cost(chained) + margin * misfit.variance:
                return replace(found, warnings=(*found.warnings, sentence))
        if chained is None or (part := misfit.part_explained(chained)) < _MOST:
            return found
        if chained.estimate.stop is not Stop.CONVERGED or not _matters(found.optimum, chained):
            return found
        given = {term.name for term in history(found.optimum).terms or ()}
        causes = "; ".join(findings(chained, given))
        if misfit.is_explained_by(chained) and (_plausible(chained) or not misfit.excess(chained)):
            warning = f"The fit allows for the measurement chain: {causes}. State it in the rig."
            return Explained(found.setup, chained, (*found.warnings, warning))
        warning = (
            f"{100 * part:.0f} % of the misfit would go if {causes}. The fit does not allow for "
            "that, since a model that does not suit the structure can look the same."
        )
        return replace(found, warnings=(*found.warnings, warning))

    @staticmethod
    def _gains(misfit: Misfit, other: Optimum, unknowns: int) -> bool:
        """Whether another fit is better by more than chance and the noise of the loads."""
        optimum = misfit.optimum
        chance = beyond_chance(unknowns) * misfit.variance
        chance += history(optimum).load_noise(optimum.point)[1]
        return misfit.cost(other) < optimum.estimate.cost - chance

    def _other_damping(self, misfit: Misfit) -> Iterator[tuple[str, Optimum]]:
        optimum = misfit.optimum
        for sentence, settings in self.settings.alternatives():
            with suppress(RigError):
                setup = set_up(settings, self.context)
                held = {n: v for n, v in setup.context.known.items() if n in optimum.problem.known}
                problem = history(optimum).with_model(setup.model, held)
                drawn = setup.model.draw(setup.context, np.random.default_rng(0))
                start = problem.point(drawn | optimum.problem.named(optimum.point))
                moved = replace(optimum, estimate=replace(optimum.estimate, point=start))
                other = refitted(problem, moved)
                if not math.isfinite(other.estimate.cost):
                    continue
                if self._gains(misfit, other, misfit.freedom) and misfit.is_explained_by(other):
                    yield sentence, other

    def _other_known_value(self, misfit: Misfit) -> Iterator[tuple[str, Optimum]]:
        """The one known value that gains most by being fitted; or failing that, all of them."""
        optimum, problem = misfit.optimum, history(misfit.optimum)
        given = self.settings.held().keys() & problem.known.keys()
        names = [p.name for p in problem.model.parameters if p.name in given and p.positive]
        if not names:
            return
        extension, every = Extension.of(problem, optimum.point, (), names), list[str]()
        names.sort(key=lambda name: -extension.step([name])[1])
        for name in names:
            every += [name] * (extension.information(name, every) > 0)
        for freed in dict.fromkeys([tuple(every[:1]), tuple(every)] if every else ()):
            if extension.step(freed)[1] < _MOST * misfit.excess(optimum):
                continue
            terms = fitted_terms(problem, optimum.point)
            other = widened(optimum, terms, self.solver.control, freed)
            if self._gains(misfit, other, misfit.freedom) and misfit.is_explained_by(other):
                values = other.problem.named(other.point)
                changes = (f"{n} = {values[n]:.4g}, not {problem.known[n]:.4g}" for n in freed)
                yield f"The misfit goes with {' and '.join(changes)}. Check [model.known].", other
                if not misfit.excess(other):
                    return


def _matters(before: Optimum, after: Optimum) -> bool:
    """Whether it changes the response visibly, or any parameter by more than its error."""
    count = len(before.problem.active)
    moved = np.abs(after.point[:count] - before.point[:count]) > before.covariance.std[:count]
    gain = before.estimate.cost - after.estimate.cost
    return bool(moved.any()) or gain > _VISIBLE**2 * history(before).energy


def _plausible(optimum: Optimum) -> bool:
    terms, chains = (
        fitted_terms(history(optimum), optimum.point),
        first_chains(optimum.problem.trials),
    )
    gains = (term.start / chains[term.channel].gain for term in terms if term.part == "gain")
    return all(abs(gain - 1) <= _PLAUSIBLE_GAIN for gain in gains)


def _values_per_response(optimum: Optimum) -> int:
    """About two functions for each state, from the start and from each load."""
    states, trials = len(optimum.problem.model.state), optimum.problem.trials
    return max(2 * states * (1 + len(trial.loads)) * trial.steps for trial in trials)
