import numpy as np
import pytest

from identification.models.loads import Load


def error_between_samples(interpolation, cycles_per_sample):
    steps = np.arange(300)
    load = Load.sampled(1, np.sin(2 * np.pi * cycles_per_sample * steps + 1), interpolation)
    found = load.polynomials @ 0.37 ** np.arange(load.polynomials.shape[1])
    return np.abs(found - np.sin(2 * np.pi * cycles_per_sample * (steps + 0.37) + 1))[40:-40].max()


@pytest.mark.parametrize(("interpolation", "order"), [("hold", 1), ("linear", 2), ("cubic", 4)])
def test_polynomial_interpolations_converge_at_their_order(interpolation, order):
    coarse, fine = (error_between_samples(interpolation, cycles) for cycles in (0.02, 0.01))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("cycles_per_sample", [0.003, 0.1, 0.3, 0.43])
def test_band_limited_interpolation_holds_close_to_nyquist(cycles_per_sample):
    assert error_between_samples("band-limited", cycles_per_sample) < 1e-5


@pytest.mark.parametrize("interpolation", ["band-limited", "cubic", "linear", "hold"])
@pytest.mark.parametrize("count", [2, 5, 100])
def test_samples_are_kept(interpolation, count):
    samples = np.random.default_rng(count).normal(size=count)
    np.testing.assert_allclose(Load.sampled(1, samples, interpolation).samples, samples, atol=1e-12)
