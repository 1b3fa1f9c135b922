"""Each storey's equivalent stiffness and damping against its amplitude.

The main mode's law cuts the decay into pieces over which the amplitude falls by equal factors. In
each, the mode has a pole λ and a complex shape φ. A storey carries the inertia of all above it, so

    k_i + λ c_i = −λ² Σ_{j ≥ i} m_j φ_j / (φ_i − φ_{i−1}).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from identification.arrays import Complexes, Floats
from identification.fit import Backbone, Fit, StoreyCurve
from identification.fitting.quality import FittedModel
from identification.models.chain import UNITS
from identification.models.measurement import Term
from identification.models.placement import coordinate, sensor_coordinates

_MOST_PIECES = 8
_BLOCKS = 4
"""A piece's shape is measured in so many parts too, whose scatter shows what noise does not."""
_FEWEST_CYCLES = 4.0
_BEYOND_CHANCE = 3.0
_STEP = 1e-6


def _main_backbone(fitted: FittedModel) -> Backbone | None:
    """Of the measured mode with most of the motion, if it changes and a linear model ignores it."""
    if not (fitted.settings.physical and fitted.setup.model.linear and fitted.modes):
        return None
    main = max(fitted.measured_modes, key=lambda mode: mode.share or 0.0, default=None)
    law = main.backbone if main else None
    return law if law and (law.frequency_varies or law.damping_varies) else None


def _headline_time(fitted: FittedModel, law: Backbone) -> float:
    """When the mode has the model's frequency; or if never, the middle of its energy."""
    time_s, hertz = np.array(law.time_s), np.array(law.frequency_hz)
    energy = np.square(law.amplitude) * np.gradient(time_s)
    middle = float(energy @ time_s / energy.sum())
    own = min((mode.frequency_hz for mode in fitted.modes), key=lambda f: abs(f - hertz.mean()))
    miss = hertz - own
    before = np.flatnonzero(miss[:-1] * miss[1:] < 0)
    crossings = time_s[before] - miss[before] * np.diff(time_s)[before] / np.diff(miss)[before]
    return float(min(crossings, key=lambda t: abs(t - middle), default=middle))


def _headline_note(fitted: FittedModel) -> Iterator[str]:
    """At which amplitude a linear model's values hold, for a structure that changes."""
    if law := _main_backbone(fitted):
        amplitude = np.interp(_headline_time(fitted, law), law.time_s, law.amplitude)
        size = f"{float(f'{amplitude:.2g}'):g} {law.unit}".strip()
        yield f'The parameters hold where the main mode\'s amplitude is {size} on "{law.channel}".'


def _edges(law: Backbone, duration_s: float) -> list[float]:
    """In seconds. A piece that would hold too few cycles joins the next."""
    falls = np.maximum.accumulate(-np.log(law.amplitude))
    shortest_s, edges = _FEWEST_CYCLES / min(law.frequency_hz), [law.time_s[0]]
    levels = np.linspace(falls[0], np.interp(duration_s, law.time_s, falls), _MOST_PIECES + 1)
    for time_s in np.interp(levels, falls, law.time_s):
        if time_s - edges[-1] >= shortest_s:
            edges.append(float(time_s))
    return edges


def with_storeys(fit: Fit, fitted: FittedModel) -> Fit:
    """With the amplitude at which it holds; and, if every floor has a sensor, with its storeys."""
    fit = fit.with_remarks(notes=_headline_note(fitted))
    law, names = _main_backbone(fitted), fitted.setup.model.floor_masses
    duration_s = fitted.optimum.problem.trials[0].duration_s
    if law is None or not names or len(edges := _edges(law, duration_s)) < 3:
        return fit
    floors = sensor_coordinates(fitted.modal_fits[0].poles.trial.sensors, len(names))
    if len(set(floors)) < len(names) or fit.identifiability.verdict != "unique":
        return fit
    mode = _MainMode.of(fitted, floors)
    curves = _curves(fitted, mode, law, edges, 0.0)
    scores = {c.storey: np.median(np.divide(c.damping, c.damping_std)) for c in curves}
    negative = [storey for storey, score in scores.items() if score < -_BEYOND_CHANCE]
    if not negative:
        return replace(fit, storeys=curves)
    # No structure gives that, so the floors' phases are taken to be as wrong as they are different.
    pole = mode.pole(*edges[:2])
    shape = mode.shape(edges[0], edges[1], pole)[0]
    skew = float(np.ptp(np.angle((shape / shape[0]) ** 2))) / 2
    warning = (
        f"The dashpot of storey {negative[0]} comes out negative, as it would if the channels were "
        f"{1000 * skew / pole.imag:.2g} ms apart. The dashpots' errors allow for that. "
        "State each channel's delay, or make it active."
    )
    fit = replace(fit, storeys=_curves(fitted, mode, law, edges, skew))
    return fit.with_remarks(warnings=[warning])


