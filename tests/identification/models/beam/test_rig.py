"""A beam's rig file, through the command."""

import json

import numpy as np
import pytest

from identification.errors import RigError
from identification.models.model import NONE_ACTIVE
from identification.models.setup import set_up
from identification.models.trial import Trial
from identification.rig_file import load_rig, parse_rig
from simulators.structures.beam import elements_of
from simulators.structures.beam_elements import BeamLoad, driven_from_rest
from tui.cli import main

SIMPLEST = """
[[channel]]
name = "tip"

[model]
kind = "beam"

[model.known]
length = 0.4
rho = 0.3
tip_mass = 0.1
"""

DRIVEN = """
channel = [
    {name = "input", measures = "force", at = "wind"},
    {name = "table", measures = "acceleration", at = "base-axial"},
    {name = "laser", measures = "displacement", at = 1.0},
    {name = "gauge", measures = "strain", at = 0.1},
]

[model]
kind = "beam"
from_rest = true
modes = 3
known = {length = 1.0}
section = {diameter = 0.01}
load.wind = {kind = "distributed", shape = [0, 1]}
"""


def printed(capsys, *arguments):
    code = main([*map(str, arguments), "--json"])
    captured = capsys.readouterr()
    assert code == 0, captured.err
    return json.loads(captured.out)


def test_the_simplest_rig_is_rehearsed_and_fitted(tmp_path, capsys):
    (rig := tmp_path / "rig.toml").write_text(SIMPLEST)
    options = ("--simulate", "--headless", "--releases", 1, "--out", tmp_path / "run.zarr")
    (fit,) = printed(capsys, "acquire", rig, *options)["fits"]
    truth = elements_of(parse_rig(SIMPLEST).table["model"])[1]
    assert fit["parameters"]["EI"]["value"] == pytest.approx(truth["EI"], rel=1e-4)
    assert fit["fits_well"]
    assert len(fit["modes"][0]["outline"]) > 20


def test_named_and_axial_inputs_come_from_a_file(tmp_path, capsys):
    beam = elements_of({"known": {"length": 1.0, "EI": 20.0, "rho": 0.6}})[0]
    time_s = np.arange(1200) / 400

    def gust(time):
        return 3 * np.sin(4 * time + 12 * time**2) * np.sin(time) ** 2

    def thrust(time):
        return 40 * np.sin(9 * time)

    loads = [BeamLoad(gust, beam.distributed(lambda x: x)), BeamLoad(thrust, *beam.base_along())]
    amplitudes = driven_from_rest(beam, loads, time_s, 5, damping_ratio=0.02)[0]
    rows = np.vstack([beam.shapes([1.0]), 0.005 * beam.shapes([0.1], 2)])[:, :5]
    readings = rows @ amplitudes
    readings += (
        0.01 * readings.std(1, keepdims=True) * np.random.default_rng(0).normal(size=(2, 1200))
    )
    table = np.column_stack([time_s, gust(time_s), thrust(time_s), readings.T])
    header = "time,input,table,laser,gauge"
    np.savetxt(tmp_path / "run.csv", table, delimiter=",", header=header, comments="")
    (tmp_path / "rig.toml").write_text(DRIVEN)
    (fit,) = printed(capsys, "identify", tmp_path / "run.csv", "--rig", tmp_path / "rig.toml")[
        "fits"
    ]
    found = [fit["parameters"][name]["value"] for name in ("EI", "rho", "zeta1")]
    assert found == pytest.approx([20.0, 0.6, 0.02], rel=0.005)


@pytest.mark.parametrize("rho", [0.006, 600.0])
@pytest.mark.parametrize(
    ("heading", "keys", "per_newton_metre"),
    [("root", ', measures = "moment"', 1.0), ("root (kN m)", "", 1e-3), ("root (Nm)", "", 1.0)],
)
def test_a_root_moment_and_a_tip_deflection_give_the_true_stiffness(
    tmp_path, capsys, heading, keys, per_newton_metre, rho
):
    # A unit cantilever's first mode has the root moment β² EI at unit tip deflection.
    beta, time_s, stiffness = 1.875104069, np.arange(800) / 200, 30 * rho
    pole = beta**2 * np.sqrt(stiffness / rho) * (1j * np.sqrt(1 - 0.01**2) - 0.01)
    shape = [1.0, beta**2 * stiffness * per_newton_metre]
    readings = np.outer(0.01 * np.exp(pole * time_s).real, shape)
    readings += 1e-3 * readings.std(0) * np.random.default_rng(0).normal(size=readings.shape)
    record, rig = tmp_path / "run.csv", tmp_path / "rig.toml"
    table, header = np.column_stack([time_s, readings]), f"time,tip (m),{heading}"
    np.savetxt(record, table, delimiter=",", header=header, comments="")
    rig.write_text(
        f'channel = [{{name = "tip", at = 1.0}}, {{name = "root", at = 0.0{keys}}}]\n'
        '[model]\nkind = "beam"\nknown = {length = 1.0}'
    )
    (fit,) = printed(capsys, "identify", record, "--rig", rig)["fits"]
    found = [fit["parameters"][name]["value"] for name in ("EI", "rho")]
    assert found == pytest.approx([stiffness, rho], rel=0.002)
    assert fit["fits_well"]


