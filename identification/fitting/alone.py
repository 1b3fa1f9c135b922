"""What each trial of a joint fit says by itself."""

import numpy as np

from identification.estimators.estimator import finish
from identification.estimators.gauss_newton import descend
from identification.estimators.mode_match import ModeMatchProblem
from identification.models.linear import LinearModel
from identification.models.setup import Setup
from identification.uncertainty.optimum import Optimum

_MOST_LISTED = 6


def discrepancies(joint: Optimum, setup: Setup) -> list[str]:
    """A sentence for each mass or stiffness on which the trials' own modes disagree."""
    model, context = joint.problem.model, joint.context
    if not isinstance(model, LinearModel) or not context.modes:
        return []
    values, errors = [], []
    for trial, modes in zip(context.trials, context.modes, strict=True):
        problem = ModeMatchProblem(model, [trial], [modes], joint.problem.known, context.bounds)
        start = problem.point(joint.problem.named(joint.point))
        alone = Optimum(problem, finish(descend(problem, start)), context)
        values.append(alone.point)
        errors.append(alone.covariance.std)
    sentences = []
    for unknown, each, stds in zip(
        problem.unknowns, np.transpose(values), np.transpose(errors), strict=True
    ):
        if unknown.positive and np.ptp(each) > 3 * np.hypot(
            stds[each.argmin()], stds[each.argmax()]
        ):
            listing = ", ".join(f"{value:.4g}" for value in each)
            if len(each) > _MOST_LISTED:
                listing = f"{each.min():.4g} to {each.max():.4g}"
            sentences.append(
                f"Fitted alone, the releases give {unknown.name} = {listing} "
                f"{setup.unit(unknown)}".rstrip()
                + f": {np.ptp(each) / each.mean():.1%} apart."
            )
    return sentences
