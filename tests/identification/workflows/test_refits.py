from dataclasses import replace
from threading import Event

import numpy as np
import pytest

from daq.errors import SourceError
from daq.store.calibration import correct_calibration
from daq.store.history import append_entry
from daq.store.marks import Mark, save_rejection
from daq.store.reader import open_store
from identification.control import Control
from identification.errors import RigError
from identification.report import charts
from identification.rig_file import parse_rig
from identification.workflows.attempt import attempt, redrawn
from identification.workflows.identify import identify
from identification.workflows.options import Options
from identification.workflows.request import FEWEST_ROWS, MODELS, parse_model
from identification.workflows.run import RunSettings, run
from identification.workflows.skips import fits_by_skip
from identification.workflows.source import CancelledError, OpenSource
from tests.identification.workflows.records import LOW, TOP, TRUE, decay_file, planted, stored
from tui.browser import comparisons

QUIET = Control()


@pytest.fixture
def path(tmp_path):
    return stored(tmp_path / "frame.zarr")


def first_request(path):
    source = OpenSource(path, Options())
    return source, source.search(QUIET)[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda request: request.nudged(start_s=0.13, end_s=-0.4),
        lambda request: request.nudged(start_s=-9),
        lambda request: request.holding("k1", 2990.0).freeing("m2", 1.0),
        lambda request: request.with_model({"kind": "modal"}, request.rig).with_modes(1),
        lambda request: request.without(LOW, [LOW, TOP]).with_model({"kind": "modal"}, request.rig),
    ],
)
def test_a_saved_refit_comes_back_and_identify_gives_it_from_its_settings(path, change):
    source, request = first_request(path)
    made = source.save(attempt([change(request)], QUIET))
    settings = {key: value for key, value in made.fit.settings.items() if key != "files"}
    rig = settings["rig"] and parse_rig(settings["rig"])
    again = identify(path, **settings | {"rig": rig}, save=False)[0]
    assert (again.window_s, again.parameters) == (made.fit.window_s, made.fit.parameters)

    (release,) = OpenSource(path, Options()).known_releases()
    back = redrawn(release.shown, QUIET)
    assert back.saved
    np.testing.assert_array_equal(back.fit.curves[0].fitted, made.fit.curves[0].fitted)


def test_a_window_stays_after_its_release_and_within_the_record(path):
    source, request = first_request(path)
    wide = request.nudged(start_s=-1e3, end_s=1e3).release
    assert (wide.start, wide.stop) == (wide.row, source.record.samples)
    for narrow in (request.nudged(start_s=1e3).release, request.nudged(end_s=-1e3).release):
        assert narrow.stop - narrow.start == FEWEST_ROWS
    assert request.nudged(start_s=1e-9).release.start == request.release.start + 1
    with pytest.raises(SourceError, match="outside"):
        request.with_window(None, 1e4)


def test_another_model_keeps_the_values_that_still_apply(path):
    _, request = first_request(path)
    home, storey = request.rig, MODELS["shear frame, storey damping"]
    changed = request.holding("zeta1", 0.04).holding("k1", 3000).with_model(storey, home)
    assert changed.rig.model.known == {"m1": 1, "m2": 1, "k1": 3000}
    round_trip = changed.with_model({"kind": "modal"}, home).with_model(storey, home)
    assert round_trip.rig.model.known == {"m1": 1, "m2": 1}
    assert changed.with_model_of(home).rig.model == home.model
    with pytest.raises(RigError, match="with commas"):
        parse_model("kind = beam")


def test_a_corrected_calibration_outdates_the_saved_fit_and_survives_a_refit(path):
    (old, _) = identify(path)
    halved = [replace(c, sensitivity="50 mV/g") for c in open_store(path).channels]
    correct_calibration(path, halved)
    source = OpenSource(path, Options())
    new = redrawn(source.known_releases()[0].shown, QUIET)
    assert not new.saved
    assert "calibration" in new.fit.notes[0]
    rig = new.request.holding("k1", TRUE["k1"]).rig
    peak = identify(path, rig=rig, save=False)[0].curves[0].measured.max()
    assert peak == pytest.approx(2 * old.curves[0].measured.max())


