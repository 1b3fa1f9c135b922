"""Rosen's three examples: data from finite elements, and the spline fit to them.

    python benchmarks/rosen.py

I. G. Rosen, "A numerical scheme for the identification of hybrid systems describing the vibration
of flexible beams with tip bodies", ICASE report 84-23, NASA, 1984.
The paper observes the beam at a few instants under a load known throughout. A record cannot hold
that, so the trials are built directly.

Example 4.3 has a false minimum at EI 0.989, ρ 1.57, which the default search leaves. The paper's
data came from three or six modes, and it puts its erratic convergence down to that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from identification.estimators.gauss_newton import GaussNewton
from identification.fitting.pipeline import fit_trials
from identification.fitting.solve import Solver
from identification.models.beam.settings import BeamSettings
from identification.models.loads import Load
from identification.models.trial import Sensor, Trial
from simulators.structures.beam import elements_of
from simulators.structures.beam_elements import BeamLoad, driven_from_rest

RATE_HZ = 50.0
"""Of the loads' samples."""
MODES_OF_DATA = 12
MODES_OF_FIT = 8


@dataclass(frozen=True)
class Example:
    """An undamped beam 1 m long that starts at rest, under the load history(t) × shape(x)."""

    title: str
    known: dict[str, float]
    truth: dict[str, float]
    start: dict[str, float]
    history: Callable
    shape: Callable
    measures: str
    places: np.ndarray
    times: np.ndarray
    paper: dict[int, tuple[float, float, float]]
    """EI, rho and the sum of squares, by the number of intervals."""
    root: str = "clamped"
    thrusts: list[tuple[float, float]] = field(default_factory=list)
    """The stretches of time in which the base accelerates toward the tip at 1 m/s²."""

    def thrust(self, time):
        return float(any(start <= time < end for start, end in self.thrusts))

    @cached_property
    def observations(self):
        """Shape (places, times)."""
        beam, _ = elements_of(
            {"root": self.root, "known": {"length": 1, **self.known, **self.truth}}
        )
        loads = [BeamLoad(self.history, beam.distributed(self.shape))]
        if self.thrusts:
            loads.append(BeamLoad(self.thrust, *beam.base_along()))
        jumps = [time for thrust in self.thrusts for time in thrust if time]
        motion = driven_from_rest(beam, loads, self.times, MODES_OF_DATA, jumps=jumps)
        order = ("displacement", "velocity").index(self.measures)
        return beam.shapes(self.places)[:, :MODES_OF_DATA] @ motion[order]

    @cached_property
    def trial(self):
        # Two samples to spare at each end let the cubics follow the history up to there.
        grid = np.arange(-2, round(self.times[-1] * RATE_HZ) + 3) / RATE_HZ
        loads = [Load.sampled("lateral", self.history(grid), "cubic")]
        if self.thrusts:
            loads.append(Load.sampled("base-axial", np.array([*map(self.thrust, grid)]), "hold"))
        return Trial(
            RATE_HZ,
            tuple(Sensor(f"{place:g} m", self.measures, place) for place in self.places),
            self.observations,
            tuple(load.during(slice(2, -2)) for load in loads),
            times=self.times,
            weights=(1.0,) * len(self.places),
        )

    def settings(self, intervals=None, **keys):
        """The rig's `[model]`. With no `intervals` the mesh is refined until it has converged."""
        shape = self.shape(np.linspace(0, 1, 101))
        table = {
            "kind": "beam",
            "root": self.root,
            "damping": "none",
            "from_rest": True,
            "baseline": "none",
            "modes": MODES_OF_FIT,
            "intervals": intervals,
            "load": {"lateral": {"kind": "distributed", "shape": shape.tolist()}},
            "known": {"length": 1.0, **self.known},
            "guess": self.start,
        }
        return BeamSettings(**table | keys)

    def fitted(self, intervals=None, solver=None, **keys):
        """EI, rho and the sum of squares."""
        fit = fit_trials([self.trial], self.settings(intervals, **keys), solver=solver)
        squares = ((fit.curves[0].fitted - self.observations) ** 2).sum()
        return fit.parameters["EI"].value, fit.parameters["rho"].value, squares

    def print_table(self):
        print(self.title)
        print(
            f"From EI {self.start['EI']} and rho {self.start['rho']}; N is the number of intervals."
        )
        print(f"\n{'':9}{'the paper':^30}{'Pullback':^32}")
        print(f"{'N':>9}{'EI':>10}{'rho':>10}{'squares':>10}{'EI':>12}{'rho':>10}{'squares':>10}")
        for intervals in (2, 3, 4, 5, 6, None):
            theirs = self.paper.get(intervals)
            printed = "{:10.4f}{:10.4f}{:10.1e}".format(*theirs) if theirs else ""
            ours = "{:12.6f}{:10.6f}{:10.1e}".format(*self.fitted(intervals))
            print(f"{intervals or 'converged':>9}{printed:30}{ours}")
        print(f"{'true':>9}{'':30}{self.truth['EI']:12.6f}{self.truth['rho']:10.6f}")


EXAMPLES = {
    "4_1": Example(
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
    ),
    "4_2": Example(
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
    ),
    "4_3": Example(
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
    ),
}
# The nine observations of 4.3 also have this local minimum, which the default search must escape.
FALSE_MINIMUM = {"EI": 0.989, "rho": 1.57}

if __name__ == "__main__":
    for example in EXAMPLES.values():
        example.print_table()
        print()
    print("Starting 4.3 in the false minimum, on the converged mesh:")
    for name, solver in (("a local search", Solver(GaussNewton())), ("the default", None)):
        ended = EXAMPLES["4_3"].fitted(solver=solver, guess=FALSE_MINIMUM)
        print("  {:15} ends at EI {:.4f}, rho {:.4f}, squares {:.1e}".format(name, *ended))
