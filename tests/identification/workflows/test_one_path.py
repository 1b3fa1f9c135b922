"""The commands and the library run one loop, so they agree on options and on failures."""

import json

import numpy as np
import pandas as pd
import pytest

import pullback
from identification.workflows import releases
from tests.identification.workflows.records import RATE_HZ, TRUE, decay_file, frame_record, stored
from tui.cli import main

ONE_STOREY = {
    "channel": [{"name": "x", "at": 1}],
    "model": {"kind": "shear", "storeys": np.int64(1), "known": {"m1": np.float64(2)}},
}
ONE_STOREY_TEXT = '[[channel]]\nname = "x"\nat = 1\n[model]\nkind = "shear"\nstoreys = 1'


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    return decay_file(tmp_path / "good.csv")


def document(capsys, *words):
    code = main([*map(str, words), "--json"])
    return code, json.loads(capsys.readouterr().out)


def test_a_rate_applies_to_a_record_as_to_its_path(path):
    record = pullback.open_record(path)
    fits = [pullback.identify(source, rate=2 * RATE_HZ)[0] for source in (record, path)]
    assert [fit.modes[0].frequency_hz for fit in fits] == pytest.approx([10, 10], rel=1e-3)
    (prediction,) = pullback.predict(fits[0], record, rate=2 * RATE_HZ)
    assert prediction.r_squared > 0.99


@pytest.mark.parametrize("command", ["identify", "report", "view"])
def test_a_release_with_no_fit_is_a_warning(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    real = releases.attempt

    def fail_the_first(requests, control):
        if requests[0].release_s < 4:
            raise pullback.FitError("No luck.")
        return real(requests, control)

    monkeypatch.setattr(releases, "attempt", fail_the_first)
    (fit,) = document(capsys, command, stored(tmp_path / "frame.zarr"))[1]["fits"]
    assert "gave no fit. No luck." in fit["warnings"][-1]


def test_ranking_an_empty_folder_is_an_error(path, capsys):
    path.with_name("rig.toml").write_text(ONE_STOREY_TEXT)
    assert main(["identify", "empty", "--rig", "rig.toml", "--laws", "viscous,drag"]) == 1
    assert "holds no record" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["identify", "report", "view"])
def test_an_empty_folder_spares_the_other_sources(path, capsys, command):
    code, found = document(capsys, command, path, "empty")
    assert (code, len(found["fits"]), [e["source"] for e in found["errors"]]) == (1, 1, ["empty"])
    assert path.with_suffix(".html").exists() == (command == "report")


def test_a_window_with_only_an_end_keeps_the_release(path):
    (fit,) = pullback.identify(path, window=(None, 5.5), skip=0)
    assert fit.release_s == pytest.approx(1, abs=0.01)


def test_numpy_arguments_are_stored_as_plain_values(path):
    record = pullback.import_files(str(path), "a.zarr")
    given = {"modes": np.int64(1), "window": np.array([1.5, 6]), "seed": np.int32(1)}
    for channels in (np.array(["x"]), 2, np.int64(2)):
        (fit,) = pullback.identify(record, channels=channels, **given)
        assert pullback.stored_fits(record)[-1] == fit
    assert json.loads(json.dumps(fit.settings))["window"] == [1.5, 6]


@pytest.mark.parametrize(
    "wrong", [{"window": "1:2"}, {"window": 3}, {"modes": 1.5}, {"rate": "fast"}, {"rig": 7}]
)
def test_a_wrong_argument_is_named(path, wrong):
    with pytest.raises(pullback.PullbackError, match=f"`{next(iter(wrong))}` must be"):
        pullback.identify(path, **wrong)


def test_messages_name_arguments_in_python_and_flags_in_a_command(capsys, tmp_path):
    np.savetxt(tmp_path / "flat.csv", np.c_[np.arange(500) / 100, np.ones(500)], delimiter=",")
    with pytest.raises(pullback.PullbackError, match="`channels`") as caught:
        pullback.identify(tmp_path / "flat.csv")
    assert "--" not in str(caught.value).partition("flat.csv")[2]
    main(["identify", str(tmp_path / "flat.csv")])
    assert "--channels" in capsys.readouterr().err


def test_arrays_frames_and_files_give_one_answer(path):
    frame = pd.read_csv(path)
    fits = [
        pullback.identify(path, rig=ONE_STOREY)[0],
        pullback.identify(frame, rig=ONE_STOREY)[0],
        pullback.identify(frame.set_index("time"), rig=ONE_STOREY)[0],
        pullback.identify(
            frame["x"].to_numpy(),
            rate=RATE_HZ,
            rig={**ONE_STOREY, "channel": [{"name": "1", "at": 1}]},
        )[0],
    ]
    found = [fit.parameters["k1"].value for fit in fits]
    assert found == pytest.approx([found[0]] * 4, rel=1e-9)
    assert found[0] == pytest.approx(2 * (2 * np.pi * 5) ** 2, rel=1e-3)


def test_a_rig_needs_only_its_model():
    rig = {"model": {"kind": "shear", "storeys": 2, "known": {"m1": 1, "m2": 1}}}
    (fit,) = pullback.identify(frame_record(1).read(), rate=RATE_HZ, rig=rig)
    assert {name: fit.parameters[name].value for name in TRUE} == pytest.approx(TRUE, rel=0.01)


def test_the_library_goes_past_a_bad_file_in_a_folder_but_not_one_that_is_named(path):
    decay_file(path.with_name("other.csv"))
    path.with_name("bad.csv").write_text("")
    with pytest.warns(UserWarning, match="bad.csv"):
        fits = pullback.identify(path.parent, jobs=2)
    assert [bool(fit.curves) for fit in fits] == [True, True]
    with pytest.raises(pullback.SourceError, match=r"bad\.csv"):
        pullback.identify([path, path.with_name("bad.csv")])


def test_the_library_writes_a_report(path):
    page = pullback.write_report(pd.read_csv(path), "page.html", title="A <beam>", modes=1)
    assert "A &lt;beam&gt;" in page.read_text("utf-8")
    with pytest.raises(pullback.SourceError, match="`overwrite`"):
        pullback.write_report(path, page)
