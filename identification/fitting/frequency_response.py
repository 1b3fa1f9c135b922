"""The frequency response of hammer hits, the fitted modes' over it, and the modal masses."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from identification.arrays import Complexes, Floats
from identification.fit import Fit, FrequencyResponse, Hit, Mode, pole_of
from identification.fitting.modal_masses import with_modal_mass
from identification.models.trial import Sensor, sensor_at

_BAND = 1.2
"""The modes are fitted to the lines up to this multiple of the highest one's frequency."""
_PER_NEWTON = ("m/s²", "m/s", "m", "rad", "rad/s", "rad/s²")


@dataclass(frozen=True, eq=False)
class HitBlock:
    """One hit's samples, from a little before it up to the next."""

    hit: Hit
    rate_hz: float
    hammer: Sensor
    """Its name, unit, chain and place."""
    force: Floats
    contact: slice
    """The rows in which the force acts."""
    responses: Mapping[Sensor, Floats]


@dataclass(frozen=True, eq=False)
class _Residues:
    """Of one hit at one sensor: H(iω) = Σ_r R_r / (iω − λ_r) + their conjugates."""

    sensor: Sensor
    hammer: Sensor
    values: Complexes
    errors: Floats


def with_hits(fit: Fit, blocks: Sequence[HitBlock]) -> Fit:
    """The fit with its hits, their warnings and their frequency responses."""
    if not blocks:
        return fit
    used = _usable(blocks)
    responses, residues = [], []
    for hammer, sensor in {
        (b.hammer.place, s.name): (b.hammer, s) for b in used for s in b.responses
    }.values():
        own = [
            b for b in used if b.hammer.place == hammer.place and _samples(b, sensor) is not None
        ]
        response, found = _estimated(own, sensor, fit.modes)
        responses.append(response)
        residues += found
    curves = (replace(fit.curves[0], frequency_responses=tuple(responses)), *fit.curves[1:])
    hits = tuple(replace(block.hit, used=block in used) for block in blocks)
    fit = replace(fit, hits=hits, curves=curves)
    if fit.model == "modal" and not any(hit.overloaded for hit in hits if hit.used):
        modes = tuple(
            with_modal_mass(mode, [*_masses(mode, at, residues)])
            for at, mode in enumerate(fit.modes)
        )
        fit = replace(fit, modes=modes, free_modes=modes)
    return fit.with_remarks(warnings=_warnings(hits))


def _samples(block: HitBlock, sensor: Sensor) -> Floats | None:
    return next((row for own, row in block.responses.items() if own.name == sensor.name), None)


def _usable(blocks: Sequence[HitBlock]) -> list[HitBlock]:
    """Not overloaded, unless all are; at the first one's rate; and not far shorter than most."""
    clean = [block for block in blocks if not block.hit.overloaded] or list(blocks)
    alike = [b for b in clean if math.isclose(b.rate_hz, clean[0].rate_hz, rel_tol=1e-6)]
    usual = np.median([len(block.force) for block in alike])
    return [block for block in alike if 2 * len(block.force) >= usual]


def _warnings(hits: Sequence[Hit]) -> Iterator[str]:
    for hit in hits:
        name = f"The hit at {hit.time_s:.4g} s"
        name += f" in {Path(hit.source).name}" * (len({each.source for each in hits}) > 1)
        if hit.overloaded:
            channels = ", ".join(f'"{channel}"' for channel in hit.overloaded)
            outcome = (
                "so the frequency response and any mass are wrong. Hit more gently."
                if hit.used
                else "and is left out."
            )
            yield f"{name} overloaded {channels}, {outcome}"
        elif not hit.used:
            yield f"{name} is left out of the frequency response, for its length or its rate."
        if hit.double:
            yield f"{name} is a double hit, whose force has gaps in its spectrum. Repeat it."


