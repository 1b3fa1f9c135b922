import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from daq.channel import Channel
from daq.errors import SourceError
from daq.record import Record, Segment
from daq.store import history
from daq.store.calibration import correct_calibration
from daq.store.reader import open_store
from daq.store.writer import write_record
from identification.control import Control
from identification.errors import RigError
from identification.rig_file import parse_rig
from identification.workflows import parallel
from identification.workflows import run as loop
from identification.workflows.options import Options
from identification.workflows.stored import stored_fits
from tui.cli import main

RATE_HZ = 200.0
ROOF = Channel("roof", "m/s2")
ONE_MODE = Options(modes=1)


def decay(frequency_hz):
    since_s = np.arange(1200) / RATE_HZ - 1
    swing = np.exp(-0.8 * since_s) * np.cos(2 * np.pi * frequency_hz * since_s) * (since_s >= 0)
    return swing + np.random.default_rng(0).normal(0, 0.005, len(swing))


def add_record(path, frequency_hz, rig=None):
    samples = decay(frequency_hz)[:, None]
    write_record(Record("test", RATE_HZ, (ROOF,), (Segment(0, 1200),), samples, rig=rig), path)


def add_file(path, frequency_hz):
    table = np.column_stack([np.arange(1200) / RATE_HZ, decay(frequency_hz)])
    np.savetxt(path, table, "%.6f", ",", header="time (s),roof (m/s2)", comments="")


@pytest.fixture
def folder(tmp_path):
    """Sources at 5, 6, 7 and 8 Hz, with a bad file among them."""
    folder = tmp_path / "tests"
    (folder / "d").mkdir(parents=True)
    add_record(folder / "a.zarr", 5)
    add_file(folder / "b.csv", 6)
    (folder / "c.csv").write_text("")
    add_record(folder / "d" / "deep.zarr", 7)
    add_file(folder / "e.csv", 8)
    return folder


def identify_archive(paths, options, *, progress=None, cancel=None, save=True, resume=True, **keys):
    settings = loop.RunSettings(Control(progress, cancel), save, resume=resume, **keys)
    return loop.run(loop.expand(paths), options, settings)


def run(*paths, options=ONE_MODE, **keywords):
    return list(identify_archive(paths, options, **keywords))


def frequencies(outcomes):
    return [round(one.fits[0].modes[0].frequency_hz, 1) if one.fits else None for one in outcomes]


def resumed(outcomes):
    return [Path(outcome.source).name for outcome in outcomes if outcome.resumed]


def test_every_source_comes_out_in_order_past_the_bad_ones(folder, tmp_path):
    (tmp_path / "empty").mkdir()
    add_record(tmp_path / "odd.zarr", 9, rig="[nonsense]")
    others = [tmp_path / name for name in ("empty", "absent.csv", "odd.zarr")]
    fractions = []
    outcomes = run(folder, *others, folder / "b.csv", progress=lambda _, f: fractions.append(f))
    assert frequencies(outcomes) == [5, 6, None, 7, 8, None, None, None]
    for outcome in outcomes:
        assert outcome.fits or outcome.source in outcome.error
    assert (fractions[0], fractions[-1], sorted(fractions)) == (0, 1, fractions)
    with pytest.raises(RigError):
        run(tmp_path / "odd.zarr")


def test_a_rerun_fits_only_what_has_changed(folder):
    first = run(folder)
    again = run(folder)
    assert resumed(again) == ["a.zarr", "b.csv", "deep.zarr", "e.csv"]
    assert [replace(outcome, resumed=False) for outcome in again] == first
    assert len(stored_fits(open_store(folder / "a.zarr"))) == 1
    assert sorted(path.name for path in folder.iterdir()) == [
        "a.zarr",
        "b.csv",
        "c.csv",
        "d",
        "e.csv",
    ]

    add_file(folder / "b.csv", 9)
    correct_calibration(folder / "a.zarr", [replace(ROOF, gain=2.0)])
    changed = run(folder)
    assert (resumed(changed), frequencies(changed)) == (["deep.zarr", "e.csv"], [5, 9, None, 7, 8])
    assert not resumed(run(folder, options=Options(modes=1, skip=0.3)))
    assert not resumed(run(folder, resume=False))


def test_a_record_carries_its_progress_with_it(folder, tmp_path):
    run(folder)
    moved = run(shutil.move(folder, tmp_path / "moved"))
    assert resumed(moved) == ["a.zarr", "deep.zarr"]
    assert moved[0].fits[0].source == str(tmp_path / "moved" / "a.zarr")


def test_a_source_named_alone_is_always_fitted_anew(folder):
    for named in (folder, folder / "a.zarr", folder / "a.zarr"):
        main(["identify", str(named), "--modes", "1"])
    assert len(stored_fits(open_store(folder / "a.zarr"))) == 3


