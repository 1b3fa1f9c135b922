"""The chain as a part of any model: it turns the model's response into the channels' readings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np

from identification.arrays import Complexes, Floats, Indices
from identification.models.basis import BasisResponse, flatten, unflatten
from identification.models.chain import FILTERS, IDEAL, UNITS, Chain, Part
from identification.models.filtering import Passage, true_load
from identification.models.model import NONE_ACTIVE, Model, Parameter
from identification.models.response import Products, Response
from identification.models.trial import Trial

_APART = 1e-3
"""Of a pole's size. Nearer to a filter's pole, a mode and the filter's transient nearly cancel."""


@dataclass(frozen=True)
class Term:
    """One part of one channel's chain that is an unknown, the same in every trial."""

    channel: str
    part: Part
    start: float
    order: int = 0
    """Of a filter, where it is not the one that the channel states."""

    @property
    def name(self) -> str:
        return f"{self.channel} {self.part}"

    @property
    def parameter(self) -> Parameter:
        lower = -np.inf if self.part in ("delay", "clock") else 0.0
        positive = self.part in ("gain", "low_pass")
        return Parameter(self.name, UNITS[self.part], lower, positive=positive)

    def applied(self, chain: Chain, value: float) -> Chain:
        if self.order:
            chain = replace(chain, **{f"{self.part}_order": self.order})  # type: ignore[arg-type]
        return chain.with_value(self.part, value)

    def step(self, value: float, trial: Trial) -> float:
        """For a difference quotient: it changes a reading by about a millionth or more."""
        sizes = {"delay": 100 / trial.rate_hz, "clock": 1e9 / trial.steps}
        return 1e-6 * (sizes.get(self.part) or max(value, 1 / trial.duration_s))


def chains_of(trial: Trial) -> dict[str, Chain]:
    """By channel: the sensors', then the loads'."""
    return {s.name: s.chain for s in trial.sensors} | {u.name: u.chain for u in trial.loads}


def first_chains(trials: Sequence[Trial]) -> dict[str, Chain]:
    """By channel, in the first trial that has it."""
    chains: dict[str, Chain] = {}
    for trial in trials:
        chains |= {name: chain for name, chain in chains_of(trial).items() if name not in chains}
    return chains


def active_terms(trials: Sequence[Trial]) -> tuple[Term, ...]:
    """Those that the channels ask to have fitted.

    What all channels share of a delay or a clock cannot be seen, nor of a gain with no load. If
    all ask for one of those, the first is held as the reference.
    """
    chains = first_chains(trials)
    relative = ["delay", "clock", *["gain"] * (not any(trial.loads for trial in trials))]
    shared = {part for part in relative if all(part in c.active for c in chains.values())}
    return tuple(
        Term(name, part, chain.value(part))
        for at, (name, chain) in enumerate(chains.items())
        for part in chain.active
        if at or part not in shared
    )


