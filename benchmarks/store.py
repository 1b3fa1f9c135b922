"""The store and the detector at 8 × 1 MS/s, beside plain synced writes and zarr's own `append`.

First a recording runs for a minute against a source that, like an instrument, does not wait. Then
the writers take the same blocks as fast as they can.
"""

import argparse
import math
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from daq.channel import Channel
from daq.drivers.driver import Block, Driver, Stream
from daq.recording.events import Detected
from daq.recording.recording import Recording
from daq.recording.storage import COMMIT_EVERY_S, live_chunk_bytes
from daq.store.reader import open_store
from daq.store.writer import RecordWriter

RATE_HZ, CHANNELS, BLOCK_ROWS = 1_000_000, 8, 50_000
BLOCKS_PER_COMMIT = round(COMMIT_EVERY_S * RATE_HZ / BLOCK_ROWS)
PERIOD_S, RELEASE_S = 10, 3.0


class Source(Driver):
    """Noise, and a 12 Hz decay every ten seconds. Sample i is there from time i / rate on."""

    def __init__(self, dtype):
        self._next, self.most_behind_s = 0, 0.0
        noise = np.random.default_rng(0).standard_normal((BLOCK_ROWS * 3, CHANNELS), np.float32)
        self._noise = (30 * noise).astype(dtype)
        channels = tuple(Channel(f"ch{n}", "g", gain=1e-4) for n in range(CHANNELS))
        self.stream = Stream("benchmark", RATE_HZ, channels, np.dtype(dtype))

    def block(self, first):
        shift = first // BLOCK_ROWS * 7919 % (2 * BLOCK_ROWS)
        samples = self._noise[shift : shift + BLOCK_ROWS]
        since_s = first / RATE_HZ % PERIOD_S - RELEASE_S
        if since_s < -1e-9:
            return Block(samples.copy(), first)
        t = np.float32(since_s) + np.arange(BLOCK_ROWS, dtype=np.float32) / RATE_HZ
        decay = 10_000 * np.exp(-1.5 * t) * np.cos(2 * np.pi * 12 * t)
        return Block(samples + decay.astype(samples.dtype)[:, None], first)

    def open(self):
        self._start = time.perf_counter()
        return self.stream

    def read(self):
        early_s = self._start + (self._next + BLOCK_ROWS) / RATE_HZ - time.perf_counter()
        self.most_behind_s = max(self.most_behind_s, -early_s)
        time.sleep(max(early_s, 0))
        self._next += BLOCK_ROWS
        return self.block(self._next - BLOCK_ROWS)

    def close(self):
        pass


def sustain(path, dtype, seconds):
    source, events, peak, process = Source(dtype), [], 0, psutil.Process()
    cpu = time.process_time()
    with Recording(source, path, listener=events.append, duration_s=seconds) as recording:
        while not recording.wait(0.02):
            peak = max(peak, process.memory_info().rss)
    cpu = time.process_time() - cpu
    record = open_store(path)
    whole = (record.samples, len(record.segments)) == (seconds * RATE_HZ, 1) and all(
        np.array_equal(record.raw[row : row + BLOCK_ROWS], source.block(row).samples)
        for row in range(0, record.samples, BLOCK_ROWS)
    )
    found = sum(isinstance(event, Detected) for event in events)
    expected = math.ceil((seconds - RELEASE_S) / PERIOD_S)
    print(
        f"{dtype}, {seconds} s: {'every sample right' if whole else 'SAMPLES LOST'}, "
        f"{found} of {expected} releases, peak {peak / 1e6:.0f} MB, {cpu / seconds:.0%} of a core, "
        f"reading at most {source.most_behind_s:.2f} s late"
    )
    return whole and found == expected and peak < 300e6


def plain_file(path, stream, blocks):
    path.mkdir()
    with (path / "samples").open("wb", buffering=0) as file:
        for count, block in enumerate(blocks, 1):
            file.write(block.samples)
            if count % BLOCKS_PER_COMMIT == 0:
                os.fsync(file.fileno())


def our_store(path, stream, blocks):
    with RecordWriter(path, stream, chunk_bytes=live_chunk_bytes(stream)) as writer:
        for count, block in enumerate(blocks, 1):
            writer.write(block)
            if count % BLOCKS_PER_COMMIT == 0:
                writer.commit()


class Replay(Source):
    """Blocks made beforehand, as fast as they are taken."""

    def __init__(self, stream, blocks):
        self.stream, self._blocks = stream, iter(blocks)

    def read(self):
        return next(self._blocks)


def store_and_detector(path, stream, blocks):
    duration_s = blocks[-1].stop / RATE_HZ
    with Recording(Replay(stream, blocks), path, duration_s=duration_s) as recording:
        recording.wait()
    assert open_store(path, verify=False).samples == blocks[-1].stop


def zarr_append(chunk_rows):
    def write(path, stream, blocks):
        import zarr

        shape, chunks = (0, CHANNELS), (chunk_rows, CHANNELS)
        array = zarr.create_array(path, shape=shape, chunks=chunks, dtype=stream.dtype)
        for block in blocks:
            array.append(block.samples)

    return write


WRITERS = {
    "plain file, synced": plain_file,
    "store, synced": our_store,
    "store and detector": store_and_detector,
    "zarr append, 50 ms chunks": zarr_append(BLOCK_ROWS),
    "zarr append, 1 s chunks": zarr_append(RATE_HZ),
}


def race(path, dtype, seconds, rounds):
    source = Source(dtype)
    blocks = [source.block(row) for row in range(0, seconds * RATE_HZ, BLOCK_ROWS)]
    best = dict.fromkeys(WRITERS, math.inf)
    for _ in range(rounds):
        for name, write in WRITERS.items():
            start = time.perf_counter()
            write(path, source.stream, blocks)
            best[name] = min(best[name], time.perf_counter() - start)
            shutil.rmtree(path)
    print(f"{dtype}, {seconds} s of samples flat out, best of {rounds}:")
    for name, took in best.items():
        ratio = took / best["plain file, synced"]
        print(
            f"  {name:27} {seconds / took:5.1f} × real time, {ratio:5.1f} × the plain file's time"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 s, not 60")
    parser.add_argument("--no-race", action="store_true", help="only the paced recordings")
    options = parser.parse_args()
    quick = options.quick
    sustained = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.zarr")
        for dtype in ("int16", "float32"):
            with ProcessPoolExecutor(1) as fresh:  # so that the memory is this run's alone
                sustained.append(fresh.submit(sustain, path, dtype, 10 if quick else 60).result())
            shutil.rmtree(path)
        for dtype in () if options.no_race else ("int16", "float32"):
            race(path, dtype, *((4, 1) if quick else (8, 3)))
    return int(not all(sustained))


if __name__ == "__main__":
    sys.exit(main())
