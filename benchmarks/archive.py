"""One release in a 5 GB record, and 1,000 records on one process and on two."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from daq.channel import Channel
from daq.drivers.driver import Block, Stream
from daq.record import Record, Segment
from daq.store.writer import RecordWriter, write_record
from simulators.experiment import Experiment, Schedule
from simulators.sensor import Sensor
from simulators.structures.shear import random_frame, shear_frame

COMMAND = [sys.executable, "-c", "from tui.cli import main; raise SystemExit(main())", "identify"]
RIG = '[model]\nkind = "shear"\nstoreys = 3\n'
RIG += "".join(f'[[channel]]\nname = "floor{n}"\nat = {n}\n' for n in (1, 2, 3))
CHANNELS = tuple(Channel(f"floor{n}", "m/s2") for n in (1, 2, 3))
SENSORS = [Sensor(floor, noise=0.02) for floor in (1, 2, 3)]
SPIN = [sys.executable, "-c", "sum(i * i for i in range(40_000_000))"]


def identify(*arguments):
    """The fits, the seconds taken, and the peak memory and bytes read by the main process."""
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command, start, memory, read = [*COMMAND, *map(str, arguments), "--json"], time.time(), 0, 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(command, stdout=output, env=one_thread)
        while process.poll() is None:
            with suppress(psutil.Error, AttributeError):  # only Linux counts reads from the cache
                memory = max(memory, process.memory_info().rss)
                read = process.io_counters().read_chars
            time.sleep(0.02)
        took = time.time() - start
        output.seek(0)
        return json.load(output)["fits"], took, memory, read


def long_record(path, gigabytes):
    """Hours of noise, with one release in the middle. Returns its time and the true frame."""
    rate_hz, step = 10_000, 200_000
    steps = round(gigabytes * 1e9 / (step * 3 * 8))
    frame = shear_frame([1.0] * 3, [1500.0, 1200.0, 900.0], ratios=[0.02] * 3)
    release = Experiment(frame, SENSORS, Schedule(3.0, releases=1)).sample(rate_hz, step)
    quiet = np.random.default_rng(0).normal(0, 0.02, (step, 3))
    with RecordWriter(path, Stream("benchmark", rate_hz, CHANNELS, quiet.dtype), rig=RIG) as writer:
        for at in range(steps):
            writer.write(Block(release if at == steps // 2 else quiet, at * step))
    return steps // 2 * step / rate_hz + 3.0, frame


def one_release(folder, gigabytes):
    path = folder / "long.zarr"
    for size in (0.3, gigabytes):
        release_s, frame = long_record(path, size)
        (fit,), took, memory, read = identify(path, "--release", release_s)
        error = fit["modes"][0]["frequency_hz"] / frame.modes[0].frequency_hz - 1
        on_disk = sum(file.stat().st_size for file in (path / "raw").iterdir())
        print(
            f"one release of {size:g} GB ({on_disk / 1e9:.1f} on disk): {took:.1f} s, "
            f"peak {memory / 1e6:.0f} MB, {read / 1e6:.0f} MB read with the program's own files, "
            f"first frequency off by {error:.4%}"
        )
        shutil.rmtree(path)


def machine_gain():
    """What two processes gain here on pure computation, which no program can beat."""
    times = []
    for count in (1, 2):
        start = time.time()
        for process in [subprocess.Popen(SPIN) for _ in range(count)]:
            process.wait()
        times.append(time.time() - start)
    return 2 * times[0] / times[1]


def children_cpu_s():
    return os.times().children_user + os.times().children_system


def many_records(folder, count):
    rng = np.random.default_rng(0)
    for number in range(count):
        test = Experiment(random_frame(rng, 3), SENSORS, Schedule(1.0, releases=1), seed=number)
        samples = test.sample(500, 5000).astype("float32")
        record = Record("benchmark", 500, CHANNELS, (Segment(0, 5000),), samples, rig=RIG)
        write_record(record, folder / "many" / f"{number:04}.zarr")
    cpu_before = children_cpu_s()
    serial, one, *_ = identify(folder / "many", "--refit")
    cpu_one = children_cpu_s() - cpu_before
    parallel, two, *_ = identify(folder / "many", "--refit", "--jobs", 2)
    cpu_two = children_cpu_s() - cpu_before - cpu_one
    print(f"CPU time, where the system counts it: {cpu_one:.1f} s on one, {cpu_two:.1f} s on two")
    again, resumed, *_ = identify(folder / "many")
    same = serial == parallel == again
    print(
        f"{count} records, {len(serial)} fits: {one:.1f} s on one process, {two:.1f} s on two "
        f"({one / two:.2f} ×; pure computation gains {machine_gain():.2f} ×), "
        f"{resumed:.1f} s resumed; results {'identical' if same else 'DIFFERENT'}"
    )
    return same and one / two >= 1.7


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="1 GB and 100 records")
    parser.add_argument("--only", choices=["long", "many"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.only != "many":
            one_release(Path(folder), 1 if options.quick else 5)
        if options.only != "long":
            return int(not many_records(Path(folder), 100 if options.quick else 1000))
    return 0


if __name__ == "__main__":
    sys.exit(main())
