"""Tables 1 and 2 of Sung and Shih: skip the start, and fit the state there with the structure.

    python examples/sung_shih.py

The states after a skip are exact ones; those printed in the paper do not follow from its inputs.
The paper does not give the length of its records. These hold 200 samples after the skip.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

import pullback

STEP_S, SAMPLES, SKIPS = 0.07, 200, (0, 25, 50, 75)


@dataclass(frozen=True)
class Table:
    damping: list
    stiffness: list
    released: list
    start: dict
    printed_errors: tuple
    """The paper's largest error at each skip, in percent."""


TABLES = {
    1: Table(
        [[0.006]],
        [[30.0]],
        [-0.3],
        {"C11": 0.016, "K11": 28, "x1": -0.1, "v1": 0.2},
        (0.67, 0.89, 1, 1),
    ),
    2: Table(
        [[5e-4, -3e-4], [-3e-4, 8.6e-4]],
        [[5.0, -2.0], [-2.0, 4.0]],
        [-0.13, -0.333],
        {
            "M22": 1.02,
            "C11": 0.0025,
            "C12": -0.0009,
            "C22": 0.0013,
            "K11": 5.2,
            "K12": -2.01,
            "K22": 3.8,
        }
        | {"x1": -0.13, "x2": -0.2, "v1": 0.0, "v2": 0.0},
        (3.49, 6.67, 3.02, 2.33),
    ),
}


def run(table, skip, from_paper):
    """The fit, and its largest error relative to the largest of its kind (M, C, K, x or v)."""
    size = len(table.released)
    system = np.vstack([np.eye(size, 2 * size, size), -np.hstack([table.stiffness, table.damping])])
    released = np.append(table.released, np.zeros(size))
    states = np.array([expm(system * STEP_S * (skip + k)) @ released for k in range(SAMPLES)]).T
    model = {"kind": "matrices", "size": size, "known": {"M11": 1}, "baseline": "none"}
    rig = {
        "channel": [{"name": str(floor), "at": floor, "weight": 1} for floor in range(1, size + 1)],
        "trigger": {"whole": True},
        "model": model | {"guess": table.start if from_paper else {}},
        "estimator": {"name": "gauss-newton" if from_paper else "auto"},
    }
    (fit,) = pullback.identify((system[size:] @ states).T, rate=1 / STEP_S, rig=rig)

    exact = {"M": np.eye(size), "C": np.array(table.damping), "K": np.array(table.stiffness)}
    exact |= {"x": states[:size, 0], "v": states[size:, 0]}
    scales = {letter: np.abs(values).max() for letter, values in exact.items()}
    scales |= {"x": np.abs(states[:size]).max(), "v": np.abs(states[size:]).max()}
    errors = [
        abs(found.value - exact[name[0]][tuple(int(digit) - 1 for digit in name[1:])])
        / scales[name[0]]
        for name, found in (fit.parameters | fit.windows[0].initial_state).items()
    ]
    return fit, max(errors)


if __name__ == "__main__":
    print("table  skip  paper's error  ours from its start  iterations  ours from none")
    for number, table in TABLES.items():
        for skip, printed in zip(SKIPS, table.printed_errors, strict=True):
            (fit, error), (_, unaided) = run(table, skip, True), run(table, skip, False)
            row = f"{number:5}{skip:6}{printed / 100:15.1e}{error:21.1e}"
            print(f"{row}{len(fit.iterations):12}{unaided:16.1e}")
