from dataclasses import replace

from rich.style import Style

from tests.tui.samples import frame_fit, mode
from tui.monitor.logbook import Entry, Logbook
from tui.monitor.release_table import ReleaseTable
from tui.widgets.canvas import Canvas


def table(logbook, chosen, height):
    widget, canvas = ReleaseTable(), Canvas(76, height)
    widget.show(logbook, chosen)
    widget.paint(canvas)
    return [strip.text for strip in canvas.strips(lambda ink, shade: Style())]


def logbook_of(frequencies_hz):
    fits = (frame_fit(modes=(mode(hz, 0.01),)) for hz in frequencies_hz)
    return Logbook({n: Entry(n, 10.0 * n, (0, 1), fit) for n, fit in enumerate(fits, 1)})


def test_an_odd_release_is_named_in_words_and_leaves_the_mean_once_rejected():
    logbook = logbook_of([2.501, 2.502, 2.7, 2.503])
    _, *rows, mean, _, _ = table(logbook, 4, 8)
    assert [("*" in row, "ODD" in row) for row in rows] == [(n == 3,) * 2 for n in (1, 2, 3, 4)]
    logbook.entries[3] = replace(logbook.entries[3], rejected=True)
    _, *rows, mean, scatter, _ = table(logbook, 4, 8)
    assert "rejected" in rows[2]
    assert (mean.split()[1], scatter.split()[1]) == ("2.5020", "0.0010")


def test_the_chosen_release_and_the_mean_stay_in_view_among_many():
    logbook = logbook_of([2.5] * 40)
    for chosen in (1, 17, 40):
        lines = table(logbook, chosen, 8)
        assert any(line.startswith(f"▸{chosen} ") for line in lines)
        assert lines[-3].split()[0] == "mean"
