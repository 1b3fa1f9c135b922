"""Rosen's example 4.2: a free beam with a body at each end, under a distributed sine load."""

import numpy as np
from rosen import Example

EXAMPLE = Example(
    title="Example 4.2: a free beam with two end bodies, from 20 end velocities",
    root="free",
    known={"root_mass": 0.75, "root_inertia": 0.6, "root_offset": 0.1, "root_angle": np.pi / 6}
    | {"tip_mass": 1.5, "tip_inertia": 0.4, "tip_offset": 0.2, "tip_angle": np.pi / 3},
    truth={"EI": 1.0, "rho": 3.0},
    start={"EI": 0.7, "rho": 2.7},
    history=lambda t: 10 * np.sin(2 * np.pi * t),
    shape=np.exp,
    measures="velocity",
    places=np.array([0.0, 1.0]),
    times=0.2 * np.arange(1, 11),
    paper={
        2: (0.9957, 3.0052, 0.26e-3),
        3: (0.9963, 3.0065, 0.18e-3),
        4: (0.9982, 3.0037, 0.10e-3),
        5: (1.0018, 3.0008, 0.71e-4),
    },
)

if __name__ == "__main__":
    EXAMPLE.print_table()
