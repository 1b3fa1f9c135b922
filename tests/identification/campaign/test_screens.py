"""A campaign's results in the browser and the monitor."""

import threading

import pytest

import pullback
from identification.workflows.hit_pool import HitPool
from identification.workflows.options import Options
from identification.workflows.request import FitRequest
from simulators.experiment import Schedule
from tests.identification.campaign.frames import SPRINGS, frame, rig, samples, write
from tests.identification.campaign.test_hammer import NAMES, struck
from tests.identification.campaign.test_roving import setups
from tests.tui.browser.test_browser import LARGE, browser
from tests.tui.monitor.test_monitor import RIG, TRUE, monitor


async def test_hits_show_their_frequency_response(tmp_path):
    path = write(tmp_path / "hits.csv", struck((0.5, 300), (6.5, 200), seconds=12), NAMES)
    async with browser(LARGE, path) as b:
        await b.shows("fits well", "residual")
        await b.press("3")
        await b.shows("Frequency response of a3 to F, from 2 hits", "coherence", "fitted")
        await b.press("c")
        await b.shows("Frequency response of a1")


async def test_a_joint_fit_is_shown_from_each_set_up_and_compared(tmp_path):
    files, options = setups(tmp_path), Options.of(rig=rig(), joint=True)
    (joint,) = pullback.identify(files, rig=rig(), joint=True)
    stiffer = write(tmp_path / "before.csv", samples(frame(SPRINGS * [1, 1, 1.05])))
    before = pullback.identify(stiffer, rig=rig())
    async with browser(LARGE, files[1], options=options, joint=joint, before=before) as b:
        await b.shows("fits well", "residual", "a2")
        await b.press("4")
        await b.shows("fitted jointly to a1")
        await b.press("0")
        await b.shows("Against before.csv", "k3.")


async def test_the_monitor_pools_hits_as_identify_does(tmp_path):
    hammer = {"name": "F", "unit": "N", "range": 30, "at": 1}
    known = {"m1": 1.0, "m2": 1.0} | TRUE
    struck_rig = pullback.load_rig(
        RIG.table
        | {"channel": [*RIG.table["channel"], hammer], "model": {"kind": "shear", "storeys": 2}}
    )
    path, plan = tmp_path / "hits.zarr", Schedule(releases=4, ring_s=8)
    keys = {"rig": struck_rig, "hammer": True, "true": known, "releases": 4}
    async with monitor(path, LARGE, plan, faults=["double@10", "overload@20"], **keys) as m:
        await m.shows("Done.", "Hits 1 to 4, pooled", "coherence", "DOUBLE", "OVERLOAD")
        assert [hit.used for hit in m.test.pooled.hits] == [True, True, False, True]
        await m.press("up", "up", "r", "up")
        await m.shows("Hits 1, 3, 4, pooled")
        await m.press("s")
        assert "coherence" not in await m.shows("Result of release 1", "phase")
        await m.press("s")
        assert "phase" not in await m.shows("residual")
    (stored,) = pullback.identify(path, joint=True)
    assert m.test.pooled.parameters == stored.parameters
    for name in ("m1", "m2", "k1", "k2"):
        assert stored.parameters[name].value == pytest.approx(known[name], rel=0.01)


def test_a_move_starts_a_new_pool(tmp_path):
    values = struck((0.5, 300), (4.5, 200), (8.5, 250), (12.5, 250), seconds=16)
    record = pullback.open_record(write(tmp_path / "hits.csv", values, NAMES))
    reported = []
    pool = HitPool(set(), reported.append)
    for number, start_s in enumerate((0.3, 4.3, 8.3, 12.3), 1):
        if number == 3:
            pool.restart(8.0)
        pool.add(number, FitRequest.over(record, Options(), start_s, start_s + 3.5))
        pool.update()
        pool.wait(threading.Event(), 0.1)
    pool.close()
    assert [each.numbers for each in reported] == [(1, 2), (), (3, 4)]
    assert [hit.peak for hit in reported[-1].fit.hits] == pytest.approx([250, 250], rel=0.01)