class Measurement:
    """How one trial was measured. Its values are the terms', then its filters' initial states."""

    def __init__(self, trial: Trial, terms: Sequence[Term]) -> None:
        self.trial, self.terms = trial, tuple(terms)
        self._started = started = self.chains([term.start for term in terms])
        self._filters = [
            (index, part, started[sensor.name].order(part))
            for index, sensor in enumerate(trial.sensors)
            for part in FILTERS
            if started[sensor.name].value(part)
        ]
        self.state = tuple(
            Parameter(f"{trial.sensors[index].name} {part} state {n + 1}")
            for index, part, order in self._filters
            for n in range(order)
        )
        # A delay that all share only moves the origin of time. With this one, no sensor needs
        # the motion before the window, where it is largest and least known.
        self._origin_s = max(sensor.chain.delay for sensor in trial.sensors)
        # Channels mostly have the same filter, and keep it from one step of a fit to the next.
        self._transients = lru_cache(maxsize=len(self._filters))(
            lambda alone, part: alone.transients(part, np.arange(trial.steps) / trial.rate_hz)
        )

    @classmethod
    def of(cls, trial: Trial, terms: Sequence[Term]) -> Self | None:
        """None where the channels are perfect, but for a delay that they all share."""
        chains = chains_of(trial).values()
        flawed = any(set(chain.stated) - {"delay"} for chain in chains)
        skewed = len({chain.delay for chain in chains}) > 1
        return cls(trial, terms) if terms or flawed or skewed else None

    @cached_property
    def _passages(self) -> list[Passage]:
        trial = self.trial
        return [
            Passage(
                trial.steps,
                trial.rate_hz,
                measured if trial.times is None else None,
                self._shifted(self._started[sensor.name]),
            )
            for sensor, measured in zip(trial.sensors, trial.measured, strict=True)
        ]

    def chains(self, values: Sequence[float] | Floats) -> dict[str, Chain]:
        """By channel, with the terms at these values."""
        chains = chains_of(self.trial)
        for term, value in zip(self.terms, values, strict=False):
            if term.channel in chains:
                chains[term.channel] = term.applied(chains[term.channel], float(value))
        return chains

    def _shifted(self, chain: Chain) -> Chain:
        return replace(chain, delay=chain.delay - self._origin_s)

    def driven(self, trial: Trial, values: Floats) -> Trial:
        """The trial, or one like it, under the loads that really acted."""
        chains = self.chains(values)
        loads = (true_load(u, self._shifted(chains[u.name]), trial.rate_hz) for u in trial.loads)
        return replace(trial, loads=tuple(loads)) if trial.loads else trial

    def read(self, sensor: int, series: Floats, chain: Chain) -> Floats:
        """What a sensor reads of series (..., steps), its filters' transients apart."""
        chain, passage = self._shifted(chain), self._passages[sensor]
        if chain.only_scales:
            return chain.gain * series
        return passage.reading(passage.spectrum(series), chain)

    def transients(self, sensor: int, chain: Chain) -> tuple[list[int], Floats]:
        """Where a sensor's filter states are among the values, and the series that each adds."""
        places, series, first = list[int](), [np.empty((0, self.trial.steps))], len(self.terms)
        for index, part, order in self._filters:
            if index == sensor:
                places += range(first, first + order)
                alone = Term("", part, 0.0, order).applied(IDEAL, chain.value(part))
                series.append(self._transients(alone, part))
            first += order
        return places, np.vstack(series)

    def reading(self, sensor: int, motion: Floats, values: Floats) -> Floats:
        """What a sensor reads of its true motion."""
        chain = self.chains(values)[self.trial.sensors[sensor].name]
        places, transients = self.transients(sensor, chain)
        return self.read(sensor, motion, chain) + values[places] @ transients

    def readings(self, motions: Floats, values: Floats) -> Floats:
        return np.array([self.reading(at, motion, values) for at, motion in enumerate(motions)])

    def respond(
        self,
        model: Model,
        structure: Floats,
        state: Floats,
        values: Floats,
        trial: Trial,
        active: Indices,
    ) -> Response:
        """The model's response as read. Its unknowns end with all of the `values`."""

        def motion(changed: Floats) -> Floats:
            driven = self.driven(trial, changed)
            return model.respond(structure, state, driven, NONE_ACTIVE).samples

        inner = model.respond(structure, state, self.driven(trial, values), active)
        return self._by_modes(inner, values) or _Readings(self, inner, values, motion)

    def _by_modes(self, inner: Response, values: Floats) -> Response | None:
        """A free linear response as read, in closed form; None for any other.

        e^(λt) is read as H e^(λt), and t e^(λt) as H (t − τ) e^(λt), with τ the group delay.
        """
        if self.trial.loads or not isinstance(inner, BasisResponse):
            return None
        by_name, basis = self.chains(values), inner.basis
        chains = [self._shifted(by_name[sensor.name]) for sensor in self.trial.sensors]
        if not all(_has_closed_form(chain, basis.poles, self.trial) for chain in chains):
            return None
        read = np.zeros((len(chains), len(inner.flat[0]) + len(values), *basis.shape), complex)
        read[:, : len(inner.flat[0])] = unflatten(inner.flat, basis.shape)
        for sensor, chain, own in zip(self.trial.sensors, chains, read, strict=True):
            plain, ramped = own[:, 0, 0, :-1], own[:, 1, 0, :-1]
            own[..., :-1] *= chain.transfer(basis.poles)
            plain -= ramped * chain.group_delay(basis.poles)
            for row, term in enumerate(self.terms, len(inner.flat[0])):
                if term.channel == sensor.name:
                    plain[row] = plain[0] * chain.log_slope(term.part, basis.poles)
                    ramped[row] = plain[0] * basis.poles * (1e-6 * (term.part == "clock"))
        table, mixing = self._of_transients(chains, values, inner.unknowns)
        return BasisResponse(basis.extended([table]), np.concatenate([flatten(read), mixing], 2))

    def _of_transients(
        self, chains: Sequence[Chain], values: Floats, unknowns: int
    ) -> tuple[Floats, Floats]:
        """The series that the filters' states add, and their coefficients as in a `BasisResponse`.

        `unknowns` is how many come before the `values`.
        """
        series, entries = [np.empty((0, self.trial.steps))], []
        for index, (sensor, chain) in enumerate(zip(self.trial.sensors, chains, strict=True)):
            places, transients = self.transients(index, chain)
            series.append(transients)
            entries += [(index, place, values[place]) for place in places]
            for place, term in enumerate(self.terms if places else ()):
                if term.channel == sensor.name and term.part in FILTERS:
                    step = term.step(values[place], self.trial)
                    above, below = (
                        self.transients(index, term.applied(chain, values[place] + change))[1]
                        for change in (step, -step)
                    )
                    series.append(values[None, places] @ (above - below) / (2 * step))
                    entries.append((index, place, 0.0))
        mixing = np.zeros((len(chains), 1 + unknowns + len(values), len(entries)))
        for column, (index, place, amount) in enumerate(entries):
            mixing[index, [0, 1 + unknowns + place], column] = amount, 1.0
        return np.vstack(series), mixing


