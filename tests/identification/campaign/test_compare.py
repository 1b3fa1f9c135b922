"""Two states of a structure, compared."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import pullback
from identification.fit import Value
from identification.uncertainty.changes import compare_fits
from tests.identification.campaign.frames import SPRINGS, frame, rig, samples, write
from tests.tui.samples import frame_fit, mode
from tui.cli import main


def with_spring(value, std=1.0):
    return frame_fit(parameters={"k1": Value(value, std, "N/m")})


def test_the_command_names_the_storey_that_lost_stiffness(tmp_path, capsys):
    before = write(tmp_path / "before.csv", samples(frame(), seed=1))
    after = write(tmp_path / "after.csv", samples(frame(SPRINGS * [1, 0.98, 1]), seed=2))
    (tmp_path / "rig.toml").write_text(pullback.load_rig(rig()).text)
    page = tmp_path / "changes.html"
    words = [str(word) for word in (before, after, "--rig", tmp_path / "rig.toml")]
    assert main(["compare", *words, "--json", "--out", str(page)]) == 0
    changes = {c["name"]: c for c in json.loads(capsys.readouterr().out)["changes"]}
    assert [name for name in ("k1", "k2", "k3") if changes[name]["significant"]] == ["k2"]
    loss = changes["k2"]["before"] - changes["k2"]["after"]
    assert loss == pytest.approx(0.02 * SPRINGS[1], abs=4 * changes["k2"]["change_std"])
    assert "Modal assurance criterion" in page.read_text("utf-8")

    assert main(["view", str(after), "--before", str(before), *words[2:], "--headless"]) == 0
    assert "k2." in capsys.readouterr().out.partition("Changed: ")[2].splitlines()[0]


def test_scatter_between_releases_is_judged_by_students_test():
    before, after = [1500.0, 1530.0, 1480.0], [1470.0, 1500.0, 1490.0]
    found = compare_fits([*map(with_spring, before)], [*map(with_spring, after)])
    change = found.changes[-1]
    assert change.p_value == pytest.approx(stats.ttest_ind(before, after).pvalue)
    assert (change.judged_by, found.changed) == ("scatter", [])
    assert compare_fits([with_spring(before[1])], [with_spring(after[0])]).changed == ["k1"]


def test_a_change_must_be_larger_the_more_quantities_are_tested():
    # 2.8 standard errors are beyond 1 % for one quantity, and not for seven.
    before, after = with_spring(1500.0), with_spring(1500.0 + 2.8 * np.sqrt(2))
    assert compare_fits([before], [after]).changed == []
    alone = [[replace(fit, modes=(), free_modes=())] for fit in (before, after)]
    assert compare_fits(*alone).changed == ["k1"]


def test_modes_that_change_places_are_paired_by_shape():
    sway, twist = (0.4, 0.8, 1.0), (1.0, 0.1, -0.6)
    before = mode(4.0, 0.01, sway), mode(4.2, 0.01, twist)
    after = mode(3.9, 0.01, twist), mode(4.0, 0.01, sway), mode(30.0, 0.01, sway)
    found = compare_fits(*([frame_fit(modes=m, free_modes=m)] for m in (before, after)))
    assert [(pair.before, pair.after) for pair in found.pairs] == [(1, 2), (2, 1)]
    assert found.changed == ["f2"]
    assert "30 Hz afterwards has no counterpart" in found.warnings[0]


def hardening(start, spring, seed):
    def slopes(_, state):
        return state[1], -0.5 * state[1] - spring * state[0] - 60 * state[0] ** 3

    time_s = np.arange(1500) / 100
    motion = solve_ivp(slopes, (0, 15), (start, 0), t_eval=time_s, rtol=1e-8, atol=1e-10).y[0]
    return motion + np.random.default_rng(seed).normal(0, 0.002, len(time_s))


def test_a_harder_pull_is_no_change_but_a_softer_spring_is():
    model = {"kind": "shear", "storeys": 1, "known": {"m1": 1}}
    options = {"rate": 100, "window": (0, None), "rig": {"model": model}}
    gentle = hardening(0.5, 400, 1)
    same = pullback.compare(gentle, hardening(1.0, 400, 2), **options)
    means = [side[0].free_modes[0].frequency_hz for side in (same.before, same.after)]
    assert means[1] > 1.01 * means[0]
    assert (same.changed, same.changes[-1].name) == ([], "k1")
    # With the same dashpot, ζ = c / 2ω rises as the spring softens.
    softer = pullback.compare(gentle, hardening(1.0, 388, 2), **options)
    assert softer.changed == ["f1", "zeta1", "k1"]


def test_the_public_pair_differs_in_its_second_storey(public_data):
    folder = public_data / "made/structures/damage"
    found = pullback.compare(folder / "before.csv", folder / "after.csv", rig=folder / "s.toml")
    assert [name for name in found.changed if name.startswith("k")] == ["k2"]
