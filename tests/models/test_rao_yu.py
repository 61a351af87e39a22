import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from fastsae.data import threads
from fastsae.models import rao_yu_parameters
from fastsae.models.methods import METHODS
from fastsae.models.rao_yu_fit import fit_rao_yu
from tests.helpers import MADE, answers, assert_close
from tests.models.rao_yu_twin import draw_panel

at_zero = pytest.mark.filterwarnings("ignore:The (area|time) variance is estimated at zero", "ignore:rho is at its")
PROCESSES = ["random_walk", "ar1"]


@pytest.fixture
def panel():
    return pd.read_csv(MADE / "panel.csv")


def fit(panel, formula="y ~ x", **arguments):
    defaults = dict(variance="psi", domain="area", time="month", correlation=0.5)
    return fs.rao_yu(formula, panel, **defaults | arguments)


def assert_same(one, other, rtol=1e-7):
    assert_close(one[["estimate", "mse"]], other[["estimate", "mse"]], rtol)


def with_covariances(panel, lags):
    for lag in lags:
        panel = panel.assign(**{f"c{lag}": 0.5**lag * (panel.psi * panel.groupby("area").psi.shift(lag)) ** 0.5})
    return panel


@pytest.mark.parametrize("months", [2, 6])
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_the_random_walk_matches_metafor(panel, method, months):
    expected = answers(MADE / "panel.expected.json")[f"random_walk_{method}_{months}_months"]
    result = fit(panel[panel.month <= months], method=method)
    for name in ("area_variance", "time_variance"):
        assert_close(result.parameters[name], expected[name], 1e-5)
    assert_close(result.coefficients.estimate, expected["beta"], 1e-5)
    assert_close(result.estimates.estimate, expected["estimate"], 1e-5)


def test_ar1_matches_sae2(panel):
    expected = answers(MADE / "panel.expected.json")["ar1_reml"]
    result = fit(panel, method="reml", process="ar1")
    for name in ("area_variance", "time_variance", "rho"):
        assert_close(result.parameters[name], expected[name], 1e-6)
    assert_close(result.coefficients.estimate, expected["beta"], 1e-6)
    assert_same(result.estimates, pd.DataFrame({name: expected[name] for name in ("estimate", "mse")}), 1e-6)
    last = pd.DataFrame(dict(estimate=expected["last_change"], mse=expected["last_change_mse"]))
    assert_same(result.changes.query("month == 6"), last, 1e-6)


def test_the_tables_of_a_result(panel):
    given = panel.copy()
    result = fit(panel, method="reml")
    pd.testing.assert_frame_equal(panel, given)
    panel.loc[:, ["y", "x", "psi"]] = 0.0
    result = pickle.loads(pickle.dumps(result))
    levels, changes = result.estimates, result.changes
    assert (
        list(levels)[:8] == list(changes)[:8] == ["area", "month", "estimate", "mse", "cv", "lower", "upper", "source"]
    )
    assert_close(changes.estimate, levels.groupby("area").estimate.diff().dropna())
    assert_close(changes.direct, given.groupby("area").y.diff().dropna())
    before = with_covariances(given, [1])
    assert_close(changes.direct_variance, (given.psi + given.psi.shift() - 2 * before.c1).dropna())
    for table in (levels, changes):
        assert_close(table.mse, table.g1 + table.g2 + 2 * table.g3)
    area, time = result.parameters.loc[0, ["area_variance", "time_variance"]]
    assert_close(levels.residual, (given.y - levels.synthetic) / (area + time * given.month + given.psi) ** 0.5)
    assert result.time == "month"
    assert "Changes" in repr(result)
    assert "time_variance" in result._repr_html_()


def test_editing_the_estimates_leaves_the_other_tables_alone(panel):
    edited, kept = fit(panel), fit(panel)
    for name in edited.estimates.select_dtypes("number"):
        edited.estimates.loc[:, name] = 0
    pd.testing.assert_frame_equal(edited.changes, kept.changes)
    pd.testing.assert_frame_equal(edited.weights, kept.weights)


