import io
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from daq.sources import open_record
from identification import identify
from identification.fit import Fit, Value
from identification.report.charts import release_charts
from pullback.errors import PullbackError
from tests.tui.samples import frame_fit, mode

NAME = "$<b>tip_^$"


def decay(time_s):
    """5 Hz with 1 % damping, released at 1 s."""
    omega, since_s = 2 * np.pi * 5, time_s - 1
    return (since_s >= 0) * np.exp(-0.01 * omega * since_s) * np.cos(omega * 0.99995 * since_s)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path, time_s = tmp_path_factory.mktemp("decay") / "decay.csv", np.arange(40_000) / 4000
    values = decay(time_s) + np.random.default_rng(0).normal(0, 1e-3, time_s.size)
    np.savetxt(
        path, np.c_[time_s, values], delimiter=",", header=f"time (s),{NAME} (g)", comments=""
    )
    return identify(path)[0]


def test_the_repr_gives_the_answer_and_stays_short_for_a_large_model():
    text = repr(frame_fit(warnings=("Clipped.",)))
    for words in ("1.35 to 9.8 s", "2.54123 ± 0.00010 Hz", "k1 = 1500.23 ± 0.31 N/m", "unique"):
        assert words in text
    assert ".warnings (1)" in text
    large = frame_fit(
        modes=tuple(mode(n, 0.01) for n in range(1, 21)),
        parameters={f"k{n}": Value(1.0, 0.1) for n in range(1, 21)},
    )
    assert len(repr(large).splitlines()) <= 16
    assert "14 more in .modes" in repr(large)


def test_users_text_stays_text():
    hostile = "<script>&\x1b"
    shown = frame_fit(
        source=hostile, warnings=(hostile,), parameters={hostile: Value(1, 1, hostile)}
    )
    page = ElementTree.fromstring(shown._repr_html_().replace("<br>", "<br/>"))
    assert page.find(".//script") is None
    assert "".join(page.itertext()).count("<script>&\\x1b") == 4
    assert "2.54123 ± 0.00010" in [cell.text for cell in page.iter("td")]
    assert "\x1b" not in repr(shown)


def test_the_plot_shows_the_decay_and_can_be_saved(fit):
    figure = fit.plot()
    time_s, fitted = figure.axes[2].lines[1].get_data()
    assert fitted == pytest.approx(9.80665 * decay(time_s), abs=0.01)
    figure.savefig(io.BytesIO(), format="pdf")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert fit.plot(own := Figure()) is own
    assert len(own.axes) == len(figure.axes)


def test_a_stored_fit_says_why_it_cannot_be_plotted(fit):
    with pytest.raises(PullbackError, match="Identify the source again"):
        Fit.from_json(fit.to_json()).plot()


@pytest.mark.parametrize("fitted", [True, False])
def test_the_monitors_chart_is_small_and_in_the_recorded_unit(fit, fitted):
    stretch = (fit.release_s, fit.window_s)
    (chart,) = release_charts(open_record(fit.source), stretch, fit if fitted else None).values()
    measured = chart.lanes[0].series[0]
    assert (chart.lanes[0].unit, len(chart.lanes)) == ("g", 1 + fitted)
    assert measured.x[0] < 1
    assert measured.y.max() == pytest.approx(1, abs=0.01)
    assert len(measured.y) < 10_000


def test_the_frame_holds_modes_and_parameters(monkeypatch):
    table = frame_fit().to_frame()
    assert table.loc["k1"].tolist() == [1500.234, 0.312, "N/m", False]
    assert table.loc[["f2", "zeta2"], "value"].tolist() == [6.512345, 0.0089123]
    assert np.isnan(table.loc["m1", "std"])
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(PullbackError, match="pip install pandas"):
        frame_fit().to_frame()
