"""The nonlinear shear building, which works out its own starts from a linear fit."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from identification.arrays import Floats, Indices
from identification.models.context import ModelContext
from identification.models.model import NONE_ACTIVE, Model
from identification.models.nonlinear import storeys
from identification.models.nonlinear.frame import Frame
from identification.models.nonlinear.laws import Law, LinearisedStorey, Shares
from identification.models.nonlinear.loops import storey_loops
from identification.models.placement import sensor_coordinates
from identification.models.response import Response, interpolated
from identification.models.shear import ShearBuilding
from identification.models.trial import Sensor, Trial

_EQUIVALENT = "equivalent "
_OPENING_CYCLES = 1.5
_DEEP = 8.0
"""A drift whose range is so many times the yield."""
_USUAL_DAMPING = 0.05


# The first leaves all but hysteresis at zero, so that no law can fit worse than the linear frame.
_SHARES = (
    Shares(),
    Shares(hardening=0.3, nonviscous=0.7, yielding=0.8, yield_ratio=3.0),
    Shares(hardening=-0.1, nonviscous=0.3, yielding=0.5, yield_ratio=0.3),
)


class NonlinearBuilding(Frame):
    """A `Frame` that needs no guess."""

    def __init__(
        self,
        building: ShearBuilding,
        laws: Sequence[Sequence[Law]],
        sine_floor: int | None,
        offsets: int,
        context: ModelContext,
    ) -> None:
        super().__init__(building, laws, sine_floor, offsets)
        self._context = context

    @cached_property
    def _bare(self) -> Frame:
        """The same frame and force with no laws."""
        return Frame(self.building, [()] * self.storeys, self.sine_floor)

    @cached_property
    def _equivalent(self) -> ShearBuilding:
        """The linearised frame. Its springs and dampers are renamed, so the rig holds none."""
        building, count = copy.copy(self.building), self.storeys
        building.parameters = building.parameters[:count] + tuple(
            replace(p, name=_EQUIVALENT + p.name) for p in building.parameters[count:]
        )
        return building

    def simpler(self) -> Model | None:
        return self._equivalent if self._context.modes and not self.sine_floor else None

    def starts(self, context: ModelContext) -> Iterator[dict[str, float]]:
        for linear in self._linear_frames(context, np.random.default_rng(0)):
            if deep := self._deeply_yielded(linear, context):
                yield deep
            for shares in _SHARES if self.terms else _SHARES[:1]:
                yield self._divided(linear, shares, context)

    def _deeply_yielded(self, linear: Floats, context: ModelContext) -> dict[str, float]:
        """From the storeys' loops, if they show a drift of many times the yield. Else empty."""
        count, trial = self.storeys, context.trials[0]
        hysteretic = [term for term in self.terms if term[0].hysteretic]
        if not hysteretic or self.sine_floor:
            return {}
        loops = storey_loops(trial, sensor_coordinates(trial.sensors, count), linear[:count])
        own = [loops[storey] for _, storey, _ in hysteretic]
        if not any(loop and loop.extent > _DEEP * loop.dy for loop in own):
            return {}
        # The linear fit has taken all the hysteresis for damping.
        frame, dampers = linear.copy(), slice(2 * count, len(self.building.parameters))
        poles = self.building.modes(linear[: dampers.stop], trial, NONE_ACTIVE).poles[0]
        ratio = -np.cos(np.angle(poles[0])) if len(poles) else 1.0
        frame[dampers] *= _USUAL_DAMPING / max(ratio, _USUAL_DAMPING)
        start = self._divided(frame, Shares(), replace(context, known={}))
        given = {**context.guess, **context.known}
        for (law, storey, place), loop in zip(hysteretic, own, strict=True):
            if loop:
                secant, spring = loop.kh * np.tanh(1.0), f"k{storey + 1}"
                total, names = loop.spring + secant, [p.name for p in law.parameters]
                held = {n: given[f"{n}{storey + 1}"] for n in names if f"{n}{storey + 1}" in given}
                values, start[spring], _ = law.start(
                    LinearisedStorey(total, total, 0.0, loop.dy, 0.0, held),
                    Shares(yielding=secant / total, eta=1.0),
                )
                start |= zip((p.name for p in self.parameters[place]), values, strict=True)
                start[f"z{storey + 1}"] = loop.z
        if every := [loop for loop in loops if loop] * all(loops):
            motion = np.cumsum([[each.drift, each.rate] for each in every], axis=0).T.ravel()
            start |= zip((p.name for p in self.state), motion.tolist(), strict=False)
        return self._to_known_scale(start, context)

    def draw(self, context: ModelContext, rng: np.random.Generator) -> dict[str, float]:
        linear = next(self._linear_frames(context, rng), None)
        if linear is None:
            return {}
        shares = Shares(
            hardening=rng.uniform(-0.2, 0.8),
            nonviscous=rng.uniform(),
            yielding=rng.uniform(0.1, 0.95),
            yield_ratio=rng.lognormal(0.0, 1.0),
            eta=rng.uniform(-1.0, 1.0),
            exponent=rng.uniform(1.0, 4.0),
        )
        linear[self.storeys : 2 * self.storeys] *= rng.lognormal(0.0, 0.2, self.storeys)
        return self._divided(linear, shares, context)

    def _linear_frames(self, context: ModelContext, rng: np.random.Generator) -> Iterator[Floats]:
        """Values for the bare frame."""
        names = [parameter.name for parameter in self._equivalent.parameters]
        if context.simpler_fit:
            yield np.array([context.simpler_fit[name] for name in names])
        if not (self.sine_floor and context.modes):
            return
        # One of the measured modes is the force: the one that is named, or that decays least.
        modes = context.modes[0]
        hertz, given = modes.frequencies / (2 * np.pi), {**context.guess, **context.known}
        mismatch = abs(hertz - given["frequency"]) if "frequency" in given else modes.damping_ratios
        for forced in np.argsort(abs(mismatch))[:2]:
            others = np.flatnonzero(np.arange(len(modes)) != forced)
            rest = replace(context, modes=(modes.select(others) if len(others) else modes,))
            start = next(self._equivalent.starts(rest), None) or self._equivalent.draw(rest, rng)
            values = np.array(
                [*(start[name] for name in names), 1.0, given.get("frequency", hertz[forced])]
            )
            values[-2] = self._linear_state(values, context.trials[0])[1]
            yield values

    def _divided(self, linear: Floats, shares: Shares, context: ModelContext) -> dict[str, float]:
        """A structure that moves about as the bare frame with these values does."""
        count, trial = self.storeys, context.trials[0]
        drifts, rates = self._amplitudes(linear, trial)
        springs = linear[count : 2 * count]
        poles = self.building.modes(
            linear[: len(self.building.parameters)], trial, NONE_ACTIVE
        ).poles
        dashpots = springs * (-2 * (1 / poles[0, 0]).real if poles.size else 0.0)

        start = dict(zip((p.name for p in self._bare.parameters), linear.tolist(), strict=True))
        given, viscous = {**context.guess, **context.known}, 1.0
        for law, storey, place in self.terms:
            spring, names = f"k{storey + 1}", ("k", *(p.name for p in law.parameters))
            own = {n: given[f"{n}{storey + 1}"] for n in names if f"{n}{storey + 1}" in given}
            linearised = LinearisedStorey(
                springs[storey], start[spring], dashpots[storey], drifts[storey], rates[storey], own
            )
            values, start[spring], left = law.start(linearised, shares)
            start |= zip((p.name for p in self.parameters[place]), values, strict=True)
            viscous = min(viscous, left)
        for damper in self.building.parameters[2 * count :]:
            start[damper.name] *= viscous
        return self._to_known_scale(start, context)

    def _amplitudes(self, linear: Floats, trial: Trial) -> Floats:
        """Of each storey's drift and of its rate in the bare frame, shape (2, storeys).

        For a steady sine they are its amplitudes; for a decay, those where most energy is.
        """
        floors = range(1, self.storeys + 1)
        sensors = tuple(
            Sensor("", kind, at) for kind in ("displacement", "velocity") for at in floors
        )
        state = self._linear_state(linear, trial)[0]
        motion = self._bare.respond(linear, state, replace(trial, sensors=sensors), NONE_ACTIVE)
        squares = np.diff(motion.samples.reshape(2, self.storeys, -1), axis=1, prepend=0.0) ** 2
        amplitudes = np.sqrt(4 / 3 * np.vecdot(squares, squares) / (squares.sum(axis=2) + 1e-300))
        return np.asarray(np.maximum(amplitudes, 1e-30))

    def _to_known_scale(self, start: dict[str, float], context: ModelContext) -> dict[str, float]:
        """With no mass known and no force measured, scale the start to the known values."""
        masses = {parameter.name for parameter in self.parameters[: self.storeys]}
        if masses & context.known.keys() or any(place != "base" for place in context.load_places):
            return start
        heavy = [
            parameter.name for parameter in self.parameters if parameter.ratio_unit is not None
        ]
        ratios = [
            context.known[n] / start[n] for n in heavy if context.known.get(n, 0) * start[n] > 0
        ]
        return start | {name: start[name] * float(np.median(ratios or [1.0])) for name in heavy}

    def likely_state(self, values: Floats, trial: Trial) -> Floats:
        """The state that suits the trial's opening, before any error of frequency has added up."""
        count, building = self.storeys, self.small_motion(values[None])[0]
        poles = self.building.modes(building, trial, NONE_ACTIVE).poles[0]
        cycles = abs(poles[0]) / (2 * np.pi) * trial.duration_s if len(poles) else 1.0
        opening = trial.first_part(min(max(_OPENING_CYCLES / cycles, 8 * count / trial.steps), 1))
        bare = np.concatenate([building, values[len(values) - 2 * bool(self.sine_floor) :]])
        motion = self._linear_state(bare, opening)[0]
        dy = self.laws_table(values[None])[storeys.DY, self.yielding, 0]
        z = dy * np.tanh(np.diff(motion[:count], prepend=0.0)[self.yielding] / dy)
        offsets = np.zeros(len(self.state) - len(motion) - len(z))
        state = np.concatenate([motion[: 2 * count], z, offsets, motion[2 * count :]])
        best, lowest = state, np.inf
        for _ in range(3):
            response = self.respond(values, state, opening, NONE_ACTIVE)
            misfit, step = _least_squares(response, opening, np.arange(2 * count))
            if not misfit < lowest:
                break
            best, lowest = state, misfit
            state = state + np.pad(step, (0, len(state) - len(step)))
        return best

    def _linear_state(self, bare: Floats, trial: Trial) -> tuple[Floats, float]:
        """The bare frame's best state, and the amplitude of the sine force that goes with it."""
        rest = np.zeros(len(self._bare.state))
        if not self.sine_floor:
            response = self._bare.respond(bare, rest, trial, NONE_ACTIVE)
            return _least_squares(response, trial, np.arange(len(rest)))[1], 0.0
        # The response to a unit sine is linear in the amplitude, and its phase adds a cosine.
        unit = np.concatenate([bare[:-2], [1.0, bare[-1]]])
        response = self._bare.respond(unit, rest, trial, np.array([len(unit) - 2]))
        step = _least_squares(response, trial, np.arange(1 + len(rest)))[1]
        force = complex(1 + step[0], step[-1])
        return np.append(step[1:-1], np.angle(force)), abs(force)


def _least_squares(response: Response, trial: Trial, unknowns: Indices) -> tuple[float, Floats]:
    """The squared misfit, and the step in these unknowns that lowers it most, offsets aside."""
    if trial.times is not None:
        response = interpolated(response, trial.times * trial.rate_hz)
    slopes = next(response.sensitivities([slice(None)]))[:, unknowns]
    terms = np.concatenate([slopes, (trial.measured - response.samples)[:, None]], axis=1)
    terms -= terms.mean(axis=2, keepdims=True)
    weights = 1 / (trial.measured.var(axis=1) + 1e-200)
    gram = np.tensordot(weights / weights.max(), terms @ terms.swapaxes(1, 2), 1)
    if not np.isfinite(gram).all():
        return np.inf, np.zeros(len(unknowns))
    scale = np.sqrt(gram.diagonal()[:-1]) + 1e-150
    step = np.linalg.lstsq(gram[:-1, :-1] / scale / scale[:, None], gram[-1, :-1] / scale, 1e-6)[0]
    return float(gram[-1, -1]), step / scale