def test_an_unplaced_sensor_stays_at_the_tip_when_others_are_predicted():
    rig = parse_rig(SIMPLEST)
    model = set_up(rig.model, rig.context()).model
    sensors = (*rig.context().sensors, *model.stations())
    values = np.array([rig.model.known.get(p.name, 0.01) for p in model.parameters])
    shapes = model.modes(values, Trial(1.0, sensors, np.empty(0)), NONE_ACTIVE).shapes[0]
    readings = dict(zip(((s.at, s.measures) for s in sensors), shapes[0], strict=True))
    assert readings[None, "acceleration"] == readings[0.4, "displacement"]
    assert (0.0, "moment") in readings
    assert not {(0.0, "displacement"), (0.0, "slope"), (0.4, "moment")} & readings.keys()


def test_a_value_for_the_whole_serves_each_segment_without_its_own():
    text = """[model]
    kind = "beam"
    stiffness.segments = 3
    section = {width = 0.02, thickness = 0.005, density = 8000}
    known = {length = 1, EI = 5}
    guess = {EI2 = 4}"""
    assert parse_rig(text).model.held() == pytest.approx(
        {"length": 1, "EI1": 5, "EI3": 5, "rho": 0.8}
    )


@pytest.mark.parametrize(
    ("channels", "model", "message"),
    [
        ("at = 0.5", "known = {rho = 1}", "needs its length"),
        ("at = 0.5", "known = {length = -1}", "needs its length"),
        ("at = 3", "", 'Channel "a" is at 3 m, which is not on the beam'),
        ("at = 0", "", "where the support holds the beam still"),
        ('at = 0, measures = "angular velocity"', "", "where the support holds the beam still"),
        ('at = 1}, {name = "b"', "", 'Channel "b" has no place'),
        ('measures = "strain"', "", 'Channel "a" has no place'),
        ('at = 1}, {name = "f", at = "wind"', "", r"there is no \[model.load.wind\]"),
        ("at = 1", "guess = {tipmass = 1}", 'Did you mean "tip_mass"'),
        ("at = 1", "guess = {ei = 1}", 'Did you mean "EI"'),
        ("at = 1", 'active = ["colour"]', "not an optional parameter"),
        ("at = 1", "guess = {tip_offset = 0.1}", "no effect without tip_mass"),
        ("at = 1", "guess = {tip_mass = -1}", "not physical"),
        ("at = 1", "stiffness.steps = [0.5, 2]", "between the root and the tip"),
        ("at = 1", "stiffness.steps = [0.5, 0.2]", "must rise"),
        ("at = 1", "stiffness = {segments = 3, spline = 3}", "only one of"),
        ("at = 1", "section = {width = 0.1}", "give width and thickness"),
        ("at = 1", "point_mass = [{at = 2}]", "Point mass 1 is at 2 m"),
        ("at = 1", 'load.w = {kind = "axial", at = 1}', 'takes no "at"'),
        ("at = 1", 'root = "free"\npulled_at = 1', "supports hold still"),
        ("at = 1", "pulled_at = 0", "where the support holds the beam still"),
        ("at = 1", "known = {length = 1, EI = 1, axial_force = -5}", "2.03 times its buckling"),
        ("at = 1", "known = {length = 1, axial_force = -5}\nbounds.EI = [0.5, 1]", "buckles"),
        ("at = 1", "known = {length = 1, EI = -1}", "not physical"),
        ("at = 1", "known = {length = 1, rho = 0}", "not physical"),
    ],
)
def test_a_wrong_rig_names_its_fault(tmp_path, channels, model, message):
    known = "" if "known" in model else "known = {length = 1}"
    text = f'channel = [{{name = "a", {channels}}}]\n[model]\nkind = "beam"\n{model}\n{known}'
    (tmp_path / "rig.toml").write_text(text)
    with pytest.raises(RigError, match=message):
        load_rig(tmp_path / "rig.toml")
