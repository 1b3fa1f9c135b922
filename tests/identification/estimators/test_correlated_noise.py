import numpy as np
import pytest
from scipy.linalg import toeplitz

from benchmarks.frames import unit_noise
from identification.estimators.correlated_noise import Noise, Sensitivity, score_covariance

SAMPLES = 1200


@pytest.mark.parametrize("shared", [True, False], ids=["shared functions", "own functions"])
@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_matches_the_exact_covariance_of_delayed_shared_noise(memory, shared):
    """Channel 2 hears channel 1's noise three samples later, which only a cross-spectrum shows."""
    steps = np.arange(SAMPLES)
    waves = np.exp(np.outer([-1e-3 + 0.25j, -2e-3 + 0.9j], steps))
    functions = np.vstack([waves.real, waves.imag])
    mixing = np.random.default_rng(0).normal(size=(2, 3, 4))
    jacobian = (mixing @ functions).swapaxes(0, 1).reshape(3, -1)
    whitening = np.linalg.inv(np.linalg.cholesky(jacobian @ jacobian.T))
    mixing, jacobian = whitening @ mixing, whitening @ jacobian
    own, lagged = toeplitz(memory**steps), memory ** np.abs(steps[:, None] - steps + 3)
    exact = jacobian @ np.block([[own, lagged], [lagged.T, own]]) @ jacobian.T

    sensitivity = Sensitivity(mixing, functions[None])
    if not shared:
        sensitivity = Sensitivity(np.tile(np.eye(3), (2, 1, 1)), mixing @ functions)
    estimates = []
    for seed in range(40):
        (noise,) = unit_noise(np.random.default_rng(seed), (1, SAMPLES + 3), memory)
        errors = np.concatenate([noise[3:], noise[:-3]])
        residual = (errors - jacobian.T @ (jacobian @ errors)).reshape(2, -1)
        estimates.append(score_covariance([Noise(residual)], [sensitivity], 3))
    # One estimate has about 100 degrees of freedom, so the mean of 40 is good to 2 %.
    scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    np.testing.assert_allclose(np.mean(estimates, axis=0) / scale, exact / scale, atol=0.1)
