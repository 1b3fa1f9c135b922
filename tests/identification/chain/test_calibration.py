"""What tolerances cost, against refits and closed forms."""

import re

import numpy as np
import pytest
from rich.console import Console

import pullback
from identification.uncertainty.calibration import half_width
from tests.identification.chain.scenes import FRAME, identified, recorded, rig
from tui.glance import glance


def test_the_interval_is_that_of_the_errors_own_distribution():
    assert half_width(1.0, []) == pytest.approx(1.96, abs=0.002)
    assert half_width(0.0, [1.0]) == pytest.approx(0.95 * 3**0.5, abs=0.005)
    # Two equal uniform errors add up to a triangle.
    assert half_width(0.0, [1.0, 1.0]) == pytest.approx(2 * 3**0.5 * (1 - 0.05**0.5), abs=0.002)


def test_a_masss_tolerance_passes_in_proportion_to_every_spring():
    fit = identified(recorded(), tolerance={"m1": "2 %"})
    spring, total = fit.parameters["k2"], fit.total_uncertainty["k2"]
    assert total.largest_source == "m1"
    assert total.std == pytest.approx(np.hypot(spring.std, 0.02 * spring.value / 3**0.5), rel=1e-3)
    assert fit.to_frame().loc["k2", "total_std"] == total.std
    console = Console(record=True, width=80)
    console.print(glance(fit))
    assert re.search(r"k2 .* ± .* 170 +N/m +m1", console.export_text())


def test_a_load_cells_tolerance_passes_in_proportion_to_every_mass():
    fit = identified(recorded(force=True), {"F": {"tolerance": "5 %"}})
    share = fit.total_uncertainty["m2"].sources["F sensitivity"] / fit.parameters["m2"].value
    assert share == pytest.approx(0.05 / 3**0.5, rel=0.02)


@pytest.mark.parametrize("fit_to", ["time histories", "modes"])
def test_a_sensitivitys_share_is_what_a_refit_gives(fit_to):
    table, tolerance = recorded(), 1e-4
    fit = identified(table, {"a2": {"tolerance": "0.01 %"}}, fit_to=fit_to)
    moved = identified(table * [1, 1 + 5 * tolerance, 1], fit_to=fit_to)
    change = abs(moved.parameters["k2"].value - fit.parameters["k2"].value) / 5
    share = fit.total_uncertainty["k2"].sources["a2 sensitivity"]
    assert share == pytest.approx(change / 3**0.5, rel=0.1)


def test_with_no_tolerance_a_note_says_what_one_percent_would_do():
    (note,) = (note for note in identified(recorded()).notes if note.startswith("1 % of error"))
    channel, name, percent = re.search(r'"(\w+)" would move (\w+) by ([\d.]+)', note).groups()
    # So small an error goes unnoticed, and its effect is a twentieth of the one in the note.
    before, after = (
        identified(recorded({channel: {"sensitivity": gain}})).parameters[name].value
        for gain in (1, 1.0005)
    )
    assert 2000 * abs(after / before - 1) == pytest.approx(float(percent), rel=0.35)


def test_sensitivities_within_their_tolerance_are_fitted_without_a_warning():
    table = recorded({"a1": {"sensitivity": 1.025}, "a2": {"sensitivity": 0.98}})
    fit = identified(table, {name: {"tolerance": "3 %"} for name in table})
    assert (len(fit.chain), fit.warnings) == (2, ())
    for name in ("k1", "k2", "k3", "m2", "m3"):
        error = abs(fit.parameters[name].value - FRAME.parameters[name])
        assert error < 4 * fit.total_uncertainty[name].std < 0.01 * FRAME.parameters[name]


def test_masses_from_a_pull_follow_the_one_sensitivity_that_is_held():
    table = recorded({"a1": {"sensitivity": 1.03}, "a3": {"sensitivity": 0.97}}, force=True)
    stated = {name: {"tolerance": "3 %"} for name in ("a1", "a2", "a3")}
    (fit,) = pullback.identify(table, rate=200, rig=rig(stated, force=True) | {"trigger": {}})
    (held,) = (name for name in stated if f"{name} gain" not in fit.chain)
    mass, total = fit.parameters["m2"], fit.total_uncertainty["m2"]
    gain = {"a1": 1.03, "a2": 1.0, "a3": 0.97}[held]
    assert abs(mass.value - FRAME.parameters["m2"] / gain) < 4 * mass.std < 0.02 * mass.value
    share = total.sources[f"{held} sensitivity"] / mass.value
    assert share == pytest.approx(0.03 / 3**0.5, rel=0.01)


def test_a_sensitivity_far_beyond_its_tolerance_is_a_warning():
    table = recorded({"a2": {"sensitivity": 1.08}})
    fit = identified(table, {name: {"tolerance": "1 %"} for name in table})
    assert '"a2" is 8 % higher' in fit.warnings[0]
