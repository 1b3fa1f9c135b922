"""How quickly the browser zooms and pans on an hour-long record.

    python benchmarks/browser.py [--quick] [--channels 8] [--rate 51200]

It writes an hour of 16-bit noise with a decay each minute to a temporary folder (2.9 GB before
compression by default; --quick takes 2,048 S/s), then presses the keys of the real screen at
160 × 48. A step is the key's action and the painting of every widget, in CPU time. The peers are
the same steps on the first minute alone, and reading the whole record for its extremes.
"""

import argparse
import asyncio
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from daq.channel import Channel
from daq.drivers.driver import Block, Stream
from daq.store.writer import RecordWriter
from identification.control import Control
from identification.workflows.options import Options
from identification.workflows.source import OpenSource
from tui.browser.screen import Browser


def write(path, minutes, channels, rate_hz):
    time_s = np.arange(60 * rate_hz) / rate_hz - 5
    decay = np.where(time_s > 0, np.exp(-0.4 * time_s) * np.cos(2 * np.pi * 3 * time_s), 0)
    noise = np.random.default_rng(0).integers(-8, 9, (len(time_s), channels), dtype=np.int16)
    minute = noise + np.outer(decay, np.linspace(4000, 20000, channels)).round().astype(np.int16)
    named = tuple(Channel(f"floor{n + 1}", "m/s²", gain=1e-3) for n in range(channels))
    with RecordWriter(path, Stream("noise", rate_hz, named, minute.dtype)) as writer:
        for number in range(minutes):
            writer.write(Block(minute, number * len(minute)))
            writer.commit()


def cpu_seconds(work):
    start = time.thread_time()
    work()
    return time.thread_time() - start


async def steps(path):
    """The time of the one pass over the record, and of each step."""
    source = OpenSource(path, Options())
    scan_s = cpu_seconds(lambda: source.scan(Control()))
    app = Browser([path], [path.name], Options())
    async with app.run_test(size=(160, 48)) as pilot:
        app.state.close()  # Time the drawing alone, with no search or fit beside it.
        app.state.source = source
        app.action_page("Record")
        await pilot.pause(0.5)

        def step(action, argument):
            action(argument)
            app.screen._compositor.render_strips()

        halvings = int(np.log2(source.record.samples / 16))
        moves = [(app.action_zoom, 0.5), *[(app.action_sideways, way) for way in (1, 1, -1)]]
        seconds = []
        for move in moves * halvings + [(app.action_zoom, 2)] * halvings:
            seconds.append(cpu_seconds(lambda move=move: step(*move)))
            await pilot.pause(0)
    return scan_s, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--channels", type=int, default=8)
    parser.add_argument("--rate", type=int, default=51_200)
    arguments = parser.parse_args()
    rate_hz = 2048 if arguments.quick else arguments.rate
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (1, 60):
            path = Path(folder, f"{minutes}.zarr")
            write(path, minutes, arguments.channels, rate_hz)
            scan_s, seconds = asyncio.run(steps(path))
            found[minutes] = statistics.median(seconds)
            print(
                f"{minutes} min of {arguments.channels} channels at {rate_hz} S/s: one pass "
                f"{scan_s:.2f} s; {len(seconds)} steps, median {1e3 * found[minutes]:.0f} ms, "
                f"slowest {1e3 * max(seconds):.0f} ms"
            )
    print(f"A step on the hour takes {found[60] / found[1]:.2f} times as long as on the minute,")
    print(f"and 1/{scan_s / found[60]:.0f} of the time to read the whole record for its extremes.")


if __name__ == "__main__":
    main()