def test_an_interrupted_run_resumes(folder):
    cancel, seen = threading.Event(), []
    for outcome in identify_archive([folder], ONE_MODE, cancel=cancel):
        seen.append(outcome)
        if len(seen) == 2:
            cancel.set()
    assert frequencies(seen) == [5, 6]
    assert resumed(run(folder)) == ["a.zarr", "b.csv"]


def test_without_save_nothing_is_written(folder):
    before = sorted(folder.rglob("*"))
    run(folder, save=False)
    assert sorted(folder.rglob("*")) == before
    assert not resumed(run(folder))


def test_read_only_records_are_fitted_and_resumed(folder, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(history, "_claim_next", refuse)  # file modes do not stop an administrator
    first = run(folder)
    assert frequencies(first) == [5, 6, None, 7, 8]
    assert "not stored" in first[0].fits[0].notes[-1]
    assert len(resumed(run(folder))) == 4


def test_a_damaged_cache_costs_only_a_refit(folder):
    run(folder)
    cached = Path(os.environ["PULLBACK_CACHE"]).rglob("*.json")
    for path, rubbish in zip(cached, ['[{"source": ', "7"], strict=True):
        path.write_text(rubbish)
    again = run(folder)
    assert (resumed(again), frequencies(again)) == (["a.zarr", "deep.zarr"], [5, 6, None, 7, 8])


def test_a_fault_of_ours_on_one_source_spares_the_rest(folder, monkeypatch):
    real = loop.OpenSource.each_run
    monkeypatch.setattr(
        loop.OpenSource, "each_run", lambda s, *a: 1 / 0 if "b" in s.name else real(s, *a)
    )
    outcomes = run(folder)
    assert frequencies(outcomes) == [5, None, None, 7, 8]
    assert "ZeroDivisionError" in outcomes[1].error


def test_a_joint_fit_is_one_outcome(tmp_path):
    add_record(tmp_path / "a.zarr", 5)
    add_file(tmp_path / "b.csv", 5)
    (outcome,) = run(tmp_path, options=Options(modes=1, joint=True))
    assert len(outcome.fits[0].windows) == 2


def test_two_processes_give_what_one_does(folder):
    rig = parse_rig('[[channel]]\nname = "roof"\nat = 1\n[model]\nkind = "shear"\nstoreys = 1')
    shared = run(folder, options=Options(rig=rig), jobs=2)
    assert shared == run(folder, options=Options(rig=rig), resume=False)
    assert frequencies(shared) == [5, 6, None, 7, 8]
    assert len(resumed(run(folder, options=Options(rig=rig), jobs=2))) == 4


def test_an_item_that_kills_its_process_is_the_only_one_lost():
    items = ["1", "2", "__import__('os')._exit(1)", *map(str, range(4, 12))]
    results = dict(parallel.on_processes(eval, enumerate(items), 2, threading.Event()))
    assert isinstance(results.pop(2), parallel.WorkerDiedError)
    assert results == {at: at + 1 for at in range(11) if at != 2}


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its process with those of two workers."""
    pytest.importorskip("distributed")
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, Path(__file__).with_name("dask_node.py"), *arguments]
            log = stack.enter_context((tmp_path / "dask.log").open("ab"))
            node = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True)
            stack.enter_context(node)
            stack.callback(node.kill)
            return node

        def address_of(node):
            address = node.stdout.readline().strip()
            assert address, (tmp_path / "dask.log").read_text()
            return address

        address = address_of(scheduler := start())
        nodes = [start(address), start(address)]
        for node in nodes:
            address_of(node)
        yield address, scheduler, nodes


def test_a_cluster_outlives_a_worker_and_reports_a_lost_scheduler(cluster, tmp_path, monkeypatch):
    address, scheduler, (doomed, _) = cluster
    monkeypatch.chdir(tmp_path)  # where the workers are not
    for number in range(16):
        add_record(Path("many", f"{number:02}.zarr"), 4 + number)
    outcomes = []
    for outcome in identify_archive(["many"], ONE_MODE, scheduler=address):
        outcomes.append(outcome)
        doomed.kill()
    assert frequencies(outcomes) == list(range(4, 20))
    assert outcomes == run("many", resume=False, save=False)
    assert len(resumed(run("many"))) == 16

    rerun = identify_archive(["many"], ONE_MODE, scheduler=address, resume=False)
    next(rerun)
    scheduler.kill()
    with pytest.raises(SourceError, match="is gone"):
        list(rerun)


@pytest.mark.parametrize("address", ["foo://127.0.0.1:1", "127.0.0.1", "127.0.0.1:99999"])
def test_a_malformed_scheduler_address_is_wrong_usage(tmp_path, address):
    pytest.importorskip("distributed")
    with pytest.raises(RigError, match="takes an address like"):
        run(tmp_path, scheduler=address)


@pytest.mark.parametrize("mute", [False, True])
def test_an_absent_scheduler_is_named(folder, monkeypatch, mute):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_S", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        if mute:
            unanswered.listen()
        with pytest.raises(SourceError, match="No Dask scheduler answers"):
            run(folder, scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")
