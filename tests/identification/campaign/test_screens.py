"""A campaign's results in the browser."""

import pullback
from identification.workflows import live
from identification.workflows.options import Options
from simulators.experiment import Schedule
from tests.identification.campaign.frames import SPRINGS, frame, rig, samples, write
from tests.identification.campaign.test_hammer import NAMES, struck
from tests.identification.campaign.test_roving import setups
from tests.tui.browser.test_browser import LARGE, browser
from tests.tui.monitor.test_monitor import monitor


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


async def test_the_monitor_shows_a_hit_as_its_response_or_its_history(tmp_path):
    record = pullback.open_record(write(tmp_path / "hit.csv", struck((0.5, 300), seconds=4), NAMES))
    (fit,) = pullback.identify(record)
    async with monitor(tmp_path / "a.zarr", LARGE, Schedule(1000), real_time=True) as m:
        # No simulator swings a hammer, so its events are handed in.
        events = [live.Released(1, fit.release_s, fit.window_s), live.Fitted(1, fit, record, None)]
        m.test.events = lambda: [events.pop(0)] if events else []
        await m.shows("Result of release 1", "phase")
        await m.press("s")
        assert "phase" not in await m.shows("residual")
