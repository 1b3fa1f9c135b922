"""A beam under loads that vary in time, integrated in its modes by an adaptive Runge-Kutta rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from simulators.structures.beam_elements import ElementBeam
from simulators.structures.structure import Array


@dataclass(frozen=True, eq=False)
class BeamLoad:
    """`history`(t) times these modal forces; an axial load adds that much of `stiffness` too."""

    history: Callable[[float], float]
    forces: Array
    stiffness: Array | None = None


def driven_from_rest(
    beam: ElementBeam,
    loads: Sequence[BeamLoad],
    times: Array,
    modes: int,
    *,
    damping_ratio: float = 0.0,
    jumps: Sequence[float] = (),
) -> Array:
    """The first modes' amplitudes, rates and accelerations at rising times: (3, modes, times).

    `jumps` are the times at which a history is not continuous.
    """
    natural = beam.frequencies[:modes]

    def rates(time: float, state: Array, latest: float) -> Array:
        amplitudes, speeds = state[:modes], state[modes:]
        forces = -natural * (natural * amplitudes + 2 * damping_ratio * speeds)
        for load in loads:
            size = load.history(min(time, latest))
            forces += size * load.forces[:modes]
            if load.stiffness is not None:
                forces -= size * (load.stiffness[:modes, :modes] @ amplitudes)
        return np.concatenate([speeds, forces])

    state, states = np.zeros(2 * modes), np.zeros((len(times), 2 * modes))
    for start, end in pairwise([0.0, *(jump for jump in jumps if jump < times[-1]), times[-1]]):
        within = (times > start) & (times <= end)
        solution = solve_ivp(
            rates,
            (start, end),
            state,
            "DOP853",
            np.union1d(times[within], end),
            args=(np.nextafter(end, 0),),  # A jump at the end belongs to the next stretch.
            rtol=1e-8,
            atol=1e-10,
        )
        states[within], state = solution.y.T[: within.sum()], solution.y[:, -1]
    accelerations = np.array(
        [rates(t, now, t)[modes:] for t, now in zip(times, states, strict=True)]
    )
    return np.array([states[:, :modes].T, states[:, modes:].T, accelerations.T])
