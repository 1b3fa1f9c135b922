"""The browser, driven by its keys on records of a simulated frame."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from daq.drivers.driver import Block, Stream
from daq.store.reader import open_store
from daq.store.writer import RecordWriter
from identification import identify, stored_fits
from identification.workflows.attempt import attempt
from identification.workflows.options import Options
from tests.daq.formats.samples import LONG, release, table
from tests.identification.workflows.records import (
    LOW,
    RIG,
    TOP,
    TRUE,
    decay_file,
    frame_record,
    planted,
    stored,
)
from tests.tui.commands.test_explain import write_record
from tui.browser import state
from tui.browser.screen import Browser

SMALL, LARGE = (80, 24), (160, 48)


@asynccontextmanager
async def browser(size, *paths, options=None, **more):
    app = Browser(paths, [path.name for path in paths], options or Options(), **more)

    async def shows(*phrases):
        deadline = time.monotonic() + 60
        while True:
            text = "\n".join(strip.text for strip in app.screen._compositor.render_strips())
            if all(phrase in text for phrase in phrases):
                return text
            assert time.monotonic() < deadline, f"{phrases} not in\n{text}"
            await asyncio.sleep(0.05)

    async with app.run_test(size=size) as pilot:

        async def press(*keys):
            for key in keys:
                app.simulate_key(key)
                await pilot.pause(0.005)

        async def answer(words):
            await shows("enter keep")
            app.screen.query_one("Input").value = words
            await press("enter")

        yield SimpleNamespace(app=app, state=app.state, press=press, shows=shows, answer=answer)


async def test_moving_the_window_holding_comparing_and_saving(tmp_path):
    path = stored(tmp_path / "frame.zarr")
    first, second = identify(path)
    async with browser(LARGE, path) as b:
        await b.shows("release 1 of 2", "fitted", "residual", "in view", LOW, TOP, "fits well")
        await b.press("down", *["right_square_bracket"] * 2, "left_curly_bracket")
        await b.shows("Release 2 is refitted", "fit 2 of 2, not saved")
        start_s, end_s = b.state.shown.fit.window_s
        assert second.window_s[0] < start_s < end_s < second.window_s[1]
        await b.press("h", *"k1", "enter")
        await b.answer("2990")
        await b.shows("fit 3 of 3")
        await b.press("0")
        await b.shows("▸ Fit 3", "◦ Fit 1", "k1 = 2990", " σ", "Scatter over 2 releases")
        await b.press("q")
        await b.shows("A changed fit is not saved")
        await b.press("n", "s")
        await b.shows("Saved the fit in the record")
        await b.press("h", *"k1", "enter", "enter")
        await b.shows("fit 4 of 4")
        k1 = b.state.shown.fit.parameters["k1"]
        assert k1.value == pytest.approx(TRUE["k1"], abs=4 * k1.std)
        await b.press("u", "q")
    assert b.app.return_code == 0
    *earlier, saved = stored_fits(open_store(path))
    assert earlier == [first, second]
    assert (saved.window_s, saved.parameters["k1"].value) == ((start_s, end_s), 2990)


async def test_a_small_screen_reaches_every_page_and_model(tmp_path):
    async with browser(SMALL, stored(tmp_path / "frame.zarr")) as b:
        await b.shows("fit window", "fits well", "q Quit")
        await b.press("p")
        await b.shows("Joint posterior", "95 % credible")
        for key, *phrases in [
            ("1", "Releases", "▸1"),
            ("3", "frequency (Hz)", "▼2"),
            ("tab", "Frequency (Hz)", "PgDn for more"),
            ("5", "Mode shapes", "1: 5.03 Hz"),
            ("right", "2: 12.3 Hz"),
            ("6", "Backbone at 5.03"),
            ("7", "skip now", "refit ± error", "zeta1"),
            ("right", "zeta2"),
            ("8", "Convergence", "converged"),
            ("question_mark", "Type the window"),
        ]:
            await b.press(key)
            await b.shows(*phrases)
        await b.press("escape", "t", "m", *"alone", "enter")
        await b.shows("modal, 2 modes")
        await b.press("n")
        await b.answer("1")
        await b.shows("modal, 1 mode ")
        await b.press("a")
        await b.shows("Release 2 is refitted")
        assert [len(release.shown.fit.modes) for release in b.state.releases] == [1, 1]


async def test_bad_files_a_lack_of_releases_and_saving_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    junk, mine = Path("[red]junk.csv"), Path("faint-fit.json")
    junk.write_bytes(bytes(range(256)))
    mine.write_text("mine")
    rig, mark = planted(tmp_path)
    paths = junk, stored(Path("code.zarr"), 1, rig), decay_file(Path("quiet.csv"), amplitude=0)
    async with browser(SMALL, *paths, decay_file(Path("faint.csv"))) as b:
        await b.shows("Open", "[red]junk.csv")
        await b.press("enter")
        await b.shows("Not open", "[red]junk.csv")
        await b.press(*"0sp", "plus", "right_square_bracket", "2", "o", "down", "enter")
        await b.shows("No fit", "stored rig may not")
        assert not mark.exists()
        await b.press("o", "down", "enter")
        await b.shows("No release", "time (s)")
        await b.press("plus", "f")
        await b.shows("No fit", "no vibration")
        await b.press("o", "down", "enter")
        await b.shows("modal, 1 mode")
        await b.press("w")
        await b.answer("2:99")
        await b.shows("is outside")
        await b.press("s", "enter")
        await b.shows("faint-fit.json exists")
        await b.press("n")
        assert mine.read_text() == "mine"
        await b.press("s", "enter", "y")
        await b.shows("Saved the fit in faint-fit.json")
    (fit,) = json.loads(mine.read_text())["fits"]
    assert fit["modes"][0]["frequency_hz"] == pytest.approx(5, rel=1e-3)


async def test_a_cancelled_or_broken_refit_leaves_the_earlier_fit(tmp_path, monkeypatch):
    def slow(requests, control):
        control.advance("annealing", 0.4)
        assert control.cancel.wait(60)
        return attempt(requests, control)

    async with browser(SMALL, stored(tmp_path / "frame.zarr", 1)) as b:
        await b.shows("fits well")
        before, view = b.state.shown, b.app._page_view.plots[0].chart.x_range
        monkeypatch.setattr(state, "attempt", slow)
        await b.press("f")
        await b.shows("Annealing 40%", "esc cancels")
        await b.press("plus", "right")
        start_s, stop_s = b.app._page_view.plots[0].chart.x_range
        assert start_s > view[0]
        assert stop_s - start_s == pytest.approx((view[1] - view[0]) / 2)
        await b.press("escape")
        await b.shows("Cancelled. The earlier fit stands.")
        monkeypatch.setattr(state, "attempt", lambda *_: 1 / 0)
        await b.press("f")
        await b.shows("ZeroDivisionError", "fits well")
        monkeypatch.undo()
        await b.press("n")
        await b.shows("How many modes")
        b.app.screen.query_one("Input").value = "many"
        for _ in range(2):  # A key that bounces closes the dialog, and nothing else.
            b.app.simulate_key("enter")
        await b.shows("a whole number")
        await b.press("h", *"k1", "enter")
        await b.answer("-5")
        await b.shows("not physical")
        assert b.state.release.attempts == [before]


async def test_a_record_that_is_being_written_can_be_read_again(tmp_path):
    record, path = frame_record(), tmp_path / "live.zarr"
    stream = Stream("twin", record.rate_hz, record.channels, record.raw.dtype)
    with RecordWriter(path, stream, rig=RIG) as writer:
        async with browser(SMALL, path) as b:
            await b.shows("INCOMPLETE", "holds no samples")
            writer.write(Block(record.raw[:1800], 0))
            writer.commit()
            await b.press("r")
            await b.shows("still being recorded", "release 1 of 1", "fits well")
            await b.press("right_square_bracket")
            await b.shows("refitted")
            moved = b.state.shown
            writer.write(Block(record.raw[1800:], 1800))
            writer.commit()
            await b.press("r")
            await b.shows("release 1 of 2")
            assert b.state.shown is moved


async def test_each_run_of_a_file_can_be_opened(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text(table("t (s),run 1,run 2", LONG, release(), release(3.0, seed=1)))
    async with browser(LARGE, path) as b:
        await b.shows("run 1 (1 of 2 runs)")
        await b.press("o")
        await b.shows("runs.csv: run 2")
        await b.press("down", "enter")
        await b.shows("run 2 (2 of 2 runs)", "fit")
        assert b.state.source.record.run == "run 2"


async def test_a_dropped_candidate_is_explained_and_can_be_fitted(tmp_path):
    async with browser(SMALL, write_record(tmp_path / "machine.csv")) as b:
        await b.shows("release 1 of 1")
        await b.press("e")
        await b.shows("Trimmed 2.", "snap", "Dropped", "like a machine")
        await b.press("end", "enter")
        await b.shows("Release 2 is refitted")
        assert b.state.shown.fit.window_s[0] > 19
