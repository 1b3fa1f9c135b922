"""Rosen's example 4.3: a cantilever with a tip body, whose base is thrust along it in bursts.

Its nine observations also have a false minimum, which the default search has to escape.
"""

import numpy as np
from rosen import Example

from identification.estimators.gauss_newton import GaussNewton
from identification.fitting.solve import Solver

EXAMPLE = Example(
    title="Example 4.3: a cantilever with a tip body under axial thrust, from 9 displacements",
    known={"tip_mass": 4.0, "tip_inertia": 0.4, "tip_offset": 0.2, "tip_angle": np.pi / 3},
    truth={"EI": 1.0, "rho": 2.0},
    start={"EI": 0.7, "rho": 2.5},
    history=lambda t: 20 * np.exp(-2 * t),
    shape=lambda x: np.exp(-20 * (1 - x)),
    thrusts=[(0.0, 1.5), (3.0, 4.0)],
    measures="displacement",
    places=np.array([0.75, 0.87, 1.0]),
    times=np.array([4.0, 4.5, 5.0]),
    paper={
        2: (1.0003, 2.0635, 0.35e-3),
        3: (1.0014, 2.0668, 0.22e-3),
        4: (1.0007, 2.0404, 0.26e-3),
        5: (0.9994, 2.0274, 0.35e-3),
    },
)
FALSE_MINIMUM = {"EI": 0.989, "rho": 1.57}

if __name__ == "__main__":
    EXAMPLE.print_table()
    print("\nStarting in the false minimum, on the converged mesh:")
    for name, solver in (("a local search", Solver(GaussNewton())), ("the default", None)):
        ended = EXAMPLE.fitted(solver=solver, guess=FALSE_MINIMUM)
        print("  {:15} ends at EI {:.4f}, rho {:.4f}, squares {:.1e}".format(name, *ended))
