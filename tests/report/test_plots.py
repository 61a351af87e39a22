import sys
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from fastsae.report.chart import Line, Points
from fastsae.report.figures import charts_of
from fastsae.report.figures.fit import influence_of
from fastsae.report.figures.release import adjustment_of
from fastsae.report.page import run_page
from fastsae.report.view import View
from tests.helpers import assert_close, small_areas, small_survey
from tests.report.runs import means_run, panel, quietly
from tests.survey.rotating import World

REGISTER, SAMPLE = small_survey()
DESIGN = dict(domain="domain", design=fs.Design("w", "stratum"))
AREAS = small_areas()
CENSUS = REGISTER.groupby(["domain", "stratum"]).size().reset_index(name="count")
FIRMS = pd.DataFrame(dict(firm=list("abcdefg"), town=list("NSSSWWW"), sales=[50, 9, 8, 7, 40, 30, 20]))
TOWNS = dict(dimensions={"town": {"All": list("NSW")}})
MODEL = "cv direct estimates residuals qq shrinkage"


def suppressed():
    return fs.suppress(FIRMS, value="sales", contributor="firm", **TOWNS)


def spree():
    """A key called status, with a value primary, is no reason to draw a suppression pattern."""
    census = pd.DataFrame(dict(area=list("aabb"), status=["primary", "higher"] * 2, count=[90, 10, 180, 20]))
    return fs.spree(census, [pd.DataFrame(dict(area=["a", "b"], count=[150, 250]))], domain="area")


def regression_composite():
    register, sample = World().tables()
    return fs.regression_composite("y ~ x", sample, register, time="month", id="unit", **DESIGN)


def rao_yu():
    return fs.rao_yu("y ~ 1", panel(), variance="psi", domain="area", time="month")


RESULTS = {
    "direct": (lambda: fs.direct(SAMPLE, "y", **DESIGN), "precision estimates"),
    "greg": (lambda: fs.greg("y ~ x", SAMPLE, REGISTER, **DESIGN), "precision estimates"),
    "ratio": (lambda: fs.ratio(SAMPLE, REGISTER, "y", auxiliary="x", **DESIGN), "precision estimates"),
    "smooth_variance": (lambda: fs.smooth_variance("psi ~ x", AREAS), "smoothing"),
    "fay_herriot": (lambda: fs.fay_herriot("y ~ x", AREAS, variance="psi"), f"{MODEL} influence"),
    "rao_yu": (rao_yu, f"{MODEL} series trend changes"),
    "nested_error": (
        lambda: fs.nested_error("y ~ x", SAMPLE, REGISTER, domain="domain"),
        "direct precision estimates residuals qq shrinkage unit_residuals unit_qq",
    ),
    "composite": (
        lambda: fs.composite(SAMPLE.assign(tall=SAMPLE.x > 7), CENSUS, "tall", group=None, **DESIGN),
        "precision estimates shrinkage",
    ),
    "regression_composite": (regression_composite, "precision estimates series trend changes"),
    "ipf": (lambda: fs.ipf([[1, 2], [3, 1]], {(0,): [30, 10], (1,): [24, 16]}), "margins"),
    "spree": (spree, "estimates structure"),
    "stratify": (lambda: fs.stratify(REGISTER.x**3, cv=0.05, take_none=0.02), "strata allocation"),
    "suppress": (suppressed, "suppression protection"),
    "audit": (lambda: fs.audit(suppressed().cells, **TOWNS), "suppression protection"),
}


def chart(result, kind):
    return next(each for each in charts_of(result) if each.kind == kind)


def marks(chart):
    """The points drawn, by name."""
    return {
        name: (x, y)
        for layer in chart.layers
        if isinstance(layer, Points)
        for name, x, y in zip(layer.names, layer.x, layer.y, strict=True)
        if np.isfinite(x + y)
    }


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_can_be_drawn(name):
    make, kinds = RESULTS[name]
    figure = quietly(make).plot()
    assert {axes.get_label() for axes in figure.axes} == set(kinds.split())
    assert all(axes.has_data() for axes in figure.axes)


