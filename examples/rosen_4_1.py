"""Rosen's example 4.1: a cantilever with a tip mass, struck near its end."""

import numpy as np
from rosen import Example

EXAMPLE = Example(
    title="Example 4.1: a cantilever with a tip mass, from 50 displacements",
    known={"tip_mass": 1.5},
    truth={"EI": 1.0, "rho": 3.0},
    start={"EI": 0.7, "rho": 2.7},
    history=lambda t: 20 * np.exp(-2 * t),
    shape=lambda x: np.exp(-20 * (1 - x)),
    measures="displacement",
    places=0.125 * np.arange(4, 9),
    times=0.2 * np.arange(1, 11),
    paper={
        2: (0.9976, 3.0262, 0.39e-5),
        3: (0.9994, 3.0382, 0.46e-5),
        4: (0.9951, 3.0544, 0.48e-5),
        5: (0.9961, 3.0409, 0.40e-5),
        6: (0.9995, 2.9976, 0.35e-5),
    },
)

if __name__ == "__main__":
    EXAMPLE.print_table()
