import numpy as np

import pullback
from tests.daq.trigger.signals import mode, noisy, times


def test_a_file_says_once_that_it_has_gaps(tmp_path):
    t = times(200, 10)
    rows = np.c_[t, noisy(np.random.default_rng(0), mode(t, 1, 4, 0.01), 0.005)]
    np.savetxt(tmp_path / "r.csv", np.delete(rows, [500, 900, 901], axis=0), delimiter=",")
    (fit,) = pullback.identify(tmp_path / "r.csv")
    (said,) = [note for note in fit.notes if "gap" in note.lower()]
    assert "3 of 2,000 samples (0.15 %), the first after 2.495 s" in said
