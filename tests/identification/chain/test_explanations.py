"""An estimate is within its error bars, or a warning names the real cause."""

import re

import numpy as np
import pytest

import pullback
from identification.fit import Fit
from simulators.structures.shear import shear_frame
from tests.identification.chain.scenes import (
    MASSES,
    SPRINGS,
    assert_within_errors,
    identified,
    recorded,
    rig,
)

FLAWS = [
    ({"sensitivity": 1.03}, "gain", 1.03, 'the sensitivity of "a3" is 3 % higher'),
    ({"delay_s": 0.0021}, "delay", 0.0021, '"a3" lags by 2.1 ms'),
    ({"clock_ppm": 500}, "clock", 500, 'the clock of "a3" runs'),
    ({"high_pass_hz": 0.5}, "high_pass", 0.5, '"a3" has a high-pass (AC coupling) at 0.5 Hz'),
    ({"low_pass_hz": 20}, "low_pass", 20, '"a3" has a low-pass of order 2 at 20 Hz'),
]


@pytest.mark.parametrize(("flaw", "part", "value", "words"), FLAWS, ids=[f[1] for f in FLAWS])
def test_a_flaw_is_found_or_stated_or_fitted(flaw, part, value, words):
    table = recorded({"a3": flaw})
    found = identified(table)
    stated = identified(table, {"a3": {part: value}})
    fitted = identified(table, {"a3": {part: 0.9 * value, "active": [part]}})
    for fit in (found, stated, fitted):
        assert_within_errors(fit, largest_error=0.003)
        estimate = fit.chain[f"a3 {part}"]
        assert abs(estimate.value - value) <= 4 * estimate.std
        assert estimate.held == (fit is stated)
    assert words in found.warnings[0]
    assert stated.warnings == fitted.warnings == ()
    assert Fit.from_json(found.to_json()) == found


def test_ac_coupling_on_every_channel_is_found_by_its_transient():
    fit = identified(recorded({name: {"high_pass_hz": 1.0} for name in ("a1", "a2", "a3")}))
    assert "AC coupling" in fit.warnings[0]
    assert abs(fit.chain["a3 high_pass"].value - 1.0) < 4 * fit.chain["a3 high_pass"].std
    assert_within_errors(fit, largest_error=0.003)


def test_where_every_delay_is_active_the_first_channel_is_the_reference():
    table = recorded({"a1": {"delay_s": 0.002}})
    fit = identified(table, {name: {"active": ["delay"]} for name in table})
    assert [value.value for value in fit.chain.values()] == pytest.approx([-0.002] * 2, abs=1e-4)


def test_perfect_channels_are_not_blamed():
    for seed in range(5):
        fit = identified(recorded(seed=seed))
        assert (fit.chain, fit.warnings, fit.total_uncertainty) == ({}, (), {})


def test_a_stated_delay_leaves_the_measured_shapes_real():
    table = recorded({"a3": {"delay_s": 0.01}})
    for stated, turned in ((None, True), ({"a3": {"delay": 0.01}}, False)):
        assert identified(table, stated, kind="modal", known={}).modes[1].complex_shape == turned


def test_the_chain_wraps_a_nonlinear_model_too():
    table = recorded({"a2": {"delay_s": 0.003}})[:1200]
    laws = {"nonlinear": [["cubic"], [], []]}
    (fit,) = pullback.identify(table, rate=200, rig=rig(**laws), window=(3.05, 6))
    assert '"a2" lags by 3 ms' in fit.warnings[0]
    assert_within_errors(fit)


def test_a_noisy_late_load_cell_gives_the_masses_and_the_damping():
    fit = identified(recorded({"F": {"delay_s": 0.004, "offset": 5}}, force=True))
    assert '"F" lags by' in fit.warnings[0]
    assert_within_errors(fit)
    assert len(fit.free_modes) == 3
    assert [m.damping_ratio for m in fit.modes] == pytest.approx([0.02, 0.015, 0.01], rel=0.03)


def test_a_wrong_known_mass_is_named_and_the_chain_is_not():
    fit = identified(recorded(), known={"m1": 12, "m2": 10.5, "m3": 8})
    named = re.search(r"m2 = ([\d.]+), not 10.5", fit.warnings[0])
    assert float(named[1]) == pytest.approx(10, rel=0.005)
    assert not fit.chain


def test_storey_dashpots_are_named_where_modal_damping_fails():
    fit = identified(recorded(structure=shear_frame(MASSES, SPRINGS, dashpots=[80, 2, 2])))
    assert "storey dashpots can" in fit.warnings[0]
    assert not fit.chain


def test_a_mode_above_half_the_rate_is_unfolded():
    fit = identified(recorded(rate_hz=20), rate_hz=20)
    assert "is an alias" in fit.warnings[0]
    assert fit.modes[2].frequency_hz > 10
    assert_within_errors(fit)


def test_a_mode_near_half_the_rate_is_a_warning_unless_the_channels_are_filtered():
    table = recorded(rate_hz=23)
    assert "may be an alias" in identified(table, rate_hz=23, kind="modal", known={}).warnings[0]
    filtered = {name: {"anti_alias": True} for name in table}
    assert identified(table, filtered, rate_hz=23).warnings == ()


@pytest.mark.parametrize(
    ("stated", "model", "words"),
    [
        ({"tolerance": 3}, {}, 'such as "3 %"'),
        ({"active": ["low_pass"]}, {}, "give its rough corner"),
        ({"active": ["phase"]}, {}, "'gain', 'delay'"),
        ({"delay": np.nan}, {}, "finite"),
        ({}, {"tolerance": {"k1": "1 %"}}, "not a known parameter"),
    ],
)
def test_a_faulty_chain_in_the_rig_is_explained(stated, model, words):
    with pytest.raises(pullback.RigError, match=words):
        pullback.load_rig(rig({"a1": stated}, **model))
