"""The quick ratios in one table, so that a slowdown is seen.

    python benchmarks/ratios.py

Run it with nothing else running. Each row is the median CPU time of several turns on one thread,
beside a peer's in the same turns; the slowest real case is run once. Rows on real records need
../shared/data. Commands run with their bytecode cached, as an installed wheel's is.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import control
import numpy as np
from pyoma2.functions import ssi
from sdypy import EMA
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import linear_speed

import pullback
from benchmarks.amplitude_laws import cost_ratio
from benchmarks.frames import REFERENCE
from identification.fitting.pipeline import fit_trials

SHARED = Path(__file__).resolve().parents[2] / "shared"
THINNING = 10
"""The subspace peers get means of so many samples, without which they are slow and far off."""
BLOCK_ROWS = 60


def seconds(function, *arguments):
    """CPU time, that of child processes included."""
    before, own = os.times(), time.process_time()
    function(*arguments)
    after = os.times()
    children = after.children_user + after.children_system
    return time.process_time() - own + children - before.children_user - before.children_system


def in_turns(functions, inputs):
    """Each function's median time, after one turn that is not counted."""
    times = [[seconds(function, each) for function in functions] for each in inputs]
    return np.median(times[1:], axis=0)


def row(what, ours_s, peer, peer_s, remark=""):
    print(
        f"{what:32}{1e3 * ours_s:8.1f} ms  {peer:22}{1e3 * peer_s:8.1f} ms"
        f"{ours_s / peer_s:8.3f}  {remark}".rstrip(),
        flush=True,
    )


def reference_trials(count):
    return [REFERENCE.trial(np.random.default_rng(seed)) for seed in range(count)]


def reference_fit():
    ours, peer = in_turns([linear_speed.ours, linear_speed.with_lmfit], reference_trials(16))
    row("reference fit", ours, "lmfit", peer, f"{peer / ours:.0f} times as fast")


def _thinned(trial):
    return trial.measured.reshape(len(trial.measured), -1, THINNING).mean(axis=2)


def _poles(transition, trial):
    poles = np.log(np.linalg.eigvals(transition).astype(complex)) * trial.rate_hz / THINNING
    return np.array(sorted(poles[poles.imag > 0], key=abs))


def by_era(trial):
    markov = _thinned(trial)[:, None]
    columns = markov.shape[2] - BLOCK_ROWS - 1
    return _poles(control.eigensys_realization(markov, 6, BLOCK_ROWS, columns)[0].A, trial)


def by_ssi(trial):
    signals = _thinned(trial)
    with redirect_stderr(StringIO()):
        hankel = ssi.build_hank(signals, signals, BLOCK_ROWS, "cov")[0]
        return _poles(ssi.SSI_fast(hankel, BLOCK_ROWS, 6)[1][6], trial)


def by_pullback(trial):
    modes = fit_trials([trial]).modes
    ratios = np.array([mode.damping_ratio for mode in modes])
    sizes = 2 * np.pi * np.array([mode.frequency_hz for mode in modes])
    return sizes * (-ratios + 1j * np.sqrt(1 - ratios**2))


def pole_bound():
    """Each pole's least RMS error, from the slopes of the sum of exponentials."""
    clean, time_s = REFERENCE.accelerations(), linear_speed.TIME_S
    waves = np.exp(REFERENCE.poles[:, None] * time_s)
    table = np.vstack([waves.real, -waves.imag, np.ones_like(time_s), time_s])
    information = np.zeros((6, 6))
    for signal in clean:
        amplitudes = [1, 1j] @ np.linalg.lstsq(table.T, signal)[0][:6].reshape(2, 3)
        slopes = amplitudes[:, None] * time_s * waves
        slopes = np.vstack([slopes.real, -slopes.imag])
        slopes -= np.linalg.lstsq(table.T, slopes.T)[0].T @ table
        information += slopes @ slopes.T / (0.02**2 * np.mean(signal**2))
    return np.sqrt(np.linalg.inv(information).diagonal().reshape(2, 3).sum(axis=0))


def reference_modes():
    methods, trials = (by_pullback, by_era, by_ssi), reference_trials(60)
    times, bound = in_turns(methods, trials), pole_bound()
    misses = [[(method(trial) - REFERENCE.poles) / bound for trial in trials] for method in methods]
    errors = np.sqrt(np.mean(np.abs(misses) ** 2, axis=(1, 2)))
    for at, peer in enumerate(("ERA, python-control", "SSI, pyOMA2"), 1):
        remark = f"errors {errors[0]:.2f} and {errors[at]:.2f} times the bound"
        row("reference modes, no order given", times[0], peer, times[at], remark)


def hammer_hit():
    path = SHARED / "data/hammer/beam/acceleration.lvm"
    record = pullback.open_record(path)
    force, response = sorted(range(2), key=lambda at: record.channels[at].unit != "N")

    def by_lscf(_):
        spectra = np.fft.rfft(record.read(), axis=0)
        hertz = np.fft.rfftfreq(record.samples, 1 / record.rate_hz)
        frf = (spectra[:, response] / spectra[:, force])[None]
        model = EMA.Model(frf, hertz, lower=100, upper=5000, pol_order_high=50)
        model.get_poles(show_progress=False)
        model.select_closest_poles([695, 1898, 2777, 3671])
        model.get_constants()

    with redirect_stderr(StringIO()):
        ours, peer = in_turns([lambda _: pullback.identify(record), by_lscf], range(4))
    row("hammer/beam, with its force", ours, "LSCF, sdypy-EMA", peer)


def commands(folder):
    cached = os.environ | {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    cached |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def python(*arguments):
        subprocess.run([sys.executable, *arguments], env=cached, capture_output=True, check=False)

    def identify(arguments):
        python("-m", "tui", "identify", "--no-save", *map(str, arguments))

    def imports(_):
        python("-c", "import numpy, scipy.linalg")

    motion = np.append(np.zeros(200), REFERENCE.accelerations()[-1, ::5])
    motion += np.random.default_rng(0).normal(0, 0.01, len(motion))
    table = np.column_stack([np.arange(len(motion)) / 200, motion])
    np.savetxt(
        folder / "small.csv", table, "%.5f", ",", header="time (s),a (m/s²)", encoding="utf8"
    )
    ours, peer = in_turns([identify, imports], [[folder / "small.csv"]] * 10)
    row("identify, a small file", ours, "import numpy, scipy", peer)
    if (cases := SHARED / "cases/real-decays.json").exists():
        lines = {
            case["name"]: [SHARED / "data" / case["args"][0], *case["args"][1:]]
            for case in json.loads(cases.read_text(encoding="utf-8"))
        }
        times = {name: seconds(identify, line) for name, line in lines.items()}
        name = max(times, key=times.get)
        row("identify, the slowest real case", times[name], "import numpy, scipy", peer, name)


def main():
    logging.disable()
    print(f"{'':32}{'Pullback':>11}  {'Peer':33}{'Ratio':>8}")
    reference_fit()
    reference_modes()
    constant_s, changing_s = cost_ratio()
    row("a changing mode", changing_s, "a constant one", constant_s)
    if SHARED.exists():
        hammer_hit()
    if sys.platform != "win32":  # which does not give the time of child processes
        with tempfile.TemporaryDirectory() as folder:
            commands(Path(folder))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
