"""Every driver and dialect, from a simulated structure to its identified stiffness."""

import pytest
import tomli_w

from identification.rig_file import parse_rig
from identification.workflows.live import LiveTest
from simulators.experiment import Schedule
from simulators.simulator import serve_twin
from tests.daq.drivers.benches import INSTRUMENTS, as_written, channels_for

MASSES = {"m1": 2.0, "m2": 1.6, "m3": 1.1}
SPRINGS = {"k1": 5200.0, "k2": 3900.0, "k3": 2100.0}


@pytest.mark.parametrize("device", INSTRUMENTS.values(), ids=INSTRUMENTS)
def test_the_stiffness_is_identified(device, tmp_path):
    channels = [channel | {"at": int(channel["name"][-1])} for channel in channels_for(device)]
    model = {"kind": "shear", "storeys": 3, "known": MASSES}
    # Only the simulator is told the springs.
    truth = {
        "device": device,
        "channel": channels,
        "model": model | {"guess": SPRINGS | {"zeta1": 0.04, "zeta2": 0.03, "zeta3": 0.03}},
    }
    with serve_twin(truth, real_time=False, schedule=Schedule(releases=1)) as simulator:
        rig = {"device": as_written(device) | simulator.device, "channel": channels, "model": model}
        with LiveTest(parse_rig(tomli_w.dumps(rig)), tmp_path / "run.zarr", releases=1) as test:
            events = list(test)

    assert test.error is None
    assert len(test.fits) == 1, events
    for name, true in SPRINGS.items():
        estimate = test.fits[0].parameters[name]
        assert estimate.std < 0.01 * true
        assert estimate.value == pytest.approx(true, abs=4.5 * estimate.std)