def _has_closed_form(chain: Chain, poles: Complexes, trial: Trial) -> bool:
    """Not with a clock of its own, a pole on a filter's or at zero, or one that dies in the lag."""
    singular = np.concatenate([[0.0], *(chain.poles(part) for part in FILTERS)])
    near = np.abs(poles - singular[:, None]) < _APART * (np.abs(poles) + 1 / trial.duration_s)
    return not (chain.clock or near.any() or (poles.real * chain.lag < -1).any())


class _Readings(Response):
    """Each sensor has the inner response's functions, as it reads them, and a few of its own."""

    def __init__(
        self,
        measurement: Measurement,
        inner: Response,
        values: Floats,
        motion: Callable[[Floats], Floats],
    ) -> None:
        self._measurement, self._inner, self._values = measurement, inner, values
        self._motion = motion
        self.samples = measurement.readings(inner.samples, values)
        self.unknowns = inner.unknowns + len(values)
        self.bandwidth_hz = inner.bandwidth_hz

    def _slope(self, place: int, change: Callable[[Floats], Floats]) -> Floats:
        step = np.zeros(len(self._values))
        term = self._measurement.terms[place]
        step[place] = term.step(float(self._values[place]), self._measurement.trial)
        return (change(self._values + step) - change(self._values - step)) / float(2 * step[place])

    @cached_property
    def _own(self) -> list[tuple[list[int], Floats]]:
        """For each sensor: the places of the values that it depends on, and its slopes by them."""
        measurement, own = self._measurement, []
        terms, chains = measurement.terms, measurement.chains(self._values)
        loads = {load.name for load in measurement.trial.loads}
        by_loads = {
            at: self._slope(at, self._motion) for at, t in enumerate(terms) if t.channel in loads
        }
        for index, sensor in enumerate(measurement.trial.sensors):
            chain = chains[sensor.name]
            places, transients = measurement.transients(index, chain)
            reading = partial(measurement.reading, index, self._inner.samples[index])
            slopes = {at: measurement.read(index, s[index], chain) for at, s in by_loads.items()}
            slopes |= {
                at: self._slope(at, reading)
                for at, t in enumerate(terms)
                if t.channel == sensor.name
            }
            own.append(([*places, *slopes], np.vstack([transients, *slopes.values()])))
        return own

    @cached_property
    def mixing(self) -> Floats:
        inner, most = self._inner.mixing, max(len(places) for places, _ in self._own)
        mixing = np.zeros((len(self.samples), self.unknowns, inner.shape[2] + most))
        mixing[:, : inner.shape[1], : inner.shape[2]] = inner
        for rows, (places, _) in zip(mixing, self._own, strict=True):
            count = len(places)
            rows[inner.shape[1] + np.array(places, int), inner.shape[2] + np.arange(count)] = 1.0
        return mixing

    @property
    def series(self) -> int:
        return len(self.samples) * int(self.mixing.shape[2])

    def _by_sensor(self) -> Iterator[Floats]:
        """One sensor's functions at a time, which bounds the memory."""
        measurement, steps = self._measurement, self.samples.shape[1]
        inner = next(self._inner.functions([slice(0, steps, 1)]))
        chains = measurement.chains(self._values)
        for index, sensor in enumerate(measurement.trial.sensors):
            functions, own = np.zeros((self.mixing.shape[2], steps)), self._own[index][1]
            # Many of a basis's functions have no part in this sensor.
            used = np.flatnonzero(self.mixing[index, :, : inner.shape[1]].any(axis=0))
            series = inner[index % len(inner), used]
            functions[used] = measurement.read(index, series, chains[sensor.name])
            functions[inner.shape[1] : inner.shape[1] + len(own)] = own
            yield functions

    def functions(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        picked = [[each[:, rows].copy() for rows in stretches] for each in self._by_sensor()]
        return map(np.array, zip(*picked, strict=True))

    def sensitivities(self, stretches: Sequence[slice]) -> Iterator[Floats]:
        return (self.mixing @ functions for functions in self.functions(stretches))

    def overlaps(self, signals: Floats) -> Floats:
        projected = [each @ signal for each, signal in zip(self._by_sensor(), signals, strict=True)]
        return np.asarray(np.vecdot(self.mixing, np.array(projected)[:, None]))

    def products(self, residual: Floats, weights: Floats, time_s: Floats) -> Products:
        gradient, hessian, moments = np.zeros(self.unknowns), np.zeros((self.unknowns,) * 2), []
        ramps = np.vander(time_s, 2, increasing=True)
        for at, (functions, mixing) in enumerate(zip(self._by_sensor(), self.mixing, strict=True)):
            gradient += weights[at] * mixing @ (functions @ residual[at])
            hessian += weights[at] * mixing @ (functions @ functions.T) @ mixing.T
            moments.append(mixing @ (functions @ ramps))
        return Products(gradient, hessian, np.array(moments))