@pytest.mark.parametrize("process", PROCESSES)
def test_the_weights_rebuild_the_estimates(panel, process):
    panel.loc[[1, 20, 23], "y"] = np.nan
    result = fit(panel.drop(index=40), process=process)
    levels, weights = result.estimates.set_index(["area", "month"]), result.weights
    source = pd.MultiIndex.from_arrays([weights.area, weights.month - weights.lag])
    pull = weights.weight * (levels.direct - levels.synthetic)[source].to_numpy()
    assert_close(levels.synthetic + pull.groupby([weights.area, weights.month]).sum(), levels.estimate)
    assert_close(weights.query("lag == 0").weight, levels.shrinkage[levels.direct.notna()])


@at_zero
@given(st.integers(0, 99), st.sampled_from(METHODS), st.sampled_from(PROCESSES), st.sampled_from([1e-9, 1.0, 1e9]))
def test_row_order_unit_and_origin_change_nothing(seed, method, process, unit):
    panel = pd.read_csv(MADE / "panel.csv").sample(frac=0.9, random_state=seed)
    plain = fit(panel.sort_index(), method=method, process=process).estimates.loc[panel.index]
    moved = panel.assign(y=(panel.y + 1e4) * unit, psi=panel.psi * unit**2, x=panel.x * 1e6 + 1e9, area=-panel.area)
    other = fit(moved, method=method, process=process).estimates
    assert other.index.equals(panel.index)
    np.testing.assert_allclose(other.estimate / unit - 1e4, plain.estimate, atol=1e-6)
    assert_close(other.mse / unit**2, plain.mse, 1e-6)


def test_three_ways_to_give_the_sampling_covariance(panel):
    lags = range(1, 6)
    expected = fit(panel).estimates
    assert_same(fit(panel, correlation=[0.5**lag for lag in range(1, 9)]).estimates, expected)
    columns = with_covariances(panel, lags)
    assert_same(fit(columns, correlation=None, covariance=[f"c{lag}" for lag in lags]).estimates, expected)
    assert_same(fit(columns, correlation=None, covariance="c1").estimates, fit(panel, correlation=[0.5]).estimates)
    assert_same(fit(panel, correlation=None).estimates, fit(panel, correlation=0).estimates)


@pytest.mark.parametrize("process", PROCESSES)
def test_a_skipped_month_keeps_the_lags_however_months_are_written(panel, process):
    blank = fit(panel.assign(y=panel.y.mask(panel.month == 3)), process=process).estimates
    assert (blank.source == "model").all()
    assert (blank.query("month == 3").mse.to_numpy() > blank.query("month == 2").mse.to_numpy()).all()
    dates = pd.to_datetime("2023-09-01") + pd.to_timedelta(panel.month * 31, "D")
    for month in (panel.month, (panel.month + 7).astype(str), dates, dates.dt.strftime("%Y-%m")):
        result = fit(panel.assign(month=month)[panel.month != 3], process=process)
        assert_same(result.estimates, blank.query("month != 3"))
        assert result.changes.source.tolist() == ["model", "none", "model", "model"] * 30
        assert (result.changes.mse.isna() == (result.changes.source == "none")).all()


def test_an_unsampled_domain_is_synthetic(panel):
    result = fit(panel.assign(y=panel.y.mask(panel.area == 2), psi=panel.psi.mask(panel.area == 2)), method="reml")
    assert_same(result.estimates.query("area != 2"), fit(panel.query("area != 2"), method="reml").estimates)
    levels, changes = result.estimates.query("area == 2"), result.changes.query("area == 2")
    area, time = result.parameters.loc[0, ["area_variance", "time_variance"]]
    assert {*levels.source, *changes.source} == {"synthetic"}
    assert_close(levels.estimate, levels.synthetic)
    assert_close(levels.g1, area + time * levels.month)
    assert_close(changes.g1, time)