def test_no_code_is_run_for_a_stored_rig_or_a_saved_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rig, mark = planted(tmp_path)
    with pytest.raises(RigError, match="`rig`"):
        list(run([stored(tmp_path / "a.zarr", 1, rig)], Options(), RunSettings(saved=())))
    path = stored(tmp_path / "b.zarr", 1)
    (fit,) = identify(path, save=False)
    append_entry(path, "fit", replace(fit, rig=rig, settings=fit.settings | {"rig": rig}).to_json())
    # The user's own rig has a folder, but does not vouch for this file.
    for options in (Options(), Options(rig=parse_rig(open_store(path).rig, tmp_path))):
        (release,) = OpenSource(path, options).known_releases()
        assert "`rig`" in redrawn(release.attempts[0], QUIET).obstacle
    assert not mark.exists()


def test_results_are_the_latest_saved_fits_less_the_rejected_and_the_unreadable(path):
    first, second = identify(path)
    (later,) = identify(path, window=(first.window_s[0] + 0.5, first.window_s[1]))
    append_entry(path, "fit", {"from": "another program"})
    save_rejection(path, Mark(second.release_s, second.window_s[0], second.window_s[1] - 0.1))
    for saved, expected in (((), later), ((2,), first), ((0,), first)):
        (result,) = run([path], Options(), RunSettings(saved=saved))
        assert [fit.window_s for fit in result.fits] == [expected.window_s]
        assert [release.rejected for release in result.releases] == [False, True]
        assert any("fit 4" in remark for remark in result.opened.remarks) == (not saved)


def test_the_skips_show_a_disturbance_dying_away(tmp_path):
    path = decay_file(tmp_path / "a.csv")
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    table[200:216, 1] *= 3
    np.savetxt(path, table, delimiter=",")
    source = OpenSource(path, Options(modes=1))
    around = attempt([source.stretch(1.0, 6.0).nudged(start_s=0.2)], QUIET)
    sweep = list(fits_by_skip(around, QUIET))
    errors = {skip_s: abs(fit.modes[0].damping_ratio - 0.02) for skip_s, fit in sweep}
    assert errors[0] > 1e-3
    assert max(error for skip_s, error in errors.items() if skip_s >= 0.08) < 1e-4
    (lane,) = comparisons.skip_chart(around, sweep, ["zeta1"]).lanes
    assert 1.98 < lane.y_range[0] < 2 < lane.y_range[1] < 2.02
    assert any(0 in series.x for series in lane.series if series.label == "off scale")


def test_the_spectrum_peaks_as_the_transform_of_a_decay_does(tmp_path):
    source = OpenSource(decay_file(tmp_path / "a.csv", "x (g)"), Options())
    fit = attempt([source.stretch(1.0, 8.0)], QUIET).fit
    (lane,) = charts.spectrum_chart(fit, ["x"], (4, 6), 1000, source.record).lanes
    residual, measured, fitted = lane.series
    # For e^(−σt) cos ωt over a time T ≫ 1/σ, the peak of 2|X|/N is 1/(σT).
    for series in (measured, fitted):
        assert series.y.max() == pytest.approx(1 / (0.02 * 2 * np.pi * 5 * 7), rel=0.03)
        assert series.x[series.y.argmax()] == pytest.approx(5, abs=0.02)
    assert residual.y.max() < 1e-3
    assert lane.unit == "g"


def test_every_long_step_can_be_cancelled(path):
    source, request = first_request(path)
    made, cancel = attempt([request], QUIET), Event()
    cancel.set()
    steps = (
        source.scan,
        source.search,
        lambda c: [*fits_by_skip(made, c)],
    )
    assert not attempt([request], Control(cancel=cancel)).fit.converged
    for step in steps:
        with pytest.raises(CancelledError):
            step(Control(cancel=cancel))
