"""The fit against exact values, the Cramér-Rao bound, and the coverage of its own intervals."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.frames import REFERENCE, Frame, cramer_rao
from benchmarks.linear_reliability import attempt
from examples import sung_shih
from identification.fitting.pipeline import fit_trials


@pytest.mark.parametrize("from_paper", [True, False], ids=["from its start", "from none"])
@pytest.mark.parametrize("skip", sung_shih.SKIPS)
@pytest.mark.parametrize("table", [1, 2])
def test_tables_of_sung_and_shih(table, skip, from_paper):
    fit, error = sung_shih.run(sung_shih.TABLES[table], skip, from_paper)
    assert error < 1e-6
    assert fit.converged
    assert fit.fits_well
    assert not fit.warnings


def repeated_fits(frame, memory=0.0):
    trials = (frame.trial(np.random.default_rng(seed), memory=memory) for seed in range(200))
    return [replace(fit_trials([trial], frame.settings()), curves=()) for trial in trials]


def coverage(frame, fits):
    """Of nominal 95 % intervals, over the parameters, frequencies and damping ratios."""
    hits = []
    for fit in fits:
        active = {name: found for name, found in fit.parameters.items() if not found.held}
        hits += [abs(p.value - frame.truth[name]) < 1.96 * p.std for name, p in active.items()]
        for mode, pole in zip(fit.modes, frame.poles, strict=True):
            hits.append(
                abs(mode.frequency_hz - abs(pole) / 2 / np.pi) < 1.96 * mode.frequency_hz_std
            )
            hits.append(
                abs(mode.damping_ratio + pole.real / abs(pole)) < 1.96 * mode.damping_ratio_std
            )
    return np.mean(hits)


def test_reference_task_meets_the_cramer_rao_bound():
    fits = repeated_fits(REFERENCE)
    for name, bound in cramer_rao(REFERENCE).items():
        errors = [fit.parameters[name].value - REFERENCE.truth[name] for fit in fits]
        assert np.sqrt(np.mean(np.square(errors))) < 1.15 * bound, name
    assert 0.92 <= coverage(REFERENCE, fits) <= 0.98


def test_covariance_has_the_standard_errors_and_the_correlations_of_repeated_fits():
    frame = replace(REFERENCE, rate_hz=60.0, samples=900)
    fits = repeated_fits(frame)
    fit = fits[0]
    names = [name for name, found in fit.parameters.items() if not found.held]
    assert list(fit.covariance) == names != list(fit.parameters)
    matrix = np.array([[fit.covariance[row][column] for column in names] for row in names])
    std = np.array([fit.parameters[name].std for name in names])
    assert matrix.diagonal() == pytest.approx(std**2, rel=1e-12, abs=0)

    pairs = np.triu_indices(len(names), 1)
    claimed = (matrix / np.outer(std, std))[pairs]
    seen = np.corrcoef([[each.parameters[name].value for each in fits] for name in names])[pairs]
    assert np.abs(claimed).max() > 0.9
    # Fisher's z of a sample correlation has the standard error 1 / √(n − 3).
    assert np.abs(np.arctanh(seen) - np.arctanh(claimed)).max() < 4 / np.sqrt(len(fits) - 3)


def test_intervals_hold_under_correlated_noise():
    # Sampled slowly, so that the noise's spectrum falls steeply across the modes.
    frame = replace(REFERENCE, rate_hz=60.0, samples=900)
    assert 0.92 <= coverage(frame, repeated_fits(frame, memory=0.8)) <= 0.98


def test_random_frames_reach_the_global_minimum_or_warn():
    outcomes = [attempt(seed) for seed in range(12)]
    assert all(outcome.excess <= 1 or outcome.warned for outcome in outcomes)
    # At a true rate of 1 %, two misses in 12 have a chance of 0.6 %.
    assert sum(outcome.excess > 1 for outcome in outcomes) < 2


def test_twenty_storeys():
    springs = tuple(np.linspace(60_000.0, 30_000.0, 20))
    frame = Frame((1.0,) * 20, springs, (0.1, 2e-5), "rayleigh", rate_hz=400.0, samples=2000)
    fit = fit_trials([frame.trial(np.random.default_rng(0))], frame.settings())
    for name, found in fit.parameters.items():
        assert abs(found.value - frame.truth[name]) <= 4 * found.std <= 0.1 * frame.truth[name]
