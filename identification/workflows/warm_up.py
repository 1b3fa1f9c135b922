"""What only a process's first fit waits for. A live test does it while its first release rings."""

import numpy as np

from identification.control import Control
from identification.fit import codec
from identification.models.loads import Load
from identification.models.model import NONE_ACTIVE
from identification.models.setup import set_up
from identification.models.trial import Trial
from identification.rig import Rig


def warm_up(rig: Rig, control: Control) -> None:
    """Build the JSON codec, import the rig's model, and compile its equations if it has any."""
    codec()
    context = rig.context()
    model = set_up(rig.model, context).model
    if not model.linear:
        control.advance(model.first_stage)
        loads = tuple(Load(at, np.zeros((2, 1))) for at in context.load_places)
        still = Trial(1e3, context.sensors, np.zeros((len(context.sensors), 2)), loads)
        with np.errstate(all="ignore"):
            values, state = np.ones(len(model.parameters)), np.zeros(len(model.state))
            model.respond(values, state, still, NONE_ACTIVE)
