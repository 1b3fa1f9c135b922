"""The public names, and the manual's examples of them."""

import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import pullback

DOCS = Path(__file__).resolve().parents[1] / "docs"
MANUAL = (DOCS / "reference/library.md").read_text("utf-8")
# A name that has been released stays here for good.
RELEASED = {
    "daq": "Channel InstrumentError Record Release Segment SourceError describe export_record "
    "find_releases import_files open_record",
    "identification": "Fit FitError LiveTest Rig RigError compare identify load_rig predict "
    "rank_laws sine_response starter_rig stored_fits write_report",
    "simulators": "SimulatorError serve_twin",
}


@pytest.mark.parametrize("name", RELEASED)
def test_public_names_are_callable_and_in_the_manual(name):
    package = import_module(name)
    assert sorted(package.__all__) == sorted(RELEASED[name].split())
    for public in package.__all__:
        assert callable(getattr(package, public))
        assert getattr(pullback, public) is getattr(package, public)
        assert public in pullback.__all__
        assert not public.endswith("Error") or issubclass(
            getattr(package, public), pullback.PullbackError
        )
        assert f"`{public}" in MANUAL


def test_the_manuals_examples_run(tmp_path):
    time_s = np.arange(3000) / 500
    decay = np.exp(-0.5 * time_s) * np.cos(2 * np.pi * 8 * time_s)
    noise = 0.01 * np.random.default_rng(0).standard_normal((2, len(time_s)))
    np.savetxt(tmp_path / "decay.csv", np.c_[time_s, noise[0], decay + noise[1]], delimiter=",")
    pages = MANUAL + (DOCS / "how-to/simulators.md").read_text("utf-8")
    script = "\n".join(re.findall(r"```python\n(.*?)```", pages, flags=re.DOTALL))
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        capture_output=True,
        encoding="latin-1",
        check=True,
    )
    decay, stiffness = run.stdout.splitlines()
    hertz, spring = decay.split()
    assert float(hertz) == pytest.approx(8.0, abs=0.005)
    assert float(spring) == pytest.approx(2.0 * (2 * np.pi * 8) ** 2, rel=0.002)
    assert float(re.search(r"value=([\d.]+)", stiffness)[1]) == pytest.approx(1500, rel=0.02)
