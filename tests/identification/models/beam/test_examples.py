"""Rosen's three examples, and the public records with the rigs in examples/."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks import rosen
from identification.estimators.gauss_newton import GaussNewton
from identification.fitting.solve import Solver
from identification.models.model import NONE_ACTIVE
from identification.workflows.identify import identify
from tests.identification.models.beam.beams import built

EXAMPLES = Path(__file__).parents[4] / "examples"
# The last observations, converged by quintic splines on 24 intervals.
REFERENCE = {
    "4_1": [0.049423, 0.072674, 0.098134, 0.124854, 0.152101],
    "4_2": [0.295264, -0.292329],
    "4_3": [0.843822, 1.064300, 1.311374],
}


@pytest.fixture
def example(number):
    return rosen.EXAMPLES[number]


@pytest.mark.parametrize("number", REFERENCE)
def test_both_discretisations_give_the_reference_response(example, number):
    table = example.settings().model_dump(exclude_unset=True)
    model, values = built(example.trial, **table | {"known": table["known"] | example.truth})
    response = model.respond(values, np.zeros(len(model.state)), example.trial, NONE_ACTIVE)
    assert response.samples[:, -1] == pytest.approx(REFERENCE[number], rel=1e-4)
    assert example.observations[:, -1] == pytest.approx(REFERENCE[number], rel=1e-4)


@pytest.mark.parametrize("number", REFERENCE)
def test_the_truth_is_recovered_from_the_papers_start(example):
    assert example.fitted()[:2] == pytest.approx(tuple(example.truth.values()), rel=2e-4)


@pytest.mark.parametrize("number", ["4_3"])
def test_the_default_search_escapes_even_from_the_false_minimum_itself(example):
    trap = {"EI": 0.989, "rho": 1.57}
    local = example.fitted(3, Solver(GaussNewton()), guess=trap)
    assert local[:2] == pytest.approx((0.989, 1.57), rel=0.03)
    assert example.fitted(3, guess=trap)[:2] == pytest.approx((1.0, 2.0), rel=0.01)


@pytest.mark.parametrize("number", ["4_1"])
def test_the_table_has_the_papers_rows_beside_ours(example, capsys):
    example.print_table()
    rows = re.findall(r"^ +([2-6]) +(\S+) .* (\d\.\d{6}) +\d\.\d{6}", capsys.readouterr().out, re.M)
    assert [(int(n), float(paper)) for n, paper, _ in rows] == [
        (n, row[0]) for n, row in example.paper.items()
    ]
    assert [float(ours) for *_, ours in rows] == pytest.approx([1] * 5, rel=0.002)


def test_a_uniform_cantilever_gives_the_usc_frequencies(public_data):
    record = public_data / "decays" / "usc-cantilever-lvm" / "timeseries_data.lvm"
    (fit,) = identify(record, rig=EXAMPLES / "usc_cantilever.toml")
    assert [m.frequency_hz for m in fit.modes] == pytest.approx([6.621, 41.386, 116.87], rel=0.01)
    assert fit.fitted_to == "modes"


def test_the_three_tip_masses_give_ei_alone_and_jointly(public_data):
    records = sorted((public_data / "decays" / "unb-tip-mass").glob("*.txt"))
    rig = EXAMPLES / "unb_tip_mass.toml"
    alone = [fit.parameters["EI"].value for fit in identify(records, rig=rig)]
    # Rayleigh's quotient with the static shape, at the frequencies of a plain sinusoid fit.
    masses = np.array([1.437, 0.712, 0.270]) + 0.054 + 33 / 140 * 0.445
    natural = 2 * np.pi * np.array([11.199, 14.336, 19.800])
    assert alone == pytest.approx(masses * natural**2 * 0.35**3 / 3, rel=0.015)

    (joint,) = identify(records, rig=rig, joint=True)
    assert min(alone) < joint.parameters["EI"].value < max(alone)
    assert joint.parameters["EI"].std > np.std(alone) / 2
    (apart,) = re.findall(r"Fitted alone.* EI = .* ([\d.]+) ?% apart", " ".join(joint.warnings))
    assert float(apart) == pytest.approx(100 * np.ptp(alone) / np.mean(alone), abs=0.3)
