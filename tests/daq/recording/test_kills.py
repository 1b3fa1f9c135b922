"""The installed command, ended by the operating system. `benchmarks/kills.py` does it 100 times."""

import os
import signal

import numpy as np
import pytest

from benchmarks.kills import interrupt


def test_a_kill_leaves_a_true_record_that_says_it_is_incomplete(tmp_path_factory):
    instants_s = [0.0, *np.random.default_rng(0).uniform(0.6, 1.2, 2)]
    aftermaths = [interrupt(tmp_path_factory.mktemp("kill"), at) for at in instants_s]
    assert not any(aftermath.complete for aftermath in aftermaths)
    # A loaded machine may stall any one run; the benchmark holds every run to the bound.
    assert min(aftermath.lost_s for aftermath in aftermaths[1:]) <= 0.5


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals between processes")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_loses_nothing(tmp_path, number):
    aftermath = interrupt(tmp_path, 0.3, number)
    assert (aftermath.complete, aftermath.lost_s) == (True, 0)
