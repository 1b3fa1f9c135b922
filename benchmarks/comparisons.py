"""How often `compare` finds a loss of 2 % in the right storey, and how often it finds one falsely.

    python benchmarks/comparisons.py [PAIRS]

Each pair is a random three-storey frame with known masses, released with a random snap before and
after, under noise of 0.5 % of the roof's peak. "Right" names the damaged storey and no other.
In the second row each side has three releases, between which every spring varies by 0.2 %.
"""

import sys

import numpy as np

import pullback
from simulators.experiment import Experiment, Schedule, random_snap
from simulators.sensor import Sensor
from simulators.structures.shear import random_frame, shear_frame

RATE_HZ = 500
FLOORS = (1, 2, 3)


def compared(seed, loss, releases, scatter):
    """The names of what changed, and the storey that lost stiffness."""
    rng = np.random.default_rng([seed, releases, loss > 0])
    true = random_frame(rng).parameters
    masses, springs, dashpots = (np.array([true[f"{p}{n}"] for n in FLOORS]) for p in "mkc")
    storey = int(rng.integers(3))

    def released(springs):
        frame = shear_frame(masses, springs * rng.normal(1, scatter, 3), dashpots=dashpots)
        test = Experiment(
            frame,
            [Sensor(at, offset=rng.normal(0, 0.3), noise=0.05) for at in FLOORS],
            Schedule(rng.uniform(0.5, 2), releases=1),
            random_snap(rng),
            strength=rng.uniform(0.7, 1.3),
            seed=int(rng.integers(2**31)),
        )
        return test.sample(RATE_HZ, 10 * RATE_HZ)

    known = {f"m{n}": true[f"m{n}"] for n in FLOORS}
    found = pullback.compare(
        [released(springs) for _ in range(releases)],
        [released(springs * (1 - loss * np.eye(3)[storey])) for _ in range(releases)],
        rate=RATE_HZ,
        rig={"model": {"kind": "shear", "damping": "storey", "known": known}},
    )
    return found.changed, f"k{storey + 1}"


def main():
    pairs = int(sys.argv[1]) if sys.argv[1:] else 200
    print("releases a side  right storey  any change named, of unchanged pairs")
    for releases, scatter in ((1, 0.0), (3, 0.002)):
        damaged = [compared(seed, 0.02, releases, scatter) for seed in range(pairs)]
        right = sum([n for n in names if n[0] == "k"] == [storey] for names, storey in damaged)
        false = sum(bool(compared(seed, 0.0, releases, scatter)[0]) for seed in range(pairs))
        print(f"{releases:15}  {right:8}/{pairs}  {false:8}/{pairs}", flush=True)


if __name__ == "__main__":
    main()