def _curves(
    fitted: FittedModel, mode: "_MainMode", law: Backbone, edges: list[float], skew: float
) -> tuple[StoreyCurve, ...]:
    """`skew` is the error of each floor's phase, in radians."""
    masses, mass_spread = _masses(fitted)
    errors = [*zip(mode.chain_spread, mass_spread, strict=True)]
    errors += [(1j * skew * row, 0 * masses) for row in np.eye(len(masses))]
    pieces = [_piece(mode, law, ends, masses, errors) for ends in pairwise(edges)]
    drifts, springs, dashpots, spring_std, dashpot_std = np.transpose(pieces, (1, 2, 0))
    middles_s, headline_s = np.convolve(edges, [0.5, 0.5], "valid"), _headline_time(fitted, law)
    # The drifts keep their proportions from the nearest piece to that moment.
    nearest = int(np.abs(middles_s - headline_s).argmin())
    ends_s = edges[nearest], edges[nearest + 1]
    growth = np.interp(headline_s, mode.time_s, np.abs(mode.motion)) / mode.size(*ends_s)
    units = ("1/s²", "1/s") if fitted.setup.ratios else ("N/m", "N s/m")
    return tuple(
        StoreyCurve(
            storey=at + 1,
            time_s=tuple(middles_s.tolist()),
            drift=tuple(drifts[at].tolist()),
            stiffness=tuple(springs[at].tolist()),
            stiffness_std=tuple(spring_std[at].tolist()),
            damping=tuple(dashpots[at].tolist()),
            damping_std=tuple(dashpot_std[at].tolist()),
            stiffness_unit=units[0],
            damping_unit=units[1],
            headline_drift=float(drifts[at, nearest] * growth),
        )
        for at in range(len(masses))
    )


def _masses(fitted: FittedModel) -> tuple[Floats, Floats]:
    """With any that are added in the first trial; and their covariance's factor, in rows."""
    optimum, names = fitted.optimum, fitted.setup.model.floor_masses
    every = [parameter.name for parameter in optimum.problem.model.parameters]
    rows = [every.index(name) for name in names]
    masses = optimum.problem.model_values(optimum.point)[rows]
    for added in optimum.problem.trials[0].added_masses:
        masses[coordinate(added.at, len(names), "An added mass")] += added.kg
    return masses, optimum.spread[rows].T


@dataclass(frozen=True, eq=False)
class _MainMode:
    """The channels less every other motion, and how this one moves in time."""

    time_s: Floats
    samples: Floats
    exponent: Complexes
    to_floors: Complexes
    """Takes the channels' complex amplitudes to the floors' readings, shape (floors, channels)."""
    orders: Floats
    chain_spread: Complexes
    """A factor, in rows, of the covariance that the fitted chain gives to ln of those readings."""

    @classmethod
    def of(cls, fitted: FittedModel, floors: list[int]) -> "_MainMode":
        poles = fitted.modal_fits[0].poles
        motion, sensors = poles.motions[int(poles.mode_shares.argmax())], poles.trial.sensors
        chains, pole = fitted.chains(0), np.array([motion.pole])
        transfers = np.concatenate([chains[sensor.name].transfer(pole) for sensor in sensors])
        orders = np.array([sensor.order for sensor in sensors], dtype=float)
        noise = poles.spectrum.broadband
        # Sensors on one floor are averaged, each by how clearly it shows the displacement.
        clarity = np.eye(max(floors) + 1)[:, floors] * np.abs(transfers * pole**orders) ** 2 / noise
        clarity /= clarity.sum(axis=1, keepdims=True)
        return cls(
            poles.trial.time_s,
            poles.residual + motion.samples(slice(1)),
            motion.law.exponent(poles.trial.time_s),
            clarity / transfers,
            orders,
            -_transfer_spread(fitted, pole) @ clarity.T,
        )

    @cached_property
    def motion(self) -> Complexes:
        return np.asarray(np.exp(self.exponent))

    def _rows(self, start_s: float, end_s: float) -> slice:
        return slice(*self.time_s.searchsorted([start_s, end_s]))

    def pole(self, start_s: float, end_s: float) -> complex:
        """Its mean, weighted by the energy."""
        rows = self._rows(start_s, end_s)
        rates = np.gradient(self.exponent[rows], self.time_s[rows])
        return complex(np.average(rates, weights=np.abs(self.motion[rows]) ** 2))

    def size(self, start_s: float, end_s: float) -> float:
        """Its mean amplitude, weighted by the energy, as a part of that at the start."""
        sizes = np.abs(self.motion[self._rows(start_s, end_s)])
        return float(np.average(sizes, weights=sizes**2))

    def shape(self, start_s: float, end_s: float, pole: complex) -> tuple[Complexes, Floats]:
        """The floors' displacements for a `motion` of 1, and the error of either part of each."""
        rows = self._rows(start_s, end_s)
        motion = self.motion[rows]
        terms = np.column_stack([motion.real, -motion.imag, np.ones(len(motion))])
        real, imaginary, _ = parts = np.linalg.lstsq(terms, self.samples[:, rows].T)[0]
        mixing = self.to_floors / pole**self.orders
        # The median of the periodogram passes over whatever lines the fit has left.
        taper = np.hanning(len(motion))
        power = np.abs(np.fft.rfft((self.samples[:, rows] - (terms @ parts).T) * taper)) ** 2
        noise = np.median(power, axis=1) / (math.log(2) * taper @ taper)
        variance = np.abs(mixing) ** 2 @ noise * 2 / np.vdot(motion, motion).real
        return mixing @ (real + 1j * imaginary), np.sqrt(variance)


