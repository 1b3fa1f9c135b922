"""Modes that change with amplitude, on integrated oscillators whose backbones are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pullback
from benchmarks.oscillators import KINDS, Oscillator
from identification.fitting.pipeline import fit_trials
from identification.models.amplitude_law import AmplitudeLaw

HARDENING = Oscillator(4.0, 0.006, spring=lambda x: x + 0.15 * x**3, drag=0.01)


def fitted(oscillator, seed=0, noise=0.005):
    return fit_trials([oscillator.trial(np.random.default_rng(seed), noise)])


def samples(oscillator, seed):
    """The decay as a user would pass it, and its keywords."""
    trial = oscillator.trial(np.random.default_rng(seed), 0.005)
    return trial.measured[0], {"rate": trial.rate_hz, "window": (0, None)}


def misses(curve, oscillator):
    """The backbone's distance from the true one, in standard errors: shape (2, points)."""
    hertz, ratio = oscillator.backbone(np.array(curve.amplitude))
    return np.abs(
        [
            (curve.frequency_hz - hertz) / curve.frequency_hz_std,
            (curve.damping_ratio - ratio) / curve.damping_ratio_std,
        ]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_one_oscillator_is_one_mode_and_its_band_holds_the_true_backbone(kind):
    found = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        oscillator = Oscillator.drawn(kind, rng)
        fit = fitted(oscillator, seed, 10 ** rng.uniform(-2.3, -1.5))
        assert len(fit.modes) == 1
        assert fit.fits_well
        found.append(misses(fit.modes[0].backbone, oscillator))
    # Half of a normal error's values lie within 0.67, and a curve's points are few degrees free.
    assert np.median(found) < 1.5
    assert np.quantile(found, 0.95) < 4


@pytest.mark.parametrize("hertz", [0.7, 40.0])
def test_friction_and_drag_are_named_with_their_coefficients(hertz):
    natural = 2 * np.pi * hertz
    # Averaged over a cycle: σ = 2 μ ω / (π a) for friction, and 4 d ω a / (3π) for drag.
    for oscillator, term, value in [
        (Oscillator(hertz, 0.003, friction=0.003), "friction", 2 * 0.003 * natural / np.pi),
        (Oscillator(hertz, 0.003, drag=0.04), "drag", 4 * 0.04 * natural / (3 * np.pi)),
    ]:
        law = fitted(oscillator).modes[0].backbone.damping_law
        assert law.name == f"viscous + {term}"
        for name, expected in ((term, value), ("viscous", 0.003 * natural)):
            found = law.coefficients[name]
            assert abs(found.value - expected) < 4 * found.std < 0.2 * expected


def test_a_cubic_spring_has_the_third_harmonic_of_first_order_theory():
    # x = a cos θ + (ε a³ / 32) cos 3θ, and over a viscous decay ∫a⁶ dt / ∫a² dt = a₀⁴ / 3.
    (mode,) = fitted(Oscillator(4.0, 0.006, spring=lambda x: x + 0.1 * x**3), noise=0.001).modes
    assert mode.harmonics["3"] == pytest.approx(0.1 / 32 / np.sqrt(3), rel=0.15)
    assert mode.backbone.frequency_varies


def test_a_joint_fit_pools_the_laws_of_large_and_small_releases():
    releases = [replace(HARDENING, start=start) for start in (1.0, 0.3)]
    trials = [each.trial(np.random.default_rng(0), 0.005) for each in releases]
    (mode,) = fit_trials(trials).modes
    alone = fit_trials(trials[:1]).modes[0].backbone
    assert min(mode.backbone.amplitude) < min(alone.amplitude) / 2
    # Up to one cycle is left out at the top.
    after_a_cycle = np.exp(-2 * np.pi * HARDENING.backbone(np.ones(1))[1][0])
    assert after_a_cycle - 0.02 < max(mode.backbone.amplitude) < 1.02
    assert np.quantile(misses(mode.backbone, HARDENING), 0.9) < 4


def test_the_laws_predict_a_smaller_release_and_not_another_structure():
    first, options = samples(HARDENING, 0)
    (fit,) = pullback.identify(first, **options)
    (same,) = pullback.predict(fit, samples(replace(HARDENING, start=0.6), 1)[0], **options)
    linear = samples(replace(HARDENING, start=0.9, spring=float), 1)[0]
    (other,) = pullback.predict(fit, linear, **options)
    # The noise alone leaves 0.1 %.
    assert same.r_squared > 0.995
    assert 1 - other.r_squared > 10 * (1 - same.r_squared)


def test_the_sine_response_is_that_of_the_integrated_oscillator():
    (curve,) = pullback.sine_response(fitted(HARDENING), [0.5])
    assert not curve.extrapolated
    # At the peak the force does the dampers' work.
    peak = curve.peak_frequency_hz / HARDENING.frequency_hz
    force = 2 * 0.006 * peak * 0.5 + 8 / (3 * np.pi) * 0.01 * (peak * 0.5) ** 2
    for at in (5, 20, 40):
        sine = curve.frequency_hz[at] / HARDENING.frequency_hz
        size, lag = curve.amplitude[at], np.radians(curve.phase_deg[at])

        def rates(t, state, sine=sine):
            x, v = state
            return v, force * np.cos(sine * t) - x - 0.15 * x**3 - 0.012 * v - 0.01 * v * abs(v)

        start = (size * np.cos(lag), size * sine * np.sin(lag))
        late = np.linspace(580, 600, 400)
        x = solve_ivp(rates, (0, 600), start, "DOP853", late, rtol=1e-6).y[0]
        assert np.ptp(x) / 2 == pytest.approx(size, rel=0.03)


def test_a_linear_mode_has_the_textbook_resonance():
    (curve,) = pullback.sine_response(fitted(Oscillator(4.0, 0.02)), [2.0])
    ratio = np.array(curve.frequency_hz) / 4.0
    gain = 1 / np.hypot(1 - ratio**2, 2 * 0.02 * ratio)
    assert curve.amplitude == pytest.approx(2.0 * gain / gain.max(), rel=0.01)
    assert curve.extrapolated


@pytest.mark.parametrize(
    ("options", "cause"), [({"peaks": [-1]}, "positive"), ({"mode": 2}, "mode 2")]
)
def test_a_sine_response_that_cannot_be_is_refused(options, cause):
    with pytest.raises(pullback.RigError, match=cause):
        pullback.sine_response(fitted(Oscillator(4.0, 0.02)), **options)


def test_a_law_gives_the_motion_of_its_differential_equations():
    law = AmplitudeLaw(np.array([0.3, 0.4, -0.1]), np.array([20.0, 1.0, 0.2]), 0.05, 1.0)
    time_s = np.linspace(0, 20, 41)

    def rates(_, state):
        pole = law.poles(np.exp(state[:1]))[0]
        return pole.real, pole.imag

    expected = solve_ivp(rates, (0, 20), (0, 0), "DOP853", time_s, rtol=1e-10, atol=1e-10).y
    assert law.exponent(time_s) == pytest.approx(expected[0] + 1j * expected[1], abs=1e-3)
