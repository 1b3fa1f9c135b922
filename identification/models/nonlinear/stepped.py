"""What every model that is integrated step by step has in common."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from identification.arrays import Floats
from identification.models.model import NONE_ACTIVE, Model
from identification.models.nonlinear.integrator import (
    FINEST_TOLERANCE,
    HALF_STEP,
    TOLERANCE,
    on_every_core,
)
from identification.models.trial import Trial


class SteppedModel(Model):
    """Its `accuracy` is the integrator's tolerance."""

    accuracy = TOLERANCE

    def refined(self) -> Self | None:
        if self.accuracy * HALF_STEP < FINEST_TOLERANCE:
            return None
        finer = copy.copy(self)
        finer.accuracy *= HALF_STEP
        return finer

    def respond_to_each(self, values: Floats, states: Floats, trial: Trial) -> Iterator[Floats]:
        def simulate(candidate: Floats, state: Floats) -> Floats:
            with np.errstate(all="ignore"):  # A new thread does not inherit the caller's setting.
                try:
                    return self.respond(candidate, state, trial, NONE_ACTIVE).samples
                except np.linalg.LinAlgError:
                    return np.full((len(trial.sensors), trial.steps), np.nan)

        return on_every_core(simulate, values, states)
