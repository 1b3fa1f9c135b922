"""Two set-ups of pyOMA's five-storey frame, joined and drawn on its geometry.

    python benchmarks/roving_frame.py [REPORT.html]

Three vibrometers read one roving corner along skew directions, and two accelerometers at the roof
are the references. The rig is built from the data set's own tables.

The frame is struck every 10 s while it still rings, and each blow is a release. Points 23 and 24
end one edge of the roof along y, and must move alike that way. In the files the vibrometers read
-0.5 times what the references do there, so the rig says so. Along x they must then move alike in
sway, and oppositely in torsion, which is printed as a check.
"""

import sys
from pathlib import Path

import numpy as np

import pullback

FOLDER = Path(__file__).resolve().parents[2] / "shared/data/roving-frame"
SETUPS = ("measurement_1", "measurement_15")
PUBLISHED_HZ = (1.229, 1.436, 2.100, 4.017, 4.769, 6.683, 7.616, 9.664)
VIBROMETER = {"measures": "velocity", "gain": 0.5}


def places(setup):
    """The point and direction of each of the first five channels."""
    rows = np.loadtxt(FOLDER / setup / "channel_dofs.txt", skiprows=1, usecols=(1, 2, 3))[:5]
    for column, (node, *angles) in enumerate(rows):
        azimuth, elevation = np.radians(angles)
        level = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])
        direction = np.append(level, np.sin(elevation)) * (-1 if column < 3 else 1)
        yield {"point": int(node), "direction": direction}


def rig():
    grid = np.loadtxt(FOLDER / "grid.txt", skiprows=1)
    first, second = (list(places(setup)) for setup in SETUPS)
    return {
        "channel": [
            {"name": str(n), **(VIBROMETER if n <= 3 else {}), **place}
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
