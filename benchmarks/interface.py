"""How quickly the command starts, and how the monitor keeps up with a fast instrument.

    python benchmarks/interface.py [--quick]

The monitor runs in a process of its own on a 160 × 48 pseudo-terminal (so not on Windows), and
reads a simulated NI device that this process serves in real time. The peer for its frames and
results is the clock.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

CASES = [(3, 2048), (8, 51_200)]
"""Channels, each on a floor of its own, and their rate in Hz."""
STAGES = {"window known": "decided_s", "fit ready": "fitted_s", "result on screen": "shown_s"}


def start_up(repeats):
    command = str(Path(sys.executable).with_name("pullback"))
    runs = {"help": [command, "--help"], "numpy": [sys.executable, "-c", "import numpy"]}
    seconds = {name: [] for name in runs}
    for _ in range(repeats):
        for name, arguments in runs.items():
            start = time.perf_counter()
            subprocess.run(arguments, check=True, capture_output=True)
            seconds[name].append(time.perf_counter() - start)
    ours, peer = (statistics.median(seconds[name]) for name in runs)
    print(f"--help {ours * 1e3:.0f} ms, import numpy {peer * 1e3:.0f} ms: {ours / peer:.2f} times")


def rig_text(channels, rate_hz):
    device = f'[device]\ndriver = "nidaq"\naddress = "Dev1"\nrate = {rate_hz}\nsettle = 0\n'
    sensors = "".join(
        f'[[channel]]\nname = "floor{n}"\nsensitivity = "100 mV/g"\niepe = false\nat = {n}\n'
        for n in range(1, channels + 1)
    )
    masses = ", ".join(f"m{n} = 1" for n in range(1, channels + 1))
    return f'{device}{sensors}[model]\nkind = "shear"\nknown = {{{masses}}}\n'


def watch(folder, releases):
    """In the child: run the monitor, and note when each frame and each result is painted."""
    from identification.rig_file import load_rig
    from identification.workflows.live import LiveTest
    from tui.monitor.logbook import Logbook
    from tui.monitor.screen import Monitor

    device = json.loads((folder / "device.json").read_text())
    rig = load_rig(folder / "rig.toml").with_device(**device)
    logbook, frames, starts, closed, fitted, painted = Logbook(), [], [], {}, {}, {}
    with LiveTest(rig, folder / "run.zarr", releases=releases) as test:
        app = Monitor(test, logbook)
        traces, plot = app.live_view.traces, app.release_view.plot
        paint_traces, paint_fit, enter = traces.paint, plot.paint, logbook.enter

        def timed_traces(canvas):
            paint_traces(canvas)
            if (status := test.status()).samples and not logbook.finished:
                frames.append(time.monotonic())
                starts.append(frames[-1] - status.elapsed_s)

        def timed_enter(event, now_s):
            sentence = enter(event, now_s)
            closed.setdefault(len(logbook.entries), time.monotonic())
            fitted.setdefault(len(logbook.accepted), time.monotonic())
            return sentence

        def timed_fit(canvas):
            paint_fit(canvas)
            if plot.chart and any(
                series.label == "fitted" for series in plot.chart.lanes[0].series
            ):
                painted.setdefault(int(plot.border_title.split()[1]), time.monotonic())
            if len(painted) == releases:
                app.exit()

        traces.paint, plot.paint, logbook.enter = timed_traces, timed_fit, timed_enter
        processor_s = time.process_time()
        app.run()
        processor_s = time.process_time() - processor_s
    # The first sample was taken no later than the earliest of these estimates.
    ends = {n: min(starts) + entry.window_s[1] for n, entry in logbook.entries.items()}
    found = {
        "frames": [frame for frame in frames if frame < closed[releases]],
        "decided_s": [closed[n] - ends[n] for n in painted],
        "fitted_s": [fitted[n] - ends[n] for n in painted],
        "shown_s": [painted[n] - ends[n] for n in painted],
        "processor_s": processor_s,
    }
    (folder / "found.json").write_text(json.dumps(found))


def monitor(channels, rate_hz, releases):
    from daq.store.reader import open_store
    from identification.rig_file import parse_rig
    from simulators.simulator import serve_twin

    text = rig_text(channels, rate_hz)
    with tempfile.TemporaryDirectory() as name, serve_twin(parse_rig(text).table) as twin:
        folder = Path(name)
        (folder / "rig.toml").write_text(text)
        (folder / "device.json").write_text(json.dumps(dict(twin.device)))
        run_on_terminal([sys.executable, __file__, "--watch", name, str(releases)])
        found = json.loads((folder / "found.json").read_text())
        record = open_store(folder / "run.zarr", verify=False)
    lost = round(record.time_at(record.samples) * record.rate_hz) - record.samples
    steps = np.diff(found["frames"])
    print(f"{channels} channels at {record.rate_hz:,.0f} Hz, {record.samples:,} samples each")
    print(f"  {len(record.segments) - 1} gaps, {lost} samples lost")
    print(
        f"  {1 / steps.mean():.1f} frames a second, longest pause {steps.max():.2f} s, "
        f"{found['processor_s'] / steps.sum():.0%} of a core"
    )
    for label, key in STAGES.items():
        print(f"  {label} after its end (s):", *(f"{delay:.2f}" for delay in found[key]))


def run_on_terminal(command):
    screen, terminal = os.openpty()
    size = {"TERM": "xterm-256color", "COLORTERM": "truecolor", "COLUMNS": "160", "LINES": "48"}
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
    with subprocess.Popen(command, env=os.environ | size, **streams) as child:
        os.close(terminal)
        last = b""
        with suppress(OSError):  # Linux's way to say that the child has gone
            while written := os.read(screen, 1 << 16):
                last = (last + written)[-4000:]
    os.close(screen)
    if child.returncode:
        sys.exit(last.decode(errors="replace"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one release for each case, not five")
    parser.add_argument("--watch", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.watch:
        watch(Path(options.watch[0]), int(options.watch[1]))
    else:
        start_up(5 if options.quick else 21)
        for case in CASES if sys.platform != "win32" else ():
            monitor(*case, releases=1 if options.quick else 5)
