"""The library's main call, on files and stored records."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

from benchmarks.frames import REFERENCE
from daq.errors import SourceError
from daq.importing import import_files
from daq.sources import open_record
from identification import identify, stored_fits
from identification.errors import FitError, RigError
from identification.fit import Fit
from identification.rig_file import parse_rig

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
FRAME = replace(REFERENCE, dampers=(3.0, 2.5, 2.0), rate_hz=200.0, samples=4000)
MODEL = '[model]\nkind = "shear"\nstoreys = 3\ndamping = "storey"\n'
KNOWN = "known = {m1 = 1, m2 = 1, m3 = 1}\n"


def channels(*names, keys=""):
    return "".join(
        f'[[channel]]\nname = "{n}"\nat = {at}\n{keys}\n' for at, n in enumerate(names, 1)
    )


def written(path, frame=FRAME, releases=1, header="t (s),a (m/s2),b (m/s2),c (m/s2)", scale=1.0):
    """Each release follows two quiet seconds."""
    clean = np.tile(np.hstack([np.zeros((3, 400)), frame.accelerations()]), releases)
    values = scale * (clean + 0.02 * np.random.default_rng(0).standard_normal(clean.shape))
    table = np.vstack([np.arange(values.shape[1]) / frame.rate_hz, values]).T
    np.savetxt(path, table, delimiter=",", header=header, comments="")
    return path


def assert_stiffness(fit, frame=FRAME):
    for name in ("k1", "k2", "k3"):
        found = fit.parameters[name]
        assert abs(found.value - frame.truth[name]) < 4 * found.std < 0.05 * frame.truth[name]


def test_each_release_is_fitted_in_order(tmp_path):
    fits = identify(written(tmp_path / "a.csv", releases=2), rig=parse_rig(MODEL + KNOWN))
    assert [fit.release_s for fit in fits] == pytest.approx([2.0, 24.0], abs=0.0051)
    for fit in fits:
        assert_stiffness(fit)
        assert any("floors in order" in note for note in fit.notes)


def test_the_rig_places_and_calibrates_the_columns(tmp_path):
    path = written(tmp_path / "a.csv", header="t (s),x (V),y (V),z (V)", scale=-0.1 / 9.80665)
    rig = parse_rig(channels("x", "3", "Z", keys='sensitivity = "-100 mV/g"') + MODEL + KNOWN)
    (fit,) = identify(path, rig=rig, window=(2.0, 12.0))
    assert_stiffness(fit)
    assert set(fit.channels.values()) == {"m/s²"}
    assert fit.windows[0].initial_state["x3"].value == pytest.approx(
        FRAME.released_state[2], rel=0.01
    )


def test_a_stored_record_keeps_every_fit(tmp_path):
    store = tmp_path / "a.zarr"
    import_files([written(tmp_path / "a.csv")], store)
    fits = identify(store) + identify(store, rig=parse_rig(MODEL + KNOWN))
    identify(store, modes=1, save=False)
    assert stored_fits(open_record(store)) == fits


def test_json_is_strict_and_comes_back_whole(tmp_path):
    (fit,) = identify(written(tmp_path / "a.csv"), rig=parse_rig(MODEL))
    assert Fit.from_json(json.loads(json.dumps(fit.to_json(), allow_nan=False))) == fit


def test_added_masses_belong_to_the_records_that_they_name(tmp_path):
    heavier = replace(FRAME, masses=(1.0, 1.0, 1.3))
    paths = [written(tmp_path / "bare.csv"), written(tmp_path / "loaded.csv", heavier)]
    rig = parse_rig(MODEL + '[[added_mass]]\nat = 3\nkg = 0.3\nsource = "load*"')
    (fit,) = identify(paths, rig=rig, joint=True)
    assert_stiffness(fit)
    assert [Path(window.source).name for window in fit.windows] == ["bare.csv", "loaded.csv"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"window": (50.0, 60.0)}, SourceError, "outside"),
        ({"window": (2.0, 2.3), "channels": ["c"]}, FitError, "too few cycles"),
        ({"window": (0.0, 1.9)}, FitError, "no vibration above the noise"),
        ({"window": (0.0, 1.9), "rig": parse_rig(MODEL)}, FitError, "no vibration above the noise"),
        ({"channels": ["roof"]}, SourceError, "roof"),
        ({"rig": parse_rig(channels("a", "roof"))}, SourceError, "roof"),
        ({"rig": parse_rig(MODEL), "channels": ["a"]}, RigError, "no place"),
        ({"modes": 0}, RigError, "number of modes"),
        ({"estimator": "magic"}, RigError, "no estimator"),
    ],
)
def test_bad_requests_name_their_cause(tmp_path, options, error, message):
    with pytest.raises(error, match=message):
        identify(written(tmp_path / "a.csv"), **options)


def test_a_dead_channel_is_left_out_with_a_warning(tmp_path):
    record = open_record(written(tmp_path / "a.csv"))
    (fit,) = identify(replace(record, raw=record.raw[:] * [1, 0, 1]))
    assert list(fit.channels) == ["a", "c"]
    assert any('"b" is constant' in warning for warning in fit.warnings)


@pytest.fixture(scope="module")
def real_frame(public_data, tmp_path_factory):
    def imported(folder):
        store = tmp_path_factory.mktemp("frame") / "frame.zarr"
        import_files([public_data / folder], store, channels=["Acc_X"])
        return store

    return imported


def test_real_frame_ringing_down(real_frame):
    store, rig = real_frame("decays/frame3-xsens"), EXAMPLES / "frame3_xsens.toml"
    (fit,) = identify(store, rig=rig, window=(43.7, 48.7))
    assert fit.r_squared >= 0.99
    assert fit.fits_well
    assert [m.frequency_hz for m in fit.modes] == pytest.approx([3.731, 11.164, 16.638], rel=0.005)

    unaided = identify(store, rig=rig)[-1]
    assert unaided.release_s == pytest.approx(43.5, abs=0.3)
    curve = unaided.free_modes[0].backbone
    assert np.interp(
        [45.5, 75.0], np.add(curve.time_s, unaided.window_s[0]), curve.frequency_hz
    ) == pytest.approx([3.73, 3.81], abs=0.005)
    assert any(
        "Mode 1 changes" in warning and "frequency rises" in warning for warning in unaided.warnings
    )

    (wrong,) = identify(store, rig=EXAMPLES / "frame3_equal_masses.toml", window=(43.7, 48.7))
    assert wrong.converged
    assert not wrong.fits_well
    assert any("model's mode 2" in warning for warning in wrong.warnings)


def test_real_frame_on_the_shake_table(real_frame):
    (fit,) = identify(
        real_frame("driven/frame3-shake-table"), rig=EXAMPLES / "frame3_shake_table.toml"
    )
    assert fit.r_squared >= 0.93
    assert [m.frequency_hz for m in fit.modes] == pytest.approx([3.679, 11.114, 16.572], rel=0.005)


def test_rows_at_scattered_times_are_fitted_where_they_lie(tmp_path):
    rng = np.random.default_rng(0)
    times = np.append(0, np.sort(rng.uniform(0, 4, 60)))
    pole = -0.2 + 1j * np.sqrt(400 - 0.2**2)
    readings = 0.01 * np.exp(pole * times).real + 1e-5 * rng.standard_normal(len(times))
    path = tmp_path / "sparse.csv"
    np.savetxt(path, np.c_[times, readings], delimiter=",", header="time (s),x (m)", comments="")
    text = '[trigger]\nscattered = true\n[model]\nkind = "shear"\nknown = {m1 = 1}\n'
    (fit,) = identify(path, rig=parse_rig(text + "guess = {k1 = 390, zeta1 = 0.02}"))
    for name, exact in (("k1", 400), ("zeta1", 0.01)):
        assert abs(fit.parameters[name].value - exact) < 4 * fit.parameters[name].std < 0.02 * exact
    with pytest.raises(FitError, match="guess"):
        identify(path, rig=parse_rig(text))


def test_a_force_known_only_by_its_unit_makes_the_whole_record_the_window(tmp_path):
    rng, time_s, roof = np.random.default_rng(3), np.arange(3000) / 200, np.eye(3)[:, 2:]
    force = np.convolve(rng.normal(size=3000), np.hanning(9), "same")
    system = (FRAME.system, np.vstack([0 * roof, roof]), FRAME.system[3:], roof)
    clean = lsim(system, force, time_s)[1]
    table = np.c_[time_s, clean + 0.02 * clean.std() * rng.normal(size=clean.shape), force]
    path, header = tmp_path / "forced.csv", "t (s),a (m/s2),b (m/s2),c (m/s2),F (N)"
    np.savetxt(path, table, delimiter=",", header=header, comments="")
    pushed = '[[channel]]\nname = "F"\nat = 3\ninterpolation = "linear"\n'
    (fit,) = identify(path, rig=parse_rig(channels("a", "b", "c") + pushed + MODEL))
    assert fit.window_s == pytest.approx((0, 15))
    assert_stiffness(fit)
