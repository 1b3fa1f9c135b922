"""How often a frame that twists is found with no guess, and whether its error bars hold.

    python benchmarks/rigid_floors.py [FRAMES]

Each row is so many random frames with known floor masses, pulled off centre at the roof, under
noise of 0.02 m/s². A floor with sensors has three: two along y, and one along x. "Right" has every
stiffness within 1 % and every eccentricity within 5 mm. "Silent" is a value that is more than five
standard errors off, in a fit with no warning. Intervals are ±1.96 standard errors.
"""

import sys

import numpy as np

import pullback
from simulators.experiment import Experiment, Schedule
from simulators.sensor import Sensor
from simulators.structures.rigid_floors import twisting_frame

RATE_HZ = 400
PLACES = (((0.4, 0), (0, 1)), ((-0.4, 0), (0, 1)), ((0, 0.3), (1, 0)))


def random_values(rng, storeys):
    ratios, centre = rng.lognormal(0, 0.3, 2), rng.normal(0, 0.05, 2)
    values = {f"zeta{n + 1}": rng.uniform(0.005, 0.02) for n in range(3 * storeys)}
    for n in range(1, storeys + 1):
        mass, spring = rng.uniform(8, 12), 4000 * storeys * rng.uniform(0.7, 1.3)
        own = {"m": mass, "J": mass * rng.uniform(0.07, 0.11), "kx": spring}
        own |= {"ky": spring * ratios[0], "kt": 0.15 * spring * ratios[1]}
        own |= dict(zip(("ex", "ey"), rng.normal(centre, 0.01), strict=True))
        values |= {f"{symbol}{n}": float(value) for symbol, value in own.items()}
    return values


def outcome(seed, storeys, floors):
    true = random_values(np.random.default_rng([seed, storeys]), storeys)
    places = [(at, *place) for at in floors for place in PLACES]
    sensors = [Sensor(at, noise=0.02, position=p, direction=d) for at, p, d in places]
    test = Experiment(twisting_frame(true), sensors, Schedule(1.0, releases=1), seed=seed)
    known = {name: value for name, value in true.items() if name[0] == "m"}
    rig = {
        "channel": [
            {"name": str(column), "at": at, "position": position, "direction": direction}
            for column, (at, position, direction) in enumerate(places, 1)
        ],
        "model": {"kind": "rigid-floors", "storeys": storeys, "known": known},
    }
    try:
        fit = pullback.identify(test.sample(RATE_HZ, 12 * RATE_HZ), rate=RATE_HZ, rig=rig)[0]
    except pullback.PullbackError as error:
        print(f"Seed {seed}: {error}", file=sys.stderr)
        return False, False, []
    values = {n: v for n, v in fit.parameters.items() if n[0] in "Jke"}
    right = all(
        abs(v.value - true[n]) < (0.005 if n[0] == "e" else 0.01 * true[n])
        for n, v in values.items()
        if n[0] != "J"
    )
    scores = [abs(v.value - true[n]) / v.std for n, v in values.items() if v.std]
    return right, max(scores, default=0) > 5 and not fit.warnings, scores if right else []


def main():
    count = int(sys.argv[1]) if sys.argv[1:] else 30
    print("storeys  floors with sensors  right  silent  coverage")
    for storeys, floors in ((1, (1,)), (2, (1, 2)), (3, (1, 2, 3)), (2, (2,)), (3, (1, 3))):
        right, silent, scores = zip(
            *(outcome(s, storeys, floors) for s in range(count)), strict=True
        )
        coverage = np.mean(np.concatenate(scores) <= 1.96)
        where = ", ".join(map(str, floors))
        print(
            f"{storeys:7}  {where:>19}  {sum(right):2}/{count}{sum(silent):8}{coverage:10.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