def test_a_run_draws_the_figures_of_its_report_and_leaves_global_state_alone():
    import matplotlib

    settings, pyplot = matplotlib.rcParams.copy(), sys.modules.get("matplotlib.pyplot")
    figure = means_run().plot()
    reported = [each.kind for section in run_page(means_run()).sections for each in section.charts]
    assert [axes.get_label() for axes in figure.axes if axes.get_label() != "estimates"] == reported
    assert figure.canvas.manager is None
    assert sys.modules.get("matplotlib.pyplot") is pyplot
    assert dict.__eq__(matplotlib.rcParams, settings)


def test_one_kind_shows_the_columns_that_it_names():
    result = fs.fay_herriot("y ~ x", AREAS, variance="psi")
    (axes,) = result.plot("cv").axes
    assert_close(axes.lines[0].get_xdata(), AREAS.psi**0.5 / AREAS.y)
    assert_close(axes.lines[0].get_ydata(), result.estimates.cv)
    assert axes.get_xlim() == axes.get_ylim()
    with pytest.raises(fs.DataError, match=r"no figure 'residual'. Did you mean 'residuals'\? It has: cv, direct"):
        result.plot("residual")


def test_the_qq_plot_pairs_sorted_residuals_with_normal_quantiles():
    result = fs.fay_herriot("y ~ x", AREAS, variance="psi")
    x, y = np.array(sorted(marks(chart(result, "qq")).values())).T
    assert_close(y, np.sort(result.estimates.residual))
    assert_close([NormalDist().cdf(each) for each in x], (np.arange(40) + 0.5) / 40)


def test_influence_is_the_shift_from_leaving_a_domain_out():
    result = fs.fay_herriot("y ~ x", AREAS, variance="psi")
    x, y = np.column_stack([np.ones(40), AREAS.x]), AREAS.y.to_numpy()
    weight = 1 / (result.parameters.area_variance[0] + AREAS.psi.to_numpy())

    def fitted(weight):
        return x @ np.linalg.solve((x.T * weight) @ x, (x.T * weight) @ y)

    shift = [fitted(weight)[i] - fitted(weight * (np.arange(40) != i))[i] for i in range(40)]
    error = np.sqrt(np.diag(x @ np.linalg.inv((x.T * weight) @ x) @ x.T))
    assert_close(influence_of(View.of(result)), np.abs(shift) / error, rtol=1e-7)


def test_a_wild_direct_estimate_is_marked_at_the_edge():
    areas = small_areas(m=200)
    areas.loc[7, ["y", "psi"]] = -5_000, 1e8
    found = chart(fs.fay_herriot("y ~ x", areas, variance="psi", domain="area"), "direct")
    (edge,) = (layer for layer in found.layers if layer.label == "Off the scale")
    assert np.flatnonzero(np.isfinite(edge.x)).tolist() == [7]
    assert 0 < marks(found)["7"][0] < areas.y.drop(7).min()


def test_series_follow_the_calendar_and_other_figures_show_the_last_period():
    result = quietly(rao_yu)
    estimates, series = result.estimates, chart(result, "series")
    (line,) = (layer for layer in series.layers if isinstance(layer, Line))
    assert series.x.names == ["2024-11", "2024-12", "", "2025-02", "2025-03"]
    assert line.x.tolist() == [0, 1, 3, 4]
    assert_close(line.y, estimates[estimates.area == int(series.title.split()[-1])].sort_values("month").estimate)
    last, direct = estimates[estimates.month == "2025-03"], chart(result, "direct")
    assert direct.title.endswith(", 2025-03")
    assert marks(direct) == {str(row.area): (row.direct, row.estimate) for row in last.itertuples()}


def test_adjustments_are_shares_of_the_estimate_before():
    benchmarked = pd.DataFrame(dict(estimate=[110.0, -45.0], adjustment=[10.0, 5.0]))
    assert_close(adjustment_of(View(benchmarked, ())), [0.1, 0.1])
    capped = pd.DataFrame(dict(estimate=[80.0, 50.0], take_all=[60.0, 50.0], factor=[0.5, 1.0]))
    assert_close(adjustment_of(View(capped, ())), [-0.2, 0])


def test_suppression_shares():
    cells, value = chart(suppressed(), "suppression").layers
    assert_close(cells.x, [0.5, 0.25, 0.25])
    assert_close(value.x, np.array([164 + 90, 50, 24]) / 328)
    assert marks(chart(suppressed(), "protection")) == {"N": (7.5, 24.0)}
