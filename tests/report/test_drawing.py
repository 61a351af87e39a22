"""Scales, and the SVG that is drawn on them."""

from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastsae.report.chart import Axis, Band, Bars, Chart, Line, Points, Spans
from fastsae.report.plots import plot_charts
from fastsae.report.scales import lay_out
from fastsae.report.svg import Drawer
from fastsae.report.wording import decimals_for, numbers, short_number, shorten
from tests.report.runs import ODD_LABELS

VALUES = st.lists(
    st.floats(-1e20, 1e20).map(lambda value: round(value, 20)) | st.sampled_from([np.nan, np.inf, 0.0]),
    min_size=1,
    max_size=6,
).map(np.array)


def chart_of(*layers, x=None, y=None):
    return Chart("kind", "Title", "Reading.", x or Axis(), y or Axis(), layers)


def drawn(chart):
    return ElementTree.fromstring(f"<figure>{Drawer().draw(chart)}</figure>")


def places(picture):
    return np.array([pair.split(",") for pair in picture.find(".//polyline").get("points").split()], dtype=float)


@settings(max_examples=50)
@given(VALUES, st.booleans(), st.booleans())
def test_any_values_fit_on_an_axis_with_distinct_ticks(values, log, whole):
    axis = Axis(log=log, whole=whole)
    limits = np.array([values, values])
    layers = Points(values, values), Line(values, values), Spans(limits, values), Band(values, limits)
    chart = chart_of(*layers, x=axis, y=axis)
    for scale in lay_out(chart)[:2]:
        share = scale.share(np.append(values, scale.ticks))
        assert not ((share < -1e-6) | (share > 1 + 1e-6)).any()
        assert len(set(scale.labels)) == len(scale.labels) <= 9
    assert "nan" not in ElementTree.tostring(drawn(chart), encoding="unicode")


@pytest.mark.parametrize("log", [False, True])
def test_a_point_stands_at_the_tick_that_has_its_value(log):
    values = np.array([1.0, 10, 100]) if log else np.array([0.0, 20, 100])
    picture = drawn(chart_of(Points(values, values), x=Axis(log=log), y=Axis(log=log)))
    box = picture.find("svg/svg")
    ticks = {(text.get("text-anchor"), text.text): text for text in picture.iter("text")}
    for value, (x, y) in zip(values, places(picture), strict=True):
        assert x + float(box.get("x")) == pytest.approx(float(ticks["middle", f"{value:g}"].get("x")), abs=0.11)
        assert y + float(box.get("y")) == pytest.approx(float(ticks["end", f"{value:g}"].get("y")) - 4, abs=0.11)


def test_a_crowd_is_thinned_and_its_strays_stay():
    x, y = np.random.default_rng(0).normal(size=(2, 100_000))
    x[500], y[500] = 9, -9
    drawer, names = Drawer(), [str(row) for row in range(len(x))]
    assert len(drawer.draw(chart_of(Points(x, y, names=names)))) < 50_000
    assert 1_000 < len(drawer.names) <= 2_500
    assert "500" in drawer.names


def test_points_that_a_logarithmic_axis_loses_are_counted():
    chart = chart_of(Points(np.array([0, -1, 2, np.nan]), np.ones(4)), x=Axis(log=True))
    assert len(places(drawn(chart))) == 1
    assert "leaves out 2 points" in chart.caption


def test_labels_stay_text_in_both_drawings():
    count = len(ODD_LABELS)
    layers = [Bars(np.ones(count), np.arange(count, dtype=float), label) for label in ODD_LABELS[:8]]
    odd = r"<b>$\nonsense{$"
    chart = Chart("kind", odd, odd, Axis(odd), Axis(odd, names=ODD_LABELS), layers)
    picture = drawn(chart)
    assert {*ODD_LABELS, odd} <= {text.text for text in picture.iter("text")}
    assert ["".join(key.itertext()) for key in picture.iter("span")] == ODD_LABELS[:8]

    figure = plot_charts([chart])
    assert figure._repr_png_().startswith(b"\x89PNG")  # as a formula, the nonsense would raise an error
    (axes,) = figure.axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ODD_LABELS[:8]
    assert sorted(text.get_text() for text in axes.get_yticklabels()) == sorted(ODD_LABELS)


def test_wording():
    assert [short_number(value) for value in (-0.0, 0.1234, -1234.4, 2.5e6)] == ["0", "0.123", "−1,234", "2.5M"]
    assert [decimals_for(np.array(values)) for values in ([12.3, np.nan, 0], [1200.0, 3], [np.nan])] == [2, 0, 0]
    assert numbers(np.array([1234.56, 0.0781, 1e-5, np.nan, -0.0]), 1) == ["1,234.6", "0.0781", "1.00e-05", "", "0.0"]
    assert shorten("Food\nmanufacturing · Ontario", 16) == "Food man…Ontario"
