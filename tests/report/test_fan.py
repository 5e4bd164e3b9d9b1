from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import deepvar_pyro as dv

pytestmark = pytest.mark.filterwarnings("ignore:Glyph", "ignore:Matplotlib currently does not support")

INDEXES = {
    "rows": pd.RangeIndex(70),
    "years": pd.period_range("1600", periods=70, freq="Y"),
    "months": pd.period_range("2001-01", periods=70, freq="M"),
    "days": pd.date_range("2024-02-10", periods=70),
    "hours": pd.date_range("2024-03-30", periods=70, freq="h", tz="Europe/London"),
}


def assert_legible(figure):
    """Titles and the legend lie within the figure, and no two labels of a time axis touch."""
    figure.canvas.draw()
    for artist in [*figure.legends, *(panel._left_title for panel in figure.axes)]:
        box = artist.get_window_extent()
        assert box.x0 >= 0 and box.x1 <= figure.bbox.x1
    for panel in figure.axes:
        low, high = panel.get_xlim()
        labels = [label for label in panel.get_xticklabels() if low <= label.get_position()[0] <= high]
        assert len(labels) >= 2
        assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in pairwise(labels))


def test_twelve_hostile_names_and_long_scenarios(hostile):
    fit = dv.RandomWalk().fit(hostile)
    forecast = fit.forecast(6, draws=50)
    figure = forecast.plot(compare=dict.fromkeys(hostile.columns[[3, 7, 8, 0, 1]], forecast))
    assert_legible(figure)
    assert (len(figure.axes), len(figure.legends[0].texts)) == (12, 3 + 5)


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("history", [1, 9, None])
def test_time_axes_in_a_narrow_panel(kind, history, data):
    forecast = dv.RandomWalk().fit(data[["rate"]].set_axis(INDEXES[kind])).forecast(2, draws=10)
    figure, panel = pyplot.subplots(figsize=(3.6, 2))
    assert forecast.plot(history=history, axes=panel) is figure
    assert_legible(figure)
    assert kind != "rows" or all(tick == round(tick) for tick in panel.get_xticks())


def test_lines_are_the_tables_values(data):
    fit = dv.VAR().fit(data)
    base, held = fit.forecast(4), fit.forecast(4, given={"rate": [3.0] * 4})
    _, axes = pyplot.subplot_mosaic("ab;cc")
    base.plot(compare={"_held": held}, axes=axes)
    lines = {line.get_label().strip(): line.get_ydata() for line in axes["c"].lines}
    assert_allclose(lines["_held"], [data["rate"].iloc[-1], 3, 3, 3, 3])
    assert_allclose(lines["Forecast"][1:], base.to_frame().query("series == 'rate'")["median"])
    with pytest.raises(ValueError, match="needs 3 axes"):
        base.plot(axes=axes["a"])


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
def test_gaps_hide_neither_lone_values_nor_a_one_period_forecast(data):
    gappy = data[["inflation", "rate"]].copy()
    gappy.iloc[[-1, -3], 1] = np.nan
    panel = dv.VAR(lags=1).fit(gappy, "map").forecast(1).plot().axes[1]
    (dots,) = [line for line in panel.lines if line.get_marker() == "."]
    assert list(dots.get_ydata()) == [data["rate"].iloc[-2]]
    assert np.ptp(panel.collections[0].get_paths()[0].vertices[:, 0]) > 0
