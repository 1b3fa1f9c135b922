from dataclasses import asdict, replace

import numpy as np
import pytest

from identification.fitting import backbone
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.trial import Sensor


@pytest.mark.parametrize("lowest", [0.01, 2.0])
def test_a_constant_poles_backbone_is_what_the_general_curve_gives(lowest):
    law = replace(AmplitudeLaw.of_pole(-0.4 + 30j), lowest=lowest, highest=3.0)
    spread = np.random.default_rng(0).normal(0, 1e-3, (3, 5))
    arguments = law, spread, Sensor("a", unit="m/s²"), (False, False)
    line, curve = asdict(backbone.backbone(*arguments)), asdict(backbone._curve(*arguments, 3.0))
    for each in (line, curve):
        if found := each.pop("damping_law"):
            each |= found.pop("coefficients")["viscous"] | found
    assert ("std" in line) == (lowest < 1)
    assert line == {name: pytest.approx(value, abs=1e-12) for name, value in curve.items()}
