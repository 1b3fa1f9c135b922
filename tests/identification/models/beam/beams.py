"""Models with every value known, and the beams of Rosen's three examples."""

import numpy as np

from identification.models.beam.settings import BeamSettings
from identification.models.context import ModelContext
from identification.models.model import NONE_ACTIVE
from identification.models.setup import set_up
from identification.models.trial import Sensor, Trial

UNIT = {"length": 1.0, "EI": 1.0, "rho": 1.0}
TIP_BODY = {"tip_inertia": 0.4, "tip_offset": 0.2, "tip_angle": np.pi / 3}
ROOT_BODY = {"root_mass": 0.75, "root_inertia": 0.6, "root_offset": 0.1, "root_angle": np.pi / 6}

# The `[model]` and the frequencies in rad/s, converged by quintic splines on 24 intervals.
ROSEN = {
    "4.1": ({"known": UNIT | {"rho": 3.0, "tip_mass": 1.5}}, [1.164111, 9.758038, 29.849541]),
    "4.2": (
        {"root": "free", "known": UNIT | {"rho": 3.0, "tip_mass": 1.5} | TIP_BODY | ROOT_BODY},
        [1.862253, 5.082594, 17.418236],
    ),
    "4.3": (
        {"known": UNIT | {"rho": 2.0, "tip_mass": 4.0} | TIP_BODY},
        [0.650740, 3.256934, 16.895176],
    ),
}


def built(trial, **table):
    """The model for a trial, and its values."""
    settings = BeamSettings(**{"kind": "beam", "damping": "none"} | table)
    places = tuple(load.at for load in trial.loads)
    model = set_up(settings, ModelContext(trial.sensors, places, trials=(trial,))).model
    return model, np.array([settings.held()[parameter.name] for parameter in model.parameters])


def frequencies(**table):
    """In rad/s."""
    trial = Trial(1.0, (Sensor("any", at=0.4),), np.zeros((1, 2)))
    model, values = built(trial, **table)
    return np.abs(model.modes(values, trial, NONE_ACTIVE).poles[0])