def _estimated(
    blocks: Sequence[HitBlock], sensor: Sensor, modes: Sequence[Mode]
) -> tuple[FrequencyResponse, list[_Residues]]:
    """H1 = Σ conj(F) Y / Σ |F|², and the coherence |Σ conj(F) Y|² / (Σ |F|² Σ |Y|²).

    The sums are over the hits, with no window: one would add damping. The line at 0 Hz is left out.
    """
    hammer, rate_hz = blocks[0].hammer, blocks[0].rate_hz
    count = min(len(block.force) for block in blocks)
    hertz = np.fft.rfftfreq(count, 1 / rate_hz)[1:]
    s = 2j * np.pi * hertz
    forces = np.array([block.force[:count] for block in blocks])
    inputs = np.fft.rfft(forces)[:, 1:] / hammer.chain.transfer(s)
    rows = (_samples(block, sensor) for block in blocks)
    outputs = np.fft.rfft([row[:count] for row in rows if row is not None])[:, 1:]
    outputs /= sensor.chain.transfer(s)
    fitted, residues = np.full(outputs.shape, np.nan, dtype=complex), []
    poles = np.array([pole_of(mode.frequency_hz, mode.damping_ratio) for mode in modes])
    band = hertz <= _BAND * max((mode.frequency_hz for mode in modes), default=0.0)
    for at, block in enumerate(blocks if band.sum() > 2 * len(poles) + 4 else ()):
        push, noise = push_of(forces[at], block.contact)
        terms = _terms(poles, push, rate_hz, s[band]) / hammer.chain.transfer(s[band])
        fitted[at, band], values, errors = _least_squares(terms, outputs[at, band], len(poles))
        at_poles = np.interp(poles.imag, s.imag, np.abs(np.fft.rfft(push)[1:])) + 1e-300
        # Half of the noise's power is in step with a line, and so changes its size.
        of_line = noise * math.sqrt(np.count_nonzero(push) / 2)
        errors = np.hypot(errors, np.abs(values) * of_line / at_poles)
        residues.append(_Residues(sensor, hammer, values, errors))
    of_input, of_output = ((np.abs(each) ** 2).sum(axis=0) + 1e-300 for each in (inputs, outputs))
    cross = (inputs.conj() * outputs).sum(axis=0)
    response = FrequencyResponse(
        channel=sensor.name,
        force=hammer.name
        + ("" if hammer.at is None else f" at {hammer.at:g}")
        + f" at {hammer.point}" * bool(hammer.point),
        measures=sensor.measures,
        unit=f"({sensor.unit})/{hammer.unit}" if sensor.unit and hammer.unit else "",
        hits=len(blocks),
        frequency_hz=hertz,
        h1=cross / of_input,
        coherence=np.minimum(np.abs(cross) ** 2 / of_input / of_output, 1.0),
        fitted=(inputs.conj() * fitted).sum(axis=0) / of_input,
    )
    return response, residues


def push_of(force: Floats, contact: slice) -> tuple[Floats, float]:
    """The force without the noise around it, and the deviation of that noise."""
    acting = np.zeros(len(force), dtype=bool)
    acting[contact] = True
    if acting.all():
        return force - np.median(force), 0.0
    rest = force[~acting]
    return (force - rest.mean()) * acting, float(rest.std())


def _terms(poles: Complexes, push: Floats, rate_hz: float, s: Complexes) -> Complexes:
    """The spectra for a unit real and imaginary part of each residue, and for the modes outside.

    A mode that still rings at the block's end T gives (F(iω) − F(λ) e^(λT)) / (iω − λ) at the
    lines of the discrete transform, so a short block is no error. Shape (terms, lines).
    """
    spectrum = np.fft.rfft(push)[1 : len(s) + 1]
    remaining_s = (len(push) - np.arange(len(push))) / rate_hz
    # A mode with no decay that was measured must not grow here.
    steady = np.minimum(poles.real, 0.0) + 1j * poles.imag
    left = np.array([np.exp(pole * remaining_s) @ push for pole in steady])[:, None]
    above = (spectrum - left) / (s - poles[:, None])
    below = (spectrum - left.conj()) / (s - poles.conj()[:, None])
    outside = spectrum * (s / abs(s[-1])) ** np.arange(3)[:, None]
    return np.vstack([above + below, 1j * (above - below), outside])


def _least_squares(
    terms: Complexes, lines: Complexes, count: int
) -> tuple[Complexes, Complexes, Floats]:
    """The fitted lines, the residues and their errors, for which each line's own misfit stands."""
    design = np.ascontiguousarray(terms).view(np.float64)
    sizes = np.linalg.norm(design, axis=1, keepdims=True) + 1e-300
    solver = np.linalg.pinv((design / sizes) @ (design / sizes).T) @ (design / sizes) / sizes
    observed = np.ascontiguousarray(lines).view(np.float64)
    parts = solver @ observed
    variances = solver**2 @ (observed - parts @ design) ** 2
    residues = parts[:count] + 1j * parts[count : 2 * count]
    errors = np.sqrt((variances[:count] + variances[count : 2 * count]) / 2)
    return parts @ terms, residues, errors


def _masses(mode: Mode, at: int, residues: Sequence[_Residues]) -> Iterator[tuple[float, float]]:
    """|R| = |φ φ(p)| |λ|^order / (2 m ω_d) where the mode is largest, for each hit."""
    pole = pole_of(mode.frequency_hz, mode.damping_ratio)
    sensors = [each.sensor for each in residues if each.sensor.name in mode.shape]
    largest = max(mode.shape, key=lambda name: abs(mode.shape[name]))
    for each in (each for each in residues if each.sensor.name == largest):
        placed = each.hammer.at is not None or each.hammer.position is not None
        calibrated = each.hammer.unit == "N" and each.sensor.unit in _PER_NEWTON
        if not (placed and calibrated) or (drive := sensor_at(each.hammer, sensors)) is None:
            continue
        name, size = sensors[drive].name, abs(each.values[at])
        if size and mode.shape[name] and mode.damping_ratio > 0:
            # A peak's height fixes R / ζ, and its area R, so half of the damping's error enters.
            error = math.hypot(
                each.errors[at] / size,
                (mode.damping_ratio_std or 0.0) / mode.damping_ratio / 2,
                (mode.shape_std[name] or 0.0) / mode.shape[name],
            )
            yield abs(mode.shape[name] * pole**each.sensor.order) / (2 * pole.imag * size), error