@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_an_exact_value_is_kept_and_informs_its_neighbours(panel, mse):
    panel.loc[[0, 1, 8], "psi"] = 0.0
    with pytest.warns(fs.DataWarning, match=r"zero for \(area=1, month=1\), \(area=1, month=2\), \(area=2, month=3\)"):
        result = fit(panel, mse=mse, replicates=20, rng=1)
    exact, changes = result.estimates.loc[[0, 1, 8]], result.changes
    assert exact[["estimate", "mse", "source"]].to_numpy().tolist() == [[y, 0, "direct"] for y in exact.direct]
    assert changes.loc[0, ["mse", "source"]].tolist() == [0, "direct"]
    assert_close(changes.mse[1], result.estimates.mse[2])
    without = fit(panel.assign(y=panel.y.mask(panel.psi == 0)))
    pd.testing.assert_frame_equal(result.parameters, without.parameters)
    assert result.estimates.g1[2] < 0.9 * without.estimates.g1[2]


@at_zero
@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("method", METHODS)
def test_groups_are_fitted_apart_and_a_thin_one_borrows(panel, method, process):
    panel["sector"] = np.select([panel.area <= 14, panel.area == 15], ["c", "b"], "a")
    arguments = dict(method=method, process=process)
    with pytest.warns(fs.DataWarning, match="in model group sector=b: the fit over all groups"):
        result = fit(panel, model_group="sector", **arguments)
    assert result.parameters[["sector", "domains", "borrowed"]].to_numpy().tolist() == [
        ["a", 15, False],
        ["b", 30, True],
        ["c", 14, False],
    ]
    for sector, rows in result.estimates.groupby("sector"):
        alone = fit(panel if sector == "b" else panel.loc[rows.index], **arguments)
        assert_same(rows, alone.estimates.loc[rows.index])
        assert_close(result.coefficients.query("sector == @sector").std_error, alone.coefficients.std_error, 1e-7)


@pytest.mark.parametrize("method", ["aml", "moments"])
def test_a_group_with_a_constant_covariate_borrows_in_the_bootstrap_too(panel, method):
    panel = panel.assign(late=panel.area > 20, x=panel.x.mask(panel.area > 20, 0.1))
    with pytest.warns(fs.DataWarning, match="late=True"):
        result = fit(panel, model_group="late", method=method, mse="bootstrap", replicates=20, rng=0)
    assert (result.estimates.mse > 0).all()


@at_zero
@pytest.mark.parametrize("method", METHODS)
def test_period_effects_do_not_count_against_the_domains(panel, method):
    result = fit(panel.query("area <= 6"), "y ~ x + C(month)", method=method)
    assert len(result.coefficients) == 7
    assert result.parameters.converged.all()


def test_the_bootstrap_does_not_depend_on_the_threads(panel):
    one, many = (fit(panel, mse="bootstrap", replicates=150, rng=3, workers=workers) for workers in (1, 3))
    pd.testing.assert_frame_equal(one.estimates, many.estimates, check_exact=True)
    pd.testing.assert_frame_equal(one.changes, many.changes, check_exact=True)
    assert_close(one.estimates.estimate, fit(panel).estimates.estimate)


@pytest.mark.kernel
def test_predictions_do_not_depend_on_blocks_or_threads(monkeypatch):
    drawn, _ = draw_panel(5, m=701, periods=16, gaps=0.1, groups=3)
    assert len(threads.row_blocks(len(drawn.y), 16**2)) > 3  # so blocks begin and end within groups
    fits = [fit_rao_yu(drawn, "reml", "random_walk", workers) for workers in (1, 2, 5)]
    monkeypatch.setattr(threads, "_BLOCK_ROWS", 10**9)
    whole = fit_rao_yu(drawn, "reml", "random_walk")
    for each in fits:
        for name in ("estimate", "mse", "change_mse", "synthetic", "shrinkage", "residual"):
            np.testing.assert_array_equal(getattr(each, name), getattr(whole, name))


