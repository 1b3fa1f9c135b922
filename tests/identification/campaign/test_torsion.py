"""Frames that twist, and mode shapes on a geometry."""

import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh
from textual.app import App

import pullback
from identification.fit import Fit
from identification.models.loads import Load
from identification.models.trial import Trial
from identification.report.page import Chapter, Page
from simulators.experiment import Experiment, Schedule
from simulators.faults import Faults
from simulators.sensor import Sensor
from simulators.structures.registry import structure_of
from simulators.wiring import FrontEnd, wire_up
from tests.identification.campaign import chromium
from tests.tui.monitor.test_monitor import screen_text
from tui.widgets.shapes import ModeShapes

RATE_HZ = 200
CORNERS = {"A": (0.1, 0.0), "B": (0.5, 0.0), "C": (0.5, 0.4), "D": (0.1, 0.4)}
GEOMETRY = {
    "points": {f"{name}{n}": (*xy, 0.3 * n) for n in range(3) for name, xy in CORNERS.items()},
    "lines": [[f"{name}{n}" for name in "ABCDA"] for n in (1, 2)],
    "rigid": [[f"{name}{n}" for name in CORNERS] for n in (1, 2)],
}
KINDS = (("A", "x", "acceleration"), ("C", "-y", "velocity"), ("B", "z", "angular velocity"))
PLACES = [(floor, *kind) for floor in (1, 2) for kind in KINDS]
RIG = {
    "channel": [
        {"name": str(n), "at": at, "point": f"{corner}{at}", "direction": way, "measures": what}
        for n, (at, corner, way, what) in enumerate(PLACES, 1)
    ],
    "model": {"kind": "rigid-floors", "centre_of_mass": (0.3, 0.2)},
    "geometry": GEOMETRY,
    "pull": {"force": 10.0, "at": 2, "point": "B2", "direction": [1, 2]},
}
FRAME = structure_of(RIG)


@pytest.fixture(scope="module")
def samples():
    """As a rehearsal makes them, but for the snap."""
    test, _ = wire_up(
        RIG, FrontEnd(None, lambda _: None), Schedule(1.0, releases=1), Faults((), (), ""), 0
    )
    return replace(test, snap=None).sample(RATE_HZ, 8 * RATE_HZ)


@pytest.fixture(scope="module")
def fit(samples):
    return pullback.identify(samples, rate=RATE_HZ, rig=RIG)[0]


def assert_true_motion(fit):
    """At the corner D of each floor, which has no sensor."""
    shapes = eigh(FRAME.stiffness, FRAME.mass)[1].T.reshape(6, 2, 3)
    for mode, shape in zip(fit.modes, shapes, strict=True):
        true = np.ravel([(x - 0.2 * turn, y - 0.2 * turn, 0) for x, y, turn in shape])
        found = np.ravel([mode.motion["D1"], mode.motion["D2"]])
        assert (found @ true) ** 2 / (found @ found * (true @ true)) > 0.999


def test_every_mass_stiffness_and_eccentricity_comes_with_no_guess(fit):
    assert (fit.identifiability.verdict, fit.warnings) == ("unique", ())
    assert len(fit.parameters) == 20
    for name, value in fit.parameters.items():
        assert value.value == pytest.approx(FRAME.parameters[name], abs=4 * value.std)
        assert value.std < 0.02 * abs(value.value)
    assert_true_motion(fit)
    assert Fit.from_json(fit.to_json()) == fit


def test_sensors_alone_move_the_rigid_bodies_of_the_geometry(samples):
    assert_true_motion(pullback.identify(samples, rate=RATE_HZ, rig=RIG | {"model": {}})[0])


def test_the_slopes_and_the_loads_are_right():
    rig = pullback.load_rig(RIG)
    model = rig.model.build(rig.context())
    values = np.array([FRAME.parameters[parameter.name] for parameter in model.parameters])
    loads = (
        Load(2, np.ones((2, 1)), position=(0.5, 0.0, 0.6), direction=(5**-0.5, 2 * 5**-0.5, 0)),
        Load("base", np.ones((2, 1)), direction=(0, 1, 0)),
    )
    trial, active = Trial(1.0, rig.context().sensors, np.zeros((6, 2)), loads), np.arange(20)
    equations = model.equations(values, trial, active)
    for at, step in enumerate(1e-6 * np.diag(values)):
        above, below = (model.equations(values + h, trial, active[:0]) for h in (step, -step))
        slope = (above.stiffness[0] - below.stiffness[0]) / (2 * step[at])
        assert equations.stiffness[1 + at] == pytest.approx(slope, abs=1e-4)
    by_floor = equations.loading[0].reshape(3, 2, 2).swapaxes(0, 1).reshape(6, 2)
    assert by_floor[:, 0] == pytest.approx(FRAME.observe(FRAME.string)[0])
    # Under a base that starts to accelerate, the floors are at first left behind.
    assert equations.state_space(trial).feedthrough[0, :, 1] == pytest.approx(0, abs=1e-12)


