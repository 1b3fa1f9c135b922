"""Kills `pullback acquire` at random instants, and compares each record with what was sent.

The sensor is a socket of this script's, which sends numbered lines and notes when each one left.
"""

import argparse
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zarr

from daq.store.reader import open_store

RATE_HZ = 2000
PATIENCE_S = 90
RIG = """
[device]
driver = "serial"
address = "socket://127.0.0.1:{port}"
rate = {rate}
trust_rate = true
timestamp = "counter"
listen = 0.2
"""
RIG += "".join(f'[[channel]]\nname = "{name}"\nunit = "g"\n' for name in "abc")
COMMAND = [sys.executable, "-c", "from tui.cli import main; raise SystemExit(main())"]


def sent_samples(count):
    """Noise that depends on a sample's index alone."""
    return np.random.default_rng(0).integers(1000, 9000, (count, 3))


class Sensor:
    """Sends in real time to one client. `log` holds (when, how many samples were sent by then)."""

    def __init__(self, listener):
        self.log, self.stopped = [(0.0, 0)], threading.Event()
        self._listener = listener

    def sent_at(self, index):
        """When a sample left, or None if it never did."""
        return next((moment for moment, count in self.log if count > index), None)

    def run(self):
        samples = sent_samples(RATE_HZ * PATIENCE_S).tolist()
        with suppress(OSError), self._listener.accept()[0] as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            start, sent = time.monotonic(), 0
            while not self.stopped.wait(0.005):
                due = min(round((time.monotonic() - start) * RATE_HZ), len(samples))
                lines = (
                    f"{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(samples[sent:due], sent)
                )
                client.sendall("".join(lines).encode())
                self.log.append((time.monotonic(), sent := due))


@contextmanager
def acquiring(folder):
    """A sensor, and a process that has just begun a record of it."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE_S)
        rig, record = folder / "rig.toml", folder / "run.zarr"
        rig.write_text(RIG.format(port=listener.getsockname()[1], rate=RATE_HZ))
        sensor = Sensor(listener)
        thread = threading.Thread(target=sensor.run, daemon=True)
        thread.start()
        arguments = ["acquire", str(rig), "--out", str(record), "--headless"]
        with (folder / "output.txt").open("wb") as output:
            process = subprocess.Popen(COMMAND + arguments, stdout=output, stderr=output)
        try:
            deadline = time.monotonic() + PATIENCE_S
            while not record.exists():
                running = process.poll() is None and time.monotonic() < deadline
                assert running, (folder / "output.txt").read_text()
                time.sleep(0.001)
            yield sensor, process, record
        finally:
            process.kill()
            process.wait()
            sensor.stopped.set()
            thread.join(1)


@dataclass
class Aftermath:
    samples: int
    complete: bool
    lost_s: float
    """From the sending of the first sample that the record lacks, to the signal."""


def interrupt(folder, after_s, signal=None):
    """Kills or signals a recording. Fails unless the record holds true samples and no others."""
    with acquiring(folder) as (sensor, process, path):
        time.sleep(after_s)
        moment = time.monotonic()
        process.kill() if signal is None else process.send_signal(signal)
        process.wait(PATIENCE_S)
    record = open_store(path)
    raw, sent = record.raw[:], sent_samples(sensor.log[-1][1])
    assert len(record.segments) <= 1
    # Opening a port flushes it, and the first line heard may be cut: the record starts a bit later.
    first = int((sent == raw[0]).all(axis=1).argmax()) if len(raw) else 0
    assert np.array_equal(raw, sent[first : first + len(raw)]), "a wrong sample"
    plain = zarr.open_group(path, mode="r")["raw"][:]
    assert np.array_equal(plain, raw[: len(plain)]), "a wrong sample in plain zarr"
    lost_s = max(moment - (sensor.sent_at(first + len(raw)) or moment), 0)
    return Aftermath(len(raw), record.complete, lost_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 kills, not 100")
    kills = 10 if parser.parse_args().quick else 100
    losses = []
    for after_s in np.random.default_rng(1).uniform(0, 1.5, kills):
        with tempfile.TemporaryDirectory() as folder:
            aftermath = interrupt(Path(folder), after_s)
        assert not aftermath.complete, "a killed record claims to be complete"
        losses.append(aftermath.lost_s)
    print(f"{kills} kills: every record opens, says it is incomplete, and has no wrong sample")
    print(
        f"lost before the kill: median {statistics.median(losses):.3f} s, most {max(losses):.3f} s"
    )
    return int(max(losses) > 0.5)


if __name__ == "__main__":
    sys.exit(main())
