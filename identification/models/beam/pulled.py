"""A beam let go from rest under a static point load."""

from collections.abc import Iterator, Sequence

import numpy as np

from identification.arrays import Floats, Indices
from identification.models import stacks
from identification.models.beam.model import BeamModel, Discretisation
from identification.models.context import ModelContext
from identification.models.model import NONE_ACTIVE, Parameter
from identification.models.response import Products, Response
from identification.models.state_space import StateSpace
from identification.models.trial import Trial

_LAGS_PER_CYCLE = 12
_MOST_LAGS = 2000


class PulledBeam(BeamModel):
    """Two numbers stand for the whole initial state: the load, and when exactly it let go.

    The modes start from the static deflection and ring freely until the window opens.
    """

    def __init__(
        self, choice: Discretisation, context: ModelContext, notes: tuple[str, ...], place: float
    ) -> None:
        super().__init__(choice, context, notes)
        self.state = (Parameter("pull", "N", ratio_unit="m²/s²"), Parameter("lag", "s"))
        self._force = self.galerkin.splines.at(place)
        if "pull" in context.known:
            self.reference_mass = None

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        """Where only the pull sets the mass scale, match the amplitude of the strongest mode."""
        heavy = {p.name for p in self.parameters if p.ratio_unit is not None}
        sized = not (context.modes and context.known.get("pull")) or self.holds_scale(context.known)
        for start in super().starts(context):
            factor = 1.0 if sized else abs(context.known["pull"]) / self._pull_seen(start, context)
            yield {name: value * (factor if name in heavy else 1) for name, value in start.items()}

    def _pull_seen(self, start: dict[str, float], context: ModelContext) -> float:
        """The pull that would give this beam's strongest mode its measured amplitude."""
        trial, (numbers, modes) = context.trials[0], self.choice.pairing.seen(self.choice.count)
        assert modes is not None
        strongest = int(modes.shares.argmax())
        values, mode = np.array([start[p.name] for p in self.parameters]), numbers[strongest] - 1
        equations, shapes = self.reduced(values[None], trial)
        held = self._force @ shapes[0, :, mode] / equations.stiffness[0, mode, mode]
        faded = np.exp(modes.poles[strongest].real * trial.since_release_s)
        expected = np.linalg.norm(equations.observation[0, :, mode] * held * faded)
        return float(np.linalg.norm(modes.deflections[strongest]) / expected) if expected else 1.0

    def _released(self, values: Floats, trial: Trial, active: Indices) -> tuple[StateSpace, Floats]:
        """The system, and the stack of its state when held by 1 N, as a column."""
        equations, shapes = self.reduced(stacks.seeded(values, active), trial)
        deflection = stacks.solution(equations.stiffness, (self._force @ shapes)[..., None])
        return equations.state_space(trial), np.concatenate([deflection, 0 * deflection], axis=1)

    def respond(self, values: Floats, state: Floats, trial: Trial, active: Indices) -> Response:
        pull, lag = state
        system, held = self._released(values, trial, active)
        transition = stacks.exponential(system.dynamics * (trial.since_release_s - lag))
        unit = stacks.product(transition, held)[..., 0]
        by_state = np.column_stack([unit[0], -pull * system.dynamics[0] @ unit[0]])
        chain = np.block(
            [[np.eye(len(active), len(active) + 2)], [pull * unit[1:].T, by_state]],
        )
        return _Chained(system.respond(pull * unit[0], trial), chain)

    def likely_state(self, values: Floats, trial: Trial) -> Floats | None:
        """The lag that fits best within a quarter of the first period, and its pull.

        The detector may place the release a good part of a higher mode's cycle off, which is
        too far for Gauss-Newton to converge from.
        """
        if trial.times is not None:
            return None
        try:
            system, held = self._released(values, trial, NONE_ACTIVE)
        except np.linalg.LinAlgError:
            return None
        dynamics = system.dynamics[0]
        at_rest = system.respond(np.zeros(len(dynamics)), trial)
        motion = trial.measured - trial.measured.mean(axis=1, keepdims=True) - at_rest.samples
        fit = at_rest.products(motion, 1 / np.maximum(trial.variance, 1e-300), trial.time_s)
        poles, vectors = np.linalg.eig(dynamics)
        slowest, fastest = np.abs(poles).min(), np.abs(poles).max()
        count = min(int(_LAGS_PER_CYCLE * fastest / slowest / 2), _MOST_LAGS) | 1
        lags = np.linspace(-1, 1, count) * np.pi / (2 * slowest)
        elapsed = np.maximum(trial.since_release_s - lags, -1 / fastest)
        amplitudes = np.exp(elapsed[:, None] * poles) * np.linalg.solve(vectors, held[0, :, 0])
        states = (amplitudes @ vectors.T).real
        overlaps = states @ fit.gradient
        pulls = overlaps / np.maximum(np.vecdot(states @ fit.hessian, states), 1e-300)
        best = np.argmax(pulls * overlaps)
        return np.array([pulls[best], trial.since_release_s - elapsed[best]])


class _Chained(Response):
    """A response with other unknowns: `chain` is ∂ its own / ∂ the new ones."""

    def __init__(self, response: Response, chain: Floats) -> None:
        self._response, self._chain = response, chain
        self.samples, self.bandwidth_hz = response.samples, response.bandwidth_hz
        self.unknowns = chain.shape[1]

    def sensitivities(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        return (self._chain.T @ part for part in self._response.sensitivities(stretches))

    def products(self, residual: Floats, weights: Floats, time_s: Floats) -> Products:
        own, chain = self._response.products(residual, weights, time_s), self._chain
        return Products(own.gradient @ chain, chain.T @ own.hessian @ chain, chain.T @ own.moments)
