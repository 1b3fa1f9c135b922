"""Two set-ups of pyOMA's five-storey frame, joined and drawn on its geometry.

    python benchmarks/roving_frame.py [REPORT.html]

Three vibrometers read one roving corner along skew directions, and two accelerometers at the roof
are the references. The rig is built from the data set's own tables.
"""

import sys
from pathlib import Path

import numpy as np

import pullback

FOLDER = Path(__file__).resolve().parents[2] / "shared/data/roving-frame"
SETUPS = ("measurement_1", "measurement_15")
PUBLISHED_HZ = (1.229, 1.436, 2.100, 4.017, 4.769, 6.683, 7.616, 9.664)


def places(setup):
    """The point and direction of each of the first five channels."""
    rows = np.loadtxt(FOLDER / setup / "channel_dofs.txt", skiprows=1, usecols=(1, 2, 3))[:5]
    for node, (azimuth, elevation) in zip(rows[:, 0], np.radians(rows[:, 1:]), strict=True):
        level = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])
        yield {"point": int(node), "direction": [*level, np.sin(elevation)]}


def rig():
    grid = np.loadtxt(FOLDER / "grid.txt", skiprows=1)
    first, second = (list(places(setup)) for setup in SETUPS)
    return {
        "channel": [
            {"name": str(n), "measures": "velocity" if n <= 3 else "acceleration", **place}
            for n, place in enumerate(first, 1)
        ],
        "move": [
            {"channel": str(n), "source": f"{SETUPS[1]}.*", **place}
            for n, place in enumerate(second[:3], 1)
        ],
        "geometry": {
            "points": {
                str(int(node)): xyz / 100 for node, xyz in zip(grid[:, 0], grid[:, 1:], strict=True)
            },
            "lines": np.loadtxt(FOLDER / "lines.txt", skiprows=1, dtype=int),
        },
    }


def main():
    files = [FOLDER / setup / f"{setup}.npy" for setup in SETUPS]
    options = {"rate": 256, "joint": True, "rig": rig()}
    (fit,) = pullback.identify(files, **options)
    print(f"{len(fit.modes)} modes from {len(fit.windows)} decays, at {', '.join(fit.channels)}")
    # Points 23 and 24 are the ends of one edge of the roof, along x, and are measured apart.
    print("published     found  damping (%)  points  x at 23  x at 24")
    for hertz in PUBLISHED_HZ:
        mode = min(fit.modes, key=lambda mode: abs(mode.frequency_hz - hertz))
        edge = "".join(f"{mode.motion[point][0]:9.3f}" for point in ("23", "24"))
        print(
            f"{hertz:9.3f}{mode.frequency_hz:10.4f}{100 * mode.damping_ratio:13.3f}"
            f"{len(mode.motion):8}{edge}"
        )
    print(*fit.warnings, sep="\n")
    if sys.argv[1:]:
        pullback.write_report(files, sys.argv[1], overwrite=True, **options)


if __name__ == "__main__":
    main()
