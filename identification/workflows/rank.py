"""Ranks candidate laws for a shear building's storeys by the Bayesian information criterion."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from identification.arrays import Floats
from identification.control import Control
from identification.errors import FitError, RigError
from identification.fit import Fit
from identification.models.nonlinear.laws import parameter_names
from identification.models.shear_settings import ShearSettings, check_laws
from identification.rig import Rig
from identification.rig_file import with_model

LINEAR = "viscous"
"""The name of the candidate that adds no law."""

# Residuals below this part of the signal's variance are the integrator's, and tell no laws apart.
_EXACT = 1e-12


@dataclass(frozen=True)
class Candidate:
    """One choice of laws, and how it fared."""

    laws: str
    unknowns: int
    r_squared: float
    residual_ratio: float
    """Its RMS residual over the best candidate's, as a geometric mean over the channels."""
    delta_bic: float
    """Above the best. Below 2 is a tie, and above 10 is decisive."""
    weight: float
    """Its probability, if one of the candidates is right."""
    fit: Fit


@dataclass(frozen=True)
class Ranking:
    """The candidates for one window, best first."""

    candidates: tuple[Candidate, ...]
    effective_samples: float
    """How many independent samples the best one's residual is worth."""
    unfitted: tuple[str, ...] = ()
    """The candidates that gave no fit, or whose turn had not come when the run was cancelled."""

    def without_curves(self) -> "Ranking":
        lighter = (replace(each, fit=replace(each.fit, curves=())) for each in self.candidates)
        return replace(self, candidates=tuple(lighter))

    def to_json(self) -> dict[str, Any]:
        """As plain JSON values."""
        best = self.candidates[0].fit
        return {
            "source": best.source,
            "window_s": list(best.window_s),
            "effective_samples": self.effective_samples,
            "candidates": [
                {key.name: getattr(each, key.name) for key in fields(each)}
                | {"fit": each.fit.to_json()}
                for each in self.candidates
            ],
            "unfitted": list(self.unfitted),
        }


def candidate_rigs(rig: Rig | None, laws: Sequence[str]) -> dict[str, Rig]:
    """The rig with each candidate in place of its `nonlinear`. Raises RigError."""
    if rig is None or not isinstance(rig.model, ShearSettings):
        raise RigError('Laws can be ranked only with a rig whose [model] has kind = "shear".')
    rigs = {name: _with_laws(rig, name) for name in laws}
    if len(rigs) < 2:
        raise RigError(f"Ranking needs two candidates or more, such as {LINEAR},friction,drag.")
    return rigs


def rank(
    rigs: dict[str, Rig], fit_with: Callable[[Rig, Control], Fit], control: Control
) -> Ranking:
    """Fit the same samples with each rig, and rank the fits. Raises FitError if none gives one."""
    fits, failures = dict[str, Fit](), []
    for done, (name, rig) in enumerate(rigs.items()):
        own = control.at("law", done, len(rigs))
        if fits and not own.advance("fitting"):
            break
        try:
            fits[name] = fit_with(rig, own)
        except FitError as error:
            failures.append(error)
    if not fits:
        raise failures[-1]
    return ranked(fits, [name for name in rigs if name not in fits])


def ranked(fits: dict[str, Fit], unfitted: Sequence[str] = ()) -> Ranking:
    """Rank fits of the same samples by BIC = N mean(ln σ²) + k ln N.

    N is the effective number of samples. Taken as independent, the samples of a real record would
    make the slightest gain decisive.
    """
    residuals = {name: _residuals(fit) for name, fit in fits.items()}
    floor = _EXACT * np.hstack([c.measured for c in next(iter(fits.values())).curves]).var(axis=1)
    logs = {
        name: float(np.log((r**2).mean(axis=1) + floor).mean()) for name, r in residuals.items()
    }
    samples = _effective_samples(residuals[min(logs, key=logs.__getitem__)])
    unknowns = {name: _unknowns(fit) for name, fit in fits.items()}
    criteria = {name: samples * logs[name] + unknowns[name] * np.log(samples) for name in fits}
    order = sorted(fits, key=criteria.__getitem__)
    deltas = np.array([criteria[name] - criteria[order[0]] for name in order])
    weights = np.exp(-deltas / 2) / np.exp(-deltas / 2).sum()
    candidates = tuple(
        Candidate(
            laws=name,
            unknowns=unknowns[name],
            r_squared=fits[name].r_squared,
            residual_ratio=float(np.exp((logs[name] - logs[order[0]]) / 2)),
            delta_bic=delta,
            weight=weight,
            fit=fits[name],
        )
        for name, delta, weight in zip(order, deltas.tolist(), weights.tolist(), strict=True)
    )
    return Ranking(candidates, samples, tuple(unfitted))


def _with_laws(rig: Rig, candidate: str) -> Rig:
    """The rig with these laws, less what it says of the parameters of any other law."""
    laws = [law.strip() for law in candidate.split("+") if law.strip() != LINEAR]
    try:
        check_laws(laws)
    except ValueError as error:
        raise RigError(f'The candidate "{candidate}" is wrong: {error}') from None
    foreign = parameter_names() - parameter_names(laws)
    tables = {
        table: {
            name: value
            for name, value in rig.table["model"].get(table, {}).items()
            if not ((match := re.fullmatch(r"(\D+)\d+", name)) and match[1] in foreign)
        }
        or None
        for table in ("known", "guess", "bounds", "prior")
    }
    return with_model(rig, nonlinear=laws, fit_to="time histories", **tables)


def _residuals(fit: Fit) -> Floats:
    return np.hstack([curves.measured - curves.fitted for curves in fit.curves])


def _unknowns(fit: Fit) -> int:
    """Parameters and initial states. The baselines are the same for every candidate."""
    states = (value for window in fit.windows for value in window.initial_state.values())
    return sum(not value.held for value in (*fit.parameters.values(), *states))


def _effective_samples(residuals: Floats) -> float:
    """Bartlett's count for a sum of squares: all values over Σ ρ², across lags and channels."""
    channels, length = residuals.shape
    spectra = np.fft.rfft(
        residuals / (np.linalg.norm(residuals, axis=1)[:, None] + 1e-300), 2 * length
    )
    total = 0.0
    for spectrum in spectra:
        squares = np.fft.irfft(spectrum.conj() * spectra) ** 2
        total += squares[squares > 16 / length].sum()  # Chance alone stays within 4 / √length.
    return max(float(channels * length / max(total / channels, 1.0)), 3.0)
