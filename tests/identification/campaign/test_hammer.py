"""Hammer hits: pooled, flagged, and as a frequency response."""

import json

import numpy as np
import pandas
import pytest
import pyuff
from scipy import signal
from scipy.linalg import eigh

import pullback
from identification.report.listings import trust
from identification.workflows.hammer import is_clipped, strikes
from simulators.experiment import Schedule
from simulators.hammer import HammerTest
from simulators.sensor import Sensor
from tests.identification.campaign.frames import MASSES, RATE_HZ, frame, rig, write
from tui.cli import main

NAMES = ("a1", "a2", "a3", "F (N)")
SQUARES, SHAPES = eigh(frame().stiffness, frame().mass)
TRUE_HZ = np.sqrt(SQUARES) / (2 * np.pi)


def struck(*hits, seconds=30):
    """Three accelerations and the force, for smooth pulses of (time, peak) on the roof."""
    time_s = np.arange(seconds * RATE_HZ * 10) / (RATE_HZ * 10)
    force = sum(peak * np.exp(-(((time_s - at) / 0.012) ** 2)) for at, peak in hits)
    restoring = -np.hstack([frame().stiffness, frame().damping]) / MASSES[:, None]
    pushed = np.eye(3)[:, 2:] / MASSES[2]
    system = np.vstack([np.eye(3, 6, 3), restoring]), np.vstack([0 * pushed, pushed])
    motion = signal.lsim((*system, restoring, pushed), force, time_s)[1]
    values = np.column_stack([motion, force])[::10]
    return values + np.random.default_rng(0).normal(0, [0.003] * 3 + [0.05], values.shape)


@pytest.fixture(scope="module")
def three_hits():
    return struck((0.5, 300), (10.5, 200), (20.5, 250))


def accelerance(hertz, floor):
    s = 2j * np.pi * hertz[:, None, None]
    dynamic = frame().mass * s**2 + frame().damping * s + frame().stiffness
    return (np.linalg.inv(dynamic) * s**2)[:, floor - 1, 2]


def test_hits_in_one_file_are_found_and_pooled_with_no_options(three_hits):
    (fit,) = pullback.identify(three_hits, rate=RATE_HZ)
    assert any("taken as a hammer's force" in note for note in fit.notes)
    assert [hit.peak for hit in fit.hits] == pytest.approx([300, 200, 250], rel=0.01)
    assert [mode.frequency_hz for mode in fit.modes] == pytest.approx(TRUE_HZ, rel=1e-4)
    assert (len(fit.windows), fit.warnings) == (3, ())
    response = fit.frequency_responses[0]
    band = (response.frequency_hz > 2) & (response.frequency_hz < 12)
    true = accelerance(response.frequency_hz[band], 1)
    # The first mode still has 3 % of its amplitude at the next hit.
    assert np.abs(response.h1[band] - true).max() < 0.05 * np.abs(true).max()
    assert np.abs(response.fitted - response.h1)[band].max() < 0.02 * np.abs(true).max()
    assert np.median(response.coherence[band]) > 0.99


def test_a_short_record_gives_the_true_modal_masses_and_exports_them(tmp_path, capsys):
    path = write(tmp_path / "hit.csv", struck((0.1, 300), seconds=3), NAMES)
    channels = [*rig()["channel"], {"name": "F", "at": 3}]
    (tmp_path / "rig.toml").write_text(pullback.load_rig({"channel": channels}).text)
    words = ["identify", str(path), "--rig", str(tmp_path / "rig.toml"), "--json", "--frf"]
    assert main([*words, str(tmp_path / "frf.uff")]) == 0
    modes = json.loads(capsys.readouterr().out)["fits"][0]["modes"]
    true = np.abs(SHAPES).max(axis=0) ** -2
    assert [mode["modal_mass"] for mode in modes] == pytest.approx(true, rel=0.003)

    assert main([*words, str(tmp_path / "frf.csv")]) == 0
    table = pandas.read_csv(tmp_path / "frf.csv").query("channel == 'a1'")
    sets = pyuff.UFF(str(tmp_path / "frf.uff")).read_sets()
    assert [each["func_type"] for each in sets[:6]] == [4, 6] * 3
    assert sets[0]["x"] == pytest.approx(table["frequency_hz"], rel=1e-5)
    assert sets[0]["data"] == pytest.approx(table["real"] + 1j * table["imaginary"])
    assert [each["modal_m"] for each in sets[6:]] == pytest.approx(true, rel=0.003)


def test_a_bounce_is_flagged_and_spoils_no_mode(tmp_path):
    values = struck((0.5, 300), (0.7, 90), seconds=8)
    (fit,) = pullback.identify(write(tmp_path / "hit.csv", values, NAMES))
    assert [hit.double for hit in fit.hits] == [True]
    assert "double hit" in fit.warnings[0]
    assert [mode.frequency_hz for mode in fit.modes] == pytest.approx(TRUE_HZ, rel=1e-4)


