"""The trigger detector: its speed beside a band-pass filter, its memory, and how often it is right.

python benchmarks/detector.py [--quick]
"""

import argparse
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy import signal

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from daq.channel import Channel
from daq.trigger.detector import Detector
from tests.daq.trigger.scene import Scene
from tests.daq.trigger.scenes import SCENES
from tests.daq.trigger.signals import burst, driven, frame, mode, noisy, times
from tests.identification.snapped_frames import STARTS, errors, rms

CHANNELS = 8
BLOCK_S = 0.05
PERIOD_S, RELEASE_S = 10, 3


def blocks(rate_hz, seconds):
    """Noise, with a release at 3 s of every ten."""
    rng = np.random.default_rng(0)
    size = round(BLOCK_S * rate_hz)
    for first in range(0, round(seconds * rate_hz), size):
        t = (first + np.arange(size)) / rate_hz % PERIOD_S
        noise = rng.standard_normal((size, CHANNELS), np.float32)
        yield mode(t, RELEASE_S, 12, 0.02)[:, None] + 0.003 * noise


def stream(rate_hz, seconds):
    """The peer is the first step of any simple trigger: one second-order band-pass filter."""
    channels = [Channel(str(n)) for n in range(CHANNELS)]
    detector, delays, fed, ours, peer = Detector(rate_hz, channels), [], 0, 0.0, 0.0
    sections = signal.butter(1, (1, 100), "band", fs=rate_hz, output="sos")
    state, alarms = np.zeros((1, 2, CHANNELS)), {}
    for block in blocks(rate_hz, seconds):
        fed += len(block)
        began = time.process_time()
        delays += [(fed - release.stop) / rate_hz for release in detector.feed(block)]
        between = time.process_time()
        if detector.pending is not None:
            alarms.setdefault(fed // (PERIOD_S * rate_hz), fed / rate_hz % PERIOD_S - RELEASE_S)
        _, state = signal.sosfilt(sections, block, axis=0, zi=state)
        ours, peer = ours + between - began, peer + time.process_time() - between

    tracemalloc.start()
    detector = Detector(rate_hz, channels)
    for block in blocks(rate_hz, seconds):
        detector.feed(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{CHANNELS} × {rate_hz / 1e3:g} kS/s for {seconds} s: {ours / seconds:.3f} s of CPU a "
        f"second, {ours / peer:.1f} times the filter's; peak {peak / 1e6:.0f} MB; {len(delays)} "
        f"releases, each announced within {max(alarms.values()):.2f} s, "
        f"and out within {max(delays):.2f} s of its window's end"
    )


def small_record():
    values = noisy(np.random.default_rng(0), frame(times(1000, 10), 1, 2.54, 0.0033), 0.015)
    scene, spans = Scene(1000, values, []), []
    for _ in range(30):
        began = time.process_time()
        scene.detect()
        spans.append(time.process_time() - began)
    print(f"3 × 10,000 samples: {1e3 * min(spans):.1f} ms of CPU, best of 30")


def growth(rows):
    """The time for a stored record of eight times the rows, over that for the rows."""
    rng = np.random.default_rng(0)
    contents = {
        "noise": lambda t: 0 * t,
        "one long note": lambda t: mode(t, 0.1, 50, 1 / (100 * t[-1])),
        "a hit every 2 s": lambda t: mode(t % 2, 0.1, 50, 0.008),
        "rattles": lambda t: burst(rng, t % 0.7, 0.1, 0.3)[:, 0],
        "ambient vibration": lambda t: driven(rng, t, 20, 0.005, 1 + 0 * t),
        "a repeated sweep": lambda t: signal.chirp(t % 20, 1, 20, 100) * (1.1 + np.sin(t)),
    }
    print(f"\nCPU time for {8 * rows:,} rows over that for {rows:,}:")
    for name, content in contents.items():
        spans = []
        for size in (rows, 8 * rows):
            scene = Scene(1000, noisy(rng, content(np.arange(size) / 1000), 0.003), [])
            began = time.process_time()
            found = scene.detect()
            spans.append(time.process_time() - began)
        print(
            f"  {name:20} {spans[1] / spans[0]:4.1f} times: {spans[1]:.1f} s, {len(found)} releases"
        )


def snaps(count):
    # Fits that include the snap are slow.
    results = [errors(seed, STARTS if seed < 20 else STARTS[:2]) for seed in range(count)]
    worst_s = max(abs(late_s) for late_s, _ in results)
    print(f"\n{count} random frames and snaps: release within {1e3 * worst_s:.1f} ms")
    for start in STARTS:
        each = np.array([np.sqrt(np.mean(np.square(k[start]))) for _, k in results if start in k])
        print(
            f"  {start:17} stiffness error: RMS {100 * rms(results, start):.3g} %, "
            f"median {100 * np.median(each):.3g} %, "
            f"over 1 % in {np.sum(each > 0.01)} of {len(each)}"
        )


def scenes(count):
    print(f"\nScenes answered wholly as expected, of {count} draws each, stored and live:")
    total = 0
    for name, build in SCENES.items():
        drawn = (build(np.random.default_rng(seed)) for seed in range(count))
        right = np.sum([(not one.faults(), not one.faults(live=True)) for one in drawn], axis=0)
        total += right
        print(f"  {name.replace('_', ' '):42} {right[0]:3} {right[1]:3}")
    print(f"  all: {total[0]} and {total[1]} of {count * len(SCENES)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    small_record()
    stream(51_200, 10 if quick else 60)
    stream(1_000_000, 10 if quick else 60)
    growth(30_000 if quick else 60_000)
    snaps(10 if quick else 200)
    scenes(3 if quick else 10)
