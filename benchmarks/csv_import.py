"""`pullback import` of a large CSV beside `pandas.read_csv`, each in a process of its own.

Times are CPU seconds and include starting Python; memory is the peak resident size.
Run on Linux or macOS: python benchmarks/csv_import.py [--quick]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RATE_HZ = 51_200
BLOCK_ROWS = 100_000
IMPORT = "import sys; from tui.cli import main; sys.exit(main())"
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1])"
# (title, channels, format of a value, what is wrong with the clock)
CASES = [
    ("8 channels, 6 decimals", 8, "%.6f", None),
    ("1 channel, exponents", 1, "%.6e", None),
    ("4 channels of counts", 4, "%d", None),
    ("8 channels, with gaps", 8, "%.6f", "gaps"),
    ("8 channels, late stamps", 8, "%.6f", "late"),
]


def write_csv(path, size, channels, style, fault):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(BLOCK_ROWS, channels)) * (500 if style == "%d" else 1)
    template = "".join("%.8f," + ",".join([style] * channels) % tuple(v) + "\n" for v in values)
    with path.open("w") as file:
        file.write(",".join(["time (s)", *(f"ch{n} (V)" for n in range(channels))]) + "\n")
        row = 0
        while file.tell() < size:
            delays = rng.uniform(0, 0.5, BLOCK_ROWS) * (fault == "late")
            stamps = (row + np.arange(BLOCK_ROWS) + delays) / RATE_HZ
            file.write(template % tuple(stamps.tolist()))
            row += BLOCK_ROWS + 500 * (fault == "gaps")


def measure(code, *arguments):
    """(CPU seconds, wall seconds, peak MB) of a Python process."""
    start = time.perf_counter()
    command = [sys.executable, "-c", code, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - start, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="50 MB in place of 500 MB")
    size = 50e6 if parser.parse_args().quick else 500e6
    print(f"{size / 1e6:.0f} MB{'':18} import  pandas  CPU ratio  wall ratio   import   pandas")
    for title, *shape in CASES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "test.csv")
            write_csv(path, size, *shape)
            own = measure(IMPORT, "import", path, "--out", Path(folder, "test.zarr"))
            peer = measure(PANDAS, path)
        print(
            f"{title:24} {own[0]:4.1f} s  {peer[0]:4.1f} s  {own[0] / peer[0]:9.2f}"
            f"  {own[1] / peer[1]:10.2f}  {own[2]:4.0f} MB  {peer[2]:4.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    main()
