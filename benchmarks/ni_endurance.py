"""Ten minutes of 8 channels at 51.2 kS/s through the `nidaqmx` client, with detection and fits.

The simulated device has a process of its own. The record is compared with what it sent.
"""

import argparse
import multiprocessing
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from daq.store.reader import open_store
from identification.rig_file import parse_rig
from identification.workflows.live import FitFailed, Fitted, LiveTest
from simulators.simulator import serve_twin

RATE_HZ = 51_200
SETTLED_S = 10
"""By then nothing is left of the IEPE bias, which the device adds to its sensors' signals."""
RIG = f"""
[device]
driver = "nidaq"
address = "cDAQ1Mod1"
rate = {RATE_HZ}

[model]
kind = "shear"
storeys = 4
known = {{m1 = 1.0, m2 = 1.0, m3 = 1.0, m4 = 1.0}}
"""
RIG += "".join(
    f'[[channel]]\nname = "a{n}"\ninput = "ai{n}"\nsensitivity = "100 mV/g"\nat = {n // 2 + 1}\n'
    'coupling = "dc"\n'
    for n in range(8)
)


def serve(pipe):
    with serve_twin(parse_rig(RIG).table) as simulator:
        pipe.send(dict(simulator.device))
        pipe.recv()
    print(f"the simulated device used {time.process_time():.0f} s of CPU")


def record_and_fit(path, seconds):
    """The test, its events, and the memory in use twice a second."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    device = context.Process(target=serve, args=(theirs,), daemon=True)
    device.start()
    rig = parse_rig(RIG).with_device(**ours.recv())
    kinds, memory, process = [], [], psutil.Process()
    with LiveTest(rig, path, duration_s=seconds) as test:
        while test.status().state != "done":
            kinds += [type(event) for event in test.events()]
            memory.append(process.memory_info().rss / 1e6)
            time.sleep(0.5)
    ours.send("stop")
    device.join(10)
    return test, kinds + [type(event) for event in test.events()], memory


def largest_error_v(record, experiment):
    gains, errors = np.array([channel.gain for channel in record.channels]), []
    for segment in record.segments:
        for row in range(max(segment.start, SETTLED_S * RATE_HZ), segment.stop, RATE_HZ):
            stored = record.raw[row : min(row + RATE_HZ, segment.stop)] * gains
            sent = experiment.sample(RATE_HZ, len(stored), round(record.time_at(row) * RATE_HZ))
            errors.append(np.abs(stored - sent).max())
    return max(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one minute, not ten")
    seconds = 60 if parser.parse_args().quick else 600
    with tempfile.TemporaryDirectory() as folder:
        cpu = time.process_time()
        test, kinds, memory = record_and_fit(Path(folder, "run.zarr"), seconds)
        cpu = time.process_time() - cpu
        record = open_store(test.path, verify=True)
        with serve_twin(parse_rig(RIG).table) as simulator:
            truth, error_v = simulator.truth, largest_error_v(record, simulator.experiment)
    released = len(np.arange(truth.first_release_s, seconds, truth.period_s))
    errors = [
        abs(fit.parameters[name].value / truth.parameters[name] - 1)
        for fit in test.fits
        for name in ("k1", "k2", "k3", "k4")
    ]
    fifth = len(memory) // 5
    print(f"{record.samples} of {seconds * RATE_HZ} rows in {len(record.segments)} segment(s)")
    for segment in record.segments[1:]:
        print(f"  resumed at {segment.time_s:.1f} s after: {segment.reason}")
    print(f"largest difference from what was sent: {error_v * 1e6:.2f} µV (one step is 0.61 µV)")
    print(f"{kinds.count(Fitted)} of {released} releases fitted, {kinds.count(FitFailed)} failed")
    print(
        f"largest stiffness error {max(errors, default=np.nan):.4%}; {cpu / seconds:.0%} of a core"
    )
    print(
        f"memory: median {statistics.median(memory[fifth : 2 * fifth]):.0f} MB in the 2nd fifth, "
        f"{statistics.median(memory[-fifth:]):.0f} MB in the last, peak {max(memory):.0f} MB"
    )
    whole = (record.samples, len(record.segments)) == (seconds * RATE_HZ, 1)
    return int(not (whole and record.complete and error_v < 1e-6 and len(test.fits) == released))


if __name__ == "__main__":
    sys.exit(main())
