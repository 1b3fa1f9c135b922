"""The two examples of Katafygiotis, Papadimitriou and Lam."""

import numpy as np
import pytest

from examples import katafygiotis as paper


@pytest.fixture(scope="module")
def ground(public_data):
    return paper.ground_motion(public_data / "ground-motion" / "elcentro_chopra.csv")


@pytest.mark.parametrize("start", [None, (0.3, 3.5), (3.9, 3.9)])
def test_example_1_finds_both_buildings_from_any_start(ground, start):
    solutions = paper.shear_building(ground, 0.2).fit(start, False).identifiability.solutions
    found = sorted(list(solution.parameters.values()) for solution in solutions)
    np.testing.assert_allclose(found, [[1, 1], [2, 0.5]], rtol=0.03)
    assert [solution.weight for solution in solutions] == pytest.approx([0.5, 0.5], abs=0.02)


def test_example_1_finds_both_buildings_with_any_seed(ground):
    example = paper.shear_building(ground, 0.2)
    fits = (example.fit(posterior=False, seed=seed) for seed in range(12))
    assert {len(fit.identifiability.solutions) for fit in fits} == {2}


@pytest.mark.parametrize("noise", [0.2, 0.4, 2.0])
def test_example_1_has_the_marginals_of_a_fine_integration(ground, noise):
    example = paper.shear_building(ground, noise)
    posterior, (cells, weights) = example.fit().posterior, paper.integrated(example, rows=300)
    for name, column in zip(example.names, cells.T, strict=True):
        ours = posterior.samples[name], posterior.weights
        assert paper.distance(ours, (column, weights)) < 0.03


def test_example_2_is_a_curve_that_emcee_agrees_with(tmp_path):
    pytest.importorskip("emcee")
    example = paper.bridge(paper.ground_motion())
    fit, prediction = paper.identified_bridge(example, tmp_path)
    assert (fit.identifiability.verdict, fit.posterior.dimension) == ("undetermined", 1)
    best = [fit.parameters[name].value for name in example.names]
    thetas = paper.sampled_bridge(example, best, 1000)
    ours = [(fit.posterior.samples[name], fit.posterior.weights) for name in example.names]
    ours += [response.peak_samples for response in prediction.responses[1:]]
    theirs = np.hstack([thetas, paper.bridge_peaks(example, thetas)]).T
    for samples, column in zip(ours, theirs, strict=True):
        assert paper.distance(samples, (column, np.ones(len(column)))) < 0.05
