"""Thresholds, each with a factor by which it cannot be changed, and the scene that shows it.

`test_scene` holds that draw to be right, so it fails if the threshold is moved that far. This
test fails if the threshold no longer decides the scene, and may then be deleted.
"""

import numpy as np
import pytest

from tests.daq.trigger.scenes import SCENES
from tests.daq.trigger.thresholds import multiply

DECIDED = [
    ("confirm._LATEST", 1 / 8, "clipped_at_first"),
    ("decay.HALVED", 1 / 2, "a_few_cycles_on_a_baseline_that_settles"),
    ("extent._MOST_RESIZINGS", 1 / 2, "glitch_of_a_few_samples"),
    ("flaws._SHORT_ORDER", 4, "struck_with_dozens_of_modes"),
    ("flaws._RESOLVED", 4, "struck_with_dozens_of_modes"),
    ("flaws._FEW_FRAMES", 2, "coarse_quantisation"),
    ("flaws._DIED", 1 / 4, "only_ambient_vibration"),
    ("flaws._LEAST_FALL", 4, "a_few_swings_of_a_wide_pendulum"),
    ("flaws._DEGREE", 1 / 4, "a_few_cycles_on_a_baseline_that_settles"),
    ("flaws._STILL_FALLING", 4, "caught_after_a_few_swings"),
    ("flaws._STEADY", 1 / 4, "pendulum_lifted_and_let_go"),
    ("history.SAMPLES_A_CYCLE", 1 / 8, "a_few_swings_of_a_wide_pendulum"),
    ("history.COARSE_SAMPLES", 4, "displacement_pulled_again_while_ringing"),
    ("neighbours._BRIEF_CYCLES", 8, "handled_before"),
    ("onset._ORDER", 1 / 4, "a_few_cycles_on_a_baseline_that_settles"),
    ("onset._SURPRISE", 4, "pendulum_lifted_and_let_go"),
    ("onset._RIVAL", 4, "short_record"),
    ("onset._REST", 8, "double_strike"),
    ("onset._GENTLE", 4, "displacement_with_a_hold"),
    ("prediction.SURPRISE", 1 / 8, "shake_table_stops"),
    ("prediction.CHANGE", 8, "displacement_pulled_again_while_ringing"),
    ("prediction.FEWEST_RUNS", 8, "a_few_cycles_on_a_baseline_that_settles"),
    ("proposals._SHORTEST_FRAME", 8, "short_record"),
    ("proposals._NOISE_BINS", 1 / 8, "a_few_swings_of_a_wide_pendulum"),
    ("release.FEWEST_CYCLES", 4, "a_few_swings_of_a_wide_pendulum"),
    ("release.QUARTER", 1 / 2, "coarse_quantisation"),
    ("release.OVERLAP", 8, "stuck_by_friction"),
    ("ridge.HOPS", 8, "a_few_swings_of_a_wide_pendulum"),
    ("ridge.SPENT", 8, "coarse_quantisation"),
    ("ridge._SURGE", 1 / 4, "rolling_on_soft_moorings"),
    ("ridge._MEMORY", 1 / 8, "coarse_quantisation"),
    ("spectra.LOWEST_BIN", 4, "a_few_swings_of_a_wide_pendulum"),
    ("sweeps._FRAMES", 1 / 2, "only_a_sweep"),
    ("sweeps._FEWEST_STEPS", 2, "only_a_sweep"),
    ("sweeps._AGREE", 1 / 2, "only_a_sweep"),
    ("sweeps._LEAST_MOVE", 8, "only_a_sweep"),
    ("sweeps._SHORTEST_CYCLES", 8, "only_a_sweep"),
    ("sweeps._LONGER", 2, "only_a_sweep"),
    ("swing.FEW_CYCLES", 1 / 4, "caught_after_a_few_swings"),
    ("swing._SAMPLES_A_CYCLE", 1 / 8, "heavy_damping"),
    ("swing._SMOOTHING", 4, "only_footfalls"),
    ("swing._MISFIT", 1 / 8, "heavy_damping"),
    ("window._ORDER", 1 / 4, "jolt_that_one_sensor_of_many_feels"),
    ("window._SNAP_CYCLES", 8, "struck_beam"),
    ("window._MODAL_BAND", 4, "jolt_that_one_sensor_of_many_feels"),
    ("window._LOUD", 1 / 4, "jolt_that_one_sensor_of_many_feels"),
]


@pytest.mark.parametrize(("threshold", "factor", "name"), DECIDED)
def test_a_threshold_decides_its_scene(threshold, factor, name, monkeypatch):
    multiply(monkeypatch, threshold, factor)
    assert SCENES[name](np.random.default_rng(0)).faults()