def one_storey(eccentricity, model):
    known = {"ex1": eccentricity, "m1": 1.0}
    frame = structure_of(
        {"model": {"kind": "rigid-floors", "storeys": 1, "sway": "y", "known": known}}
    )
    sensors = [Sensor(1, noise=0.02, position=(x, 0), direction=(0, 1)) for x in (0.3, -0.3)]
    values = Experiment(frame, sensors, Schedule(1.0, releases=1), None).sample(RATE_HZ, 1200)
    channels = [
        {"name": str(n), "at": 1, "position": sensor.position, "direction": "y"}
        for n, sensor in enumerate(sensors, 1)
    ]
    return pullback.identify(values, rate=RATE_HZ, rig={"channel": channels, "model": model})[0]


def test_a_symmetric_frame_does_not_show_its_inertia():
    fit = one_storey(0.0, {"kind": "rigid-floors", "known": {"m1": 1.0}})
    assert fit.identifiability.verdict == "undetermined"
    assert [fit.parameters[name].std is None for name in ("J1", "kt1", "ky1")] == [
        True,
        True,
        False,
    ]


def test_a_shear_rig_is_told_that_the_frame_twists():
    warnings = " ".join(one_storey(0.04, {"kind": "shear"}).warnings)
    assert "the frame twists" in warnings
    assert "swapped" not in warnings


@pytest.mark.parametrize(
    ("channel", "kind", "message"),
    [
        ({"direction": None}, "rigid-floors", 'which way "1" points'),
        ({"direction": "z"}, "rigid-floors", "do not move"),
        ({"at": None}, "rigid-floors", "has no place"),
        ({}, "shear", "point different ways"),
    ],
)
def test_a_sensor_that_the_model_cannot_have_is_refused(channel, kind, message):
    first, *others = (entry for entry in RIG["channel"] if entry["direction"] != "z")
    table = {"channel": [first | channel, *others], "model": {"kind": kind}, "geometry": GEOMETRY}
    with pytest.raises(pullback.RigError, match=message):
        pullback.load_rig(table)


def test_the_public_frame_gives_its_stiffness_and_eccentricity(public_data):
    channels = [
        {"name": f"{side}{at}", "at": at, "position": (x, 0), "direction": "y"}
        for side, x in (("E", 0.4), ("W", -0.4))
        for at in (1, 2, 3)
    ]
    rig = {"channel": channels, "model": {"kind": "rigid-floors", "known": {"m1": 12}}}
    (fit,) = pullback.identify(public_data / "made/structures/eccentric/r.csv", rig=rig)
    for at, spring in enumerate((18725.3, 14980.2, 11235.2), 1):
        found = [fit.parameters[f"{name}{at}"].value for name in ("ky", "kt", "ex")]
        assert found == pytest.approx([spring, 0.12 * spring, 0.08], rel=0.01)
    assert len(fit.modes[0].motion) == 16


async def test_the_shapes_swing_on_the_screen(fit):
    shapes, app = ModeShapes(), App()
    async with app.run_test(size=(100, 20)) as pilot:
        await app.mount(shapes)
        shapes.show(fit)
        await pilot.pause()
        first, deadline = screen_text(app), time.monotonic() + 30
        assert "1: " in first
        while screen_text(app) == first:
            assert time.monotonic() < deadline
            await pilot.pause(0.05)


def test_the_shapes_swing_in_a_real_browser(fit, tmp_path):
    page = Page()
    page.chapters.append(Chapter("frame", sections=[page.section("Fit", replace(fit, curves=()))]))
    (tmp_path / "page.html").write_text(page.html("Frame"), "utf-8")
    with chromium.opened(tmp_path / "page.html", tmp_path / "profile") as send:

        def picture(caption):
            show = f"document.querySelector('img[alt^=\"{caption}\"]').scrollIntoView()"
            assert "exceptionDetails" not in send("Runtime.evaluate", expression=show)
            return send("Page.captureScreenshot")["data"]

        assert picture("Backbones") == picture("Backbones")
        pictures, deadline = set(), time.monotonic() + 30
        while len(pictures) < 4:
            assert time.monotonic() < deadline
            pictures.add(picture("Mode shapes"))