def test_the_modes_of_one_hit_predict_the_decay_after_another(tmp_path):
    one, other = (
        write(tmp_path / f"{at}.csv", struck((at, 300), seconds=4), NAMES) for at in (1, 2)
    )
    (prediction,) = pullback.predict(pullback.identify(one)[0], other)
    assert prediction.r_squared > 0.999


def test_an_overloaded_hit_is_flagged_and_left_out_of_the_masses(three_hits, tmp_path):
    path = write(tmp_path / "hits.csv", np.minimum(three_hits, [99, 99, 99, 252]), NAMES)
    table = rig(masses=(), channel=[*rig()["channel"], {"name": "F", "at": 3}])
    (fit,) = pullback.identify(path, rig=table)
    assert [(hit.overloaded, hit.used) for hit in fit.hits] == [(("F",), False), *[((), True)] * 2]
    assert 'overloaded "F"' in fit.warnings[0]
    (alone,) = pullback.identify(path, rig=table, window=(0, 10))
    assert [trust(each).brief for each in (fit, alone)] == ["good", "doubtful"]
    assert [fit.parameters[f"m{n}"].value for n in (1, 2, 3)] == pytest.approx(MASSES, rel=0.003)


@pytest.mark.parametrize("gain", [1.0, 2.0])
def test_a_fit_to_modes_takes_its_scale_from_the_blow(gain, tmp_path):
    values = struck((0.5, 300), (0.7, 90), seconds=6) * [1, 1, 1, gain]
    table = rig(masses=(), channel=[*rig()["channel"], {"name": "F", "at": 3, "gain": gain}])
    table["model"]["fit_to"] = "modes"
    (fit,) = pullback.identify(write(tmp_path / "hit.csv", values, NAMES), rig=table)
    assert (fit.fitted_to, fit.identifiability.verdict) == ("modes", "unique")
    for floor, true in enumerate(MASSES, 1):
        mass = fit.parameters[f"m{floor}"]
        assert abs(mass.value - true) < 4 * mass.std < 0.01 * true


@pytest.mark.parametrize("steps", [30, 3000, 300_000])
def test_rounding_is_no_overload_and_a_flat_top_is(steps):
    rng, angle = np.random.default_rng(steps), np.arange(2000) * 2 * np.pi / 60
    for _ in range(100):
        decay = np.exp(-0.03 * angle) * np.sin(angle + rng.uniform(0, 0.1))
        decay += rng.normal(0, 0.003, len(angle))
        assert not is_clipped(np.round(steps * decay))
        assert is_clipped(np.round(steps * decay.clip(-0.4, 0.4)))


@pytest.mark.parametrize("steps", [7, 1000])
def test_a_finely_sampled_blow_in_noise_is_one_hit(steps):
    test = HammerTest(frame(), [Sensor(3), Sensor(3, "force")], Schedule(1.0))
    motion, force = test.sample(5000, 60_000).T
    for seed in range(10):
        noisy = force / force.max() + np.random.default_rng(seed).normal(0, 0.03, len(force))
        assert [hit.pulses for hit in strikes(np.round(steps * noisy), motion[None])] == [1]


def test_a_clipped_blow_is_no_held_pull():
    sensors = [Sensor(1, noise=0.003), Sensor(3, noise=0.003), Sensor(3, "force", noise=0.05)]
    *motion, force = HammerTest(frame(), sensors, Schedule(1.0)).sample(2000, 10_000).T
    assert len(strikes(np.minimum(force, force.max() / 2), np.array(motion))) == 1


def test_the_public_beam_gives_its_published_modes(public_data):
    (fit,) = pullback.identify(public_data / "hammer/beam/acceleration.lvm")
    assert len(fit.hits) == 1
    for hertz, per_cent in ((695.0, 0.47), (1897.6, 0.31), (2777.3, 0.24), (3671.2, 0.20)):
        mode = min(fit.modes, key=lambda mode: abs(mode.frequency_hz - hertz))
        assert mode.frequency_hz == pytest.approx(hertz, rel=0.0015)
        assert 100 * mode.damping_ratio == pytest.approx(per_cent, rel=0.1)


def test_the_response_equals_scipys(tmp_path):
    values = [
        struck((0.1, peak), seconds=3) * [1, 1, gain, 1] for peak, gain in ((300, 1), (90, 2))
    ]
    files = [write(tmp_path / f"{n}.csv", each, NAMES) for n, each in enumerate(values)]
    response = pullback.identify(files, joint=True, channels=["a3", "F"])[0].frequency_responses[0]
    *_, roof, force = np.vstack(values).T
    blocks = {"window": "boxcar", "nperseg": len(values[0]), "noverlap": 0, "detrend": False}
    h1 = signal.csd(force, roof, **blocks)[1] / signal.welch(force, **blocks)[1]
    assert response.h1 == pytest.approx(h1[1:])
    assert response.coherence == pytest.approx(signal.coherence(force, roof, **blocks)[1][1:])
