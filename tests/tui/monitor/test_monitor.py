"""The monitor, driven by its keys against a simulated sensor."""

import asyncio
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from daq.store.history import read_entries
from daq.store.reader import open_store
from identification.report.listings import Truth
from identification.rig_file import parse_rig
from identification.workflows.identify import identify
from identification.workflows.live import LiveTest
from simulators.experiment import Schedule
from tui.monitor.logbook import Logbook
from tui.monitor.screen import Monitor
from tui.monitor.session import Rehearsal

RIG = parse_rig("""
[device]
driver = "serial"
rate = 250
timestamp = "us"
listen = 0.3

[[channel]]
name = "[b]low"
unit = "m/s2"
range = 40
at = 1

[[channel]]
name = "[/]top"
unit = "m/s2"
range = 40
at = 2

[model]
kind = "shear"
storeys = 2
known = {m1 = 1, m2 = 1}
""")
TRUE = {"k1": 3000.0, "k2": 2000.0, "zeta1": 0.04, "zeta2": 0.03}
SMALL, LARGE = (80, 24), (160, 48)


def screen_text(app):
    return "\n".join(strip.text for strip in app.screen._compositor.render_strips())


@asynccontextmanager
async def monitor(
    path, size, schedule, *, real_time=False, faults=(), true=TRUE, rig=RIG, hammer=False, **limits
):
    rehearsal = Rehearsal(0, faults, real_time, schedule, true, hammer)
    with (
        rehearsal.serve(rig) as twin,
        LiveTest(rig.with_device(**twin.device), path, retry_s=60, **limits) as test,
    ):
        app, bells = Monitor(test, Logbook(), truth=Truth((), true)), []
        app.bell = lambda: bells.append(1)

        async def shows(*phrases):
            deadline = time.monotonic() + 60
            while True:
                text = screen_text(app)
                if all(phrase in text for phrase in phrases):
                    return text
                assert time.monotonic() < deadline, f"{phrases} not in\n{text}"
                await asyncio.sleep(0.05)

        async with app.run_test(size=size) as pilot:

            async def press(*keys):
                # Pilot.press would wait a second for each key, for a process that is never idle.
                for key in keys:
                    app.simulate_key(key)
                    await pilot.pause(0.01)

            yield SimpleNamespace(
                app=app, press=press, shows=shows, twin=twin, test=test, bells=bells
            )


async def test_a_day_of_releases_with_a_rejection_and_a_note(tmp_path):
    path = tmp_path / "day.zarr"
    async with monitor(path, LARGE, Schedule(releases=3), releases=3) as m:
        await m.shows("Done.", "Result of release 3", "fits well", "3000.", "mean", "scatter")
        await m.shows("release▼", "skip", "fit window", "fitted", "residual", "[/]top", "[b]low")
        assert len(m.bells) == 3
        await m.press("up", "r")
        await m.shows("Release 2 (REJECTED)", "rejected")
        await m.press("up", "r", "r", "n", *"[red]q", "enter")
        await m.shows("Result of release 1 ", "Note: [red]q")
        await m.press("q")
    assert m.app.return_code == 0
    kept = [m.twin.experiment.release_s(number) for number in (0, 2)]
    assert [fit.release_s for fit in identify(path)] == pytest.approx(kept, abs=0.01)
    assert [note["text"] for note in read_entries(path, "note")] == ["[red]q"]


async def test_a_small_screen_reaches_every_view(tmp_path):
    async with monitor(tmp_path / "a.zarr", SMALL, Schedule(releases=1)) as m:
        await m.shows("Result of release 1", "Frequency (Hz)", "fit window", "q Quit")
        await m.press("pagedown")
        await m.shows("k2")
        await m.press("c")
        await m.shows("[b]low (m/s2)")
        await m.press("v")
        await m.shows("Releases", "f1 (Hz)", "Mode shapes")
        await m.press("v")
        await m.shows("Live", "Levels", "Spectrum: [b]low", "250 Hz", "no gaps", "free")
        await m.press("t", "question_mark")
        await m.shows("Force a trigger", "Serial sensor")
        assert not m.app.current_theme.dark


async def test_pausing_freezes_the_view_alone_and_a_forced_trigger_arms(tmp_path):
    quiet = Schedule(first_release_s=1000)
    async with monitor(tmp_path / "a.zarr", SMALL, quiet, real_time=True) as m:
        await m.shows("Armed.", "time (s)")
        await m.press("p", "a")
        await m.shows("PAUSED", "Disarmed. Recording")
        frozen, samples = m.app.live_view.traces.chart, m.test.status().samples
        async with asyncio.timeout(60):
            while m.test.status().samples < samples + 100:
                await asyncio.sleep(0.05)
        assert m.app.live_view.traces.chart is frozen
        await m.press("p", "f")
        await m.shows("─ Live ─", "Released.")
        m.test.stop()
        await m.shows("Done.", "Result of release 1", "measured")
        # How much noise was recorded depends on the clock, and a few samples of it can be fitted.
        await m.shows("R²" if m.test.fits else "No fit")


async def test_an_unplugged_sensor_is_a_message_and_the_test_goes_on(tmp_path):
    path = tmp_path / "a.zarr"
    async with monitor(path, SMALL, Schedule(first_release_s=1000), real_time=True) as m:
        await m.shows("Armed.")
        m.twin.unplug()
        await m.shows("Fault.", "cable")
        await m.press("n", *"oops", "enter")
        assert m.bells
        m.twin.plug_in()
        await m.shows("Armed.", "1 GAP")
        await m.press("m", "3", "enter")
        await m.shows("Nothing was moved.", "is at 3")
        await m.press("m", "1", "enter")
        await m.shows("Moved [/]top to 1")
        await m.press("ctrl+c")
    assert len(open_store(path).segments) == 2
    assert [note["text"] for note in read_entries(path, "note")] == ["oops"]
    assert [(move["channel"], move["at"]) for move in read_entries(path, "move")] == [("[/]top", 1)]


async def test_quitting_in_mid_release_asks_first_and_loses_nothing(tmp_path):
    path, schedule = tmp_path / "a.zarr", Schedule(first_release_s=1.0, pull_s=0.3, hold_s=0.3)
    slow = TRUE | {"zeta1": 0.002}
    async with monitor(path, SMALL, schedule, real_time=True, true=slow, faults=["clip"]) as m:
        await m.shows("Released.", "CLIP [")
        # The pull raises an alarm of its own, which lapses just as the release raises the true one.
        async with asyncio.timeout(60):
            while m.test.status().elapsed_s < 2.5:
                await asyncio.sleep(0.05)
        await m.shows("Released.")
        await m.press("q")
        await m.shows("still dying out")
        await m.press("n")
        assert "still dying out" not in await m.shows("Released.")
        seen = m.test.status().samples
        await m.press("q", "y")
    assert m.app.return_code == 0
    record = open_store(path)
    assert record.complete
    assert record.samples >= seen
    sent = m.twin.experiment.sample(250, record.samples + 5).clip(-40, 40)
    # The driver may spend a first line or two on finding its feet.
    assert any(
        np.allclose(record.read(), sent[skip:][: record.samples], atol=0.01) for skip in range(5)
    )