def test_a_fit_that_does_not_converge_says_so(panel, monkeypatch):
    monkeypatch.setattr(rao_yu_parameters, "MAX_STEPS", 2)
    with pytest.warns(fs.ConvergenceWarning, match="did not converge"):
        result = fit(panel)
    assert result.parameters[["iterations", "converged"]].to_numpy().tolist() == [[2, False]]


def test_a_variance_at_zero_or_below_is_reported(panel):
    steady = panel.assign(y=panel.x + panel.area % 7)
    with pytest.warns(fs.ConvergenceWarning, match="time variance is estimated at zero in"):
        assert fit(steady, method="reml").parameters.time_variance[0] == 0
    with pytest.warns(fs.ConvergenceWarning, match="time variance .* half its standard error"):
        repaired = fit(steady, method="moments").parameters
    assert repaired.raw_time_variance[0] < 0 < repaired.time_variance[0]
    assert fit(steady).parameters.time_variance[0] > 0


@at_zero
def test_rho_at_its_limit_is_reported(panel):
    trending = panel.assign(y=panel.y + 5 * panel.month * (panel.area % 7))
    with pytest.warns(fs.ConvergenceWarning, match="rho is at its limit"):
        assert fit(trending, process="ar1", method="moments").parameters.rho[0] == 0.99


def spoil(column, row, value):
    return lambda panel: panel.assign(**{column: panel[column].mask(panel.index == row, value)})


COLUMN = dict(correlation=None, covariance="c1")


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (spoil("month", 7, 1), {}, r"more than once: \(area=2, month=1\) \(row 6 and row 7\)"),
        (spoil("c1", 13, 9.0), COLUMN, "not positive definite for area=3\\."),
        (spoil("c1", 13, 9.0), COLUMN | dict(method="moments"), "not positive definite for area=3\\."),
        (spoil("psi", 13, 0.0), COLUMN, "not positive definite for area=3\\."),
        (spoil("c1", 13, np.nan), COLUMN, "column 'c1' is missing in row 13"),
        (None, dict(correlation=[0.9, -0.9]), "not positive definite for area=1, .* and 25 more"),
        (None, dict(correlation=1), "correlation is 1"),
        (None, dict(correlation="high"), "correlation is 'high'"),
        (None, dict(correlation=[1, 0.5]), "starts at lag 1"),
        (None, dict(covariance="c1"), "not both"),
        (lambda panel: panel.query("month == 4"), {}, "needs 2 periods .* finds 1.*fay_herriot"),
        (lambda panel: panel.query("month in (1, 4)"), dict(process="ar1"), "'ar1' needs 3 periods .* finds 2"),
        (lambda panel: panel.query("area % 6 + 1 == month"), {}, "follow another in the same domain, and there are 0"),
        (lambda panel: panel.query("area <= 2"), {}, "at least 3 sampled domains, and there are 2"),
        (lambda panel: panel.assign(z=2 * panel.x), dict(formula="y ~ x + z"), "'x', 'z' are collinear"),
        (lambda panel: panel.assign(z=0.1), dict(formula="y ~ z", method="moments"), "'z' does not vary"),
        (spoil("psi", 4, np.nan), {}, "column 'psi' is missing in row 4"),
        (spoil("psi", 4, -1.0), {}, "column 'psi' is negative in row 4"),
        (spoil("x", 4, np.nan), {}, "column 'x' is missing in row 4"),
        (spoil("month", 4, np.nan), {}, "column 'month' is missing in row 4"),
        (lambda panel: panel.assign(area=panel.index, month=panel.month * 300), {}, "periods that column 'month'"),
        (lambda panel: panel.iloc[:0], {}, "no rows"),
        (None, dict(time="area"), "not part of domain"),
        (None, dict(process="ar"), "Did you mean 'ar1'"),
    ],
)
def test_bad_input(panel, change, arguments, message):
    panel = with_covariances(panel, [1])
    with pytest.raises(fs.DataError, match=message):
        fit(change(panel) if change else panel, **arguments)