def _transfer_spread(fitted: FittedModel, pole: Complexes) -> Complexes:
    """A factor of the covariance of ln of each sensor's transfer, shape (directions, sensors)."""
    optimum, chains = fitted.optimum, fitted.chains(0)
    rows = {unknown.name: row for row, unknown in enumerate(optimum.problem.unknowns)}
    sensors = optimum.problem.trials[0].sensors
    spread = np.zeros((len(rows), len(sensors)), dtype=complex)
    for (at, sensor), part in product(enumerate(sensors), UNITS):
        if (row := rows.get(Term(sensor.name, part, 0.0).name)) is not None:
            chain, std = chains[sensor.name], optimum.covariance.std[row]
            moved = chain.with_value(part, chain.value(part) + _STEP * std)
            slope = np.log(moved.transfer(pole) / chain.transfer(pole)) / (_STEP * std)
            spread[:, at] += slope * optimum.covariance.factor[row]
    return spread


def _balance(pole: complex, shape: Complexes, masses: Floats) -> Floats:
    """The springs and the dashpots, shape (2, storeys)."""
    shears = -(pole**2) * np.cumsum((masses * shape)[::-1])[::-1]
    ratios = shears / np.diff(shape, prepend=0.0)
    dashpots = ratios.imag / pole.imag
    return np.array([ratios.real - pole.real * dashpots, dashpots])


def _piece(
    mode: _MainMode,
    law: Backbone,
    ends_s: tuple[float, float],
    masses: Floats,
    errors: list[tuple[Complexes, Floats]],
) -> Floats:
    """In rows: the storeys' drifts, springs and dashpots, and the errors of those two.

    Each of `errors` is an independent error of the floors' readings, relative, and of the masses.
    """
    pole = mode.pole(*ends_s)
    shape, shape_std = mode.shape(*ends_s, pole)
    values = _balance(pole, shape, masses)

    def variance(moves: Iterable[tuple[complex, Complexes, Floats]]) -> Floats:
        moved = (
            _balance(pole + _STEP * a, shape + _STEP * b, masses + _STEP * c) for a, b, c in moves
        )
        return sum((((each - values) / _STEP) ** 2 for each in moved), np.zeros(values.shape))

    hertz_std, ratio_std = (
        float(np.interp(np.mean(ends_s), law.time_s, each))
        for each in (law.frequency_hz_std, law.damping_ratio_std)
    )
    still, same = 0 * shape, 0 * masses
    of_noise = variance((0, unit * row, same) for row in np.diag(shape_std) for unit in (1, 1j))
    blocks = pairwise(np.linspace(*ends_s, _BLOCKS + 1))
    parts = [_balance(pole, mode.shape(*block, pole)[0], masses) for block in blocks]
    total = np.maximum(of_noise, np.var(parts, axis=0, ddof=1) / _BLOCKS)
    total += variance((a, still, same) for a in (2j * math.pi * hertz_std, abs(pole) * ratio_std))
    total += variance((0, shape * of_shape, of_masses) for of_shape, of_masses in errors)
    drifts = np.abs(np.diff(shape, prepend=0.0)) * mode.size(*ends_s)
    return np.vstack([drifts, values, np.sqrt(total)])
