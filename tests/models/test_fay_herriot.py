import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

import fastsae as fs
from tests.helpers import MADE, answers, assert_close, public, small_areas
from tests.models import fay_herriot_twin as twin

METHODS = ["reml", "ml", "moments", "aml", "areml"]
at_zero = pytest.mark.filterwarnings("ignore:The area variance is estimated at zero")


def fit(areas, formula="y ~ x", **arguments):
    return fs.fay_herriot(formula, areas, variance="psi", **arguments)


def dense(areas, method="reml", b=None):
    x = np.column_stack([np.ones(len(areas)), areas.x])
    return twin.fay_herriot(areas.y.to_numpy(), x, areas.psi.to_numpy(), method, b)


@pytest.mark.parametrize("method", ["reml", "ml", "moments"])
@pytest.mark.parametrize(("name", "formula"), [("areas", "y ~ x + region"), ("milk", "y ~ C(major_area)")])
def test_r_sae(name, formula, method):
    path = MADE / "areas.csv" if name == "areas" else public("milk.csv")
    expected = answers(path.with_suffix(".expected.json"))[method]
    found = fit(path, formula, method=method)
    assert_close(found.parameters.area_variance, [expected["area_variance"]], 1e-7)
    assert_close(found.coefficients.estimate, expected["beta"], 1e-7)
    assert_close(found.coefficients.std_error, expected["beta_se"], 1e-7)
    assert_close(found.estimates.estimate, expected["estimate"], 1e-7)
    assert_close(found.estimates.mse, expected["mse"], 1e-7)


@at_zero
@pytest.mark.parametrize("method", ["reml", "ml", "aml", "areml"])
def test_the_highest_of_two_peaks_is_the_twins(method):
    rng = np.random.default_rng(3)
    psi = np.tile([0.01] * 5 + [10.0] * 7, 12)
    noise = np.sqrt(np.where(psi < 1, 0.05, np.repeat(np.geomspace(30, 300, 12), 12)))
    areas = pd.DataFrame(dict(psi=psi, x=rng.normal(size=144), y=rng.normal(size=144) * noise, g=np.arange(144) // 12))
    found = fit(areas, method=method, model_group="g").parameters.area_variance
    assert_close(found, [dense(part, method)["a"] for _, part in areas.groupby("g")], 1e-7)
    assert found.min() < 1 < found.max()


def test_a_table_large_enough_for_threads_gives_the_same_rows():
    rng = np.random.default_rng(0)
    areas = pd.DataFrame(rng.lognormal(size=(300_001, 3)), columns=["y", "x", "psi"])
    one, two = (fit(areas, workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(one.estimates, two.estimates, check_exact=True)
    a, rows = two.parameters.area_variance.item(), two.estimates
    assert_close(rows.estimate, rows.synthetic + a / (a + areas.psi) * (areas.y - rows.synthetic))
    assert_close(rows[["direct", "direct_variance"]], areas[["y", "psi"]])


def test_many_areas_in_alternating_rows_give_the_same_peak_backwards():
    y = np.random.default_rng(0).normal(size=300) * np.tile([0.1, 12], 150)
    areas = pd.DataFrame(dict(y=y, psi=np.tile([0.01, 10], 150)))
    forwards, backwards = (fit(each, "y ~ 1").parameters.area_variance for each in (areas, areas[::-1]))
    assert_close(forwards, backwards)
    assert forwards.item() > 10


@pytest.mark.parametrize("method", ["reml", "aml", "areml"])
def test_r_emdi(method):
    areas, expected = pd.read_csv(public("austria.csv")), answers(public("austria.expected.json"))[method]
    found = fit(areas, "y ~ cash + self_empl", method=method)
    assert_close(found.parameters.area_variance, [expected["area_variance"]], 1e-5)
    assert_close(found.estimates.estimate, expected["estimate"], 1e-5)
    # emdi has no floor of g1 + g2 under the adjusted MSE.
    x, gamma = np.column_stack([np.ones(len(areas)), areas.cash, areas.self_empl]), found.estimates.shrinkage
    q = np.linalg.inv((x.T / (expected["area_variance"] + areas.psi.to_numpy())) @ x)
    floor = gamma * areas.psi + (1 - gamma) ** 2 * ((x @ q) * x).sum(axis=1)
    assert_close(found.estimates.mse, np.maximum(expected["mse"], floor), 1e-5)


@at_zero
@pytest.mark.parametrize("method", METHODS)
@given(seed=st.integers(0, 10_000), m=st.integers(5, 40), a=st.sampled_from([0, 0.3, 5, 300]), scaled=st.booleans())
def test_agrees_with_the_twin(method, seed, m, a, scaled):
    areas = small_areas(seed, m, a).assign(b=np.linspace(0.5, 3, m))
    found = fit(areas, method=method, scale="b" if scaled else None)
    expected = dense(areas, method, areas.b.to_numpy() if scaled else None)
    assert found.parameters.converged[0]
    assert_close(found.parameters.area_variance, [expected["a"]], 1e-7)
    assert_close(found.parameters.log_likelihood, [expected["likelihood"]], 1e-8)
    assert_close(found.coefficients.estimate, expected["beta"], 1e-7)
    assert_close(found.estimates.estimate, expected["estimate"], 1e-8)
    assert_close(found.estimates.mse, expected["mse"], 1e-7)


def simulate(replicates, m=100, seed=3):
    """Replicates of one model as the model groups of one table."""
    rng = np.random.default_rng(seed)
    areas = pd.concat([small_areas(seed, m)] * replicates, ignore_index=True).assign(
        run=np.arange(replicates).repeat(m)
    )
    areas["theta"] = 10 + 0.5 * areas.x + rng.normal(size=len(areas))
    return areas.assign(y=areas.theta + rng.normal(size=len(areas)) * areas.psi**0.5)


@at_zero
@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
@pytest.mark.parametrize("method", METHODS)
def test_mse_is_within_a_tenth_of_the_truth_with_100_areas(method, mse):
    areas = simulate(400)
    found = fit(areas, method=method, model_group="run", mse=mse, replicates=20, rng=1).estimates
    assert abs(found.mse.mean() / ((found.estimate - areas.theta) ** 2).mean() - 1) < 0.1


@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
@pytest.mark.parametrize("transform", ["log", "arcsine"])
def test_transforms_come_back_without_bias(transform, mse):
    areas = simulate(400)
    if transform == "log":
        truth, y = np.exp(0.3 * areas.theta), np.exp(0.3 * areas.y)
        psi = 0.09 * areas.psi * y**2
    else:
        truth, y = np.sin(0.05 * areas.theta - 0.1) ** 2, np.sin(0.05 * areas.y - 0.1) ** 2
        psi = 0.0025 * areas.psi * 4 * y * (1 - y)
    arguments = dict(method="areml", model_group="run", transform=transform, mse=mse, replicates=100, rng=1)
    found = fit(areas.assign(y=y, psi=psi), **arguments).estimates
    assert abs(found.estimate.mean() / truth.mean() - 1) < 0.006
    assert abs(found.mse.mean() / ((found.estimate - truth) ** 2).mean() - 1) < 0.12
    assert abs(truth.between(found.lower, found.upper).mean() - 0.95) < 0.015
    assert found.lower.min() > 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-7, 1e11])
def test_row_order_and_unit_of_measurement(method, unit):
    areas = small_areas()
    expected = fit(areas, method=method, domain="area").estimates
    other = areas.assign(y=areas.y * unit, psi=areas.psi * unit**2, x=(areas.x + 1e4) / unit).sample(
        frac=1, random_state=0
    )
    found = fit(other, method=method, domain="area").estimates
    assert found.area.tolist() == other.area.tolist()
    assert_close(found.sort_index().estimate, expected.estimate * unit)
    assert_close(found.sort_index().mse, expected.mse * unit**2)


def test_bootstrap_is_identical_for_any_number_of_workers():
    areas = small_areas(m=3000)
    one, two, five = (fit(areas, mse="bootstrap", replicates=200, rng=4, workers=n).estimates for n in (1, 2, 5))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    pd.testing.assert_frame_equal(one, five, check_exact=True)
    assert not one.mse.equals(fit(areas, mse="bootstrap", replicates=200, rng=5).estimates.mse)


def test_model_groups_are_fitted_apart_and_a_thin_one_borrows():
    areas = small_areas(m=62).assign(group=["a", "b"] * 30 + ["thin"] * 2)
    with pytest.warns(fs.DataWarning, match="group=thin"):
        found = fit(areas, model_group="group")
    assert found.parameters.borrowed.tolist() == [False, False, True]
    for group in "ab":
        assert_close(found.estimates.mse[areas.group == group], dense(areas[areas.group == group])["mse"])
    assert_close(found.estimates.mse[60:], dense(areas)["mse"][60:])
    with pytest.warns(fs.DataWarning):
        drawn = fit(areas, model_group="group", mse="bootstrap", replicates=3000, rng=0)
    assert_close(drawn.estimates.mse[60:], found.estimates.mse[60:], 0.15)


@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_unsampled_domains_and_zero_variances(mse):
    areas = small_areas(m=100)
    areas.loc[0, "y"], areas.loc[1, "psi"] = np.nan, 0
    with pytest.warns(fs.DataWarning, match="variance is zero for area=1"):
        found = fit(areas, domain="area", mse=mse, replicates=4000, rng=0).estimates
    expected, x = dense(areas[2:]), np.array([1, areas.x[0]])
    assert found.source[:3].tolist() == ["synthetic", "direct", "model"]
    assert_close(found.estimate, [x @ expected["beta"], areas.y[1], *expected["estimate"]])
    assert_close(found.mse[:2], [expected["a"] + x @ expected["q"] @ x, 0], 1e-9 if mse == "analytic" else 0.08)


def test_outliers_are_removed_one_at_a_time():
    areas = small_areas(m=60)
    areas.loc[[3, 17], "y"] += [25, -15]
    kept = areas
    while True:
        last = dense(kept)
        squared = (kept.y - last["beta"][0] - last["beta"][1] * kept.x) ** 2 / (last["a"] + kept.psi)
        if squared.max() <= chi2.ppf(0.99, 1):
            break
        kept = kept.drop(squared.idxmax())
    found = fit(areas, outliers=0.99).estimates
    removed = found.drop(kept.index)
    assert {3, 17} <= set(removed.index)
    assert set(removed.source) == {"outlier"}
    assert_close(removed[["estimate", "mse"]], areas.drop(kept.index)[["y", "psi"]])
    assert_close(found.mse[kept.index], last["mse"])


@at_zero
def test_the_outlier_search_stops_before_too_few_domains_remain():
    areas = pd.DataFrame(dict(y=10.0 ** np.arange(8), psi=1e-4))
    with pytest.warns(fs.DataWarning, match="search for outliers stopped"):
        assert (fit(areas, "y ~ 1", outliers=0.5).estimates.source == "model").sum() == 2


def test_a_model_variance_at_zero_points_to_areml():
    areas = small_areas().assign(y=lambda t: 1 + t.x + 0.01 * np.sin(t.area))
    with pytest.warns(fs.ConvergenceWarning, match="areml"):
        found = fit(areas)
    assert found.parameters.area_variance[0] == 0
    assert_close(found.estimates.estimate, found.estimates.synthetic)
    assert fit(areas, method="areml").parameters.area_variance[0] > 0


def test_inputs_may_be_read_only_and_are_not_shared_with_the_result():
    columns = {name: column.to_numpy().copy() for name, column in small_areas().items()}
    for column in columns.values():
        column.flags.writeable = False
    result = pickle.loads(pickle.dumps(found := fit(pd.DataFrame(columns, copy=False), domain="area")))
    assert not any(
        np.shares_memory(column, found.estimates[name]) for column in columns.values() for name in ("area", "direct")
    )
    assert "Parameters" in repr(result)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (dict(psi=-1.0), {}, "'psi' is negative in row 2"),
        (dict(psi=np.nan), {}, "'psi' is missing in row 2"),
        (dict(x=np.nan), {}, "'x' is missing in row 2"),
        (dict(y=-np.inf), {}, "'y' is infinite in row 2"),
        (dict(area=5), dict(domain="area"), r"more than once: area=5 \(row 2 and row 5\)"),
        (dict(y=-1.0), dict(transform="log", domain="area"), "above zero, and has none for area=2"),
        ({}, dict(transform="arcsine"), "proportions from 0 to 1"),
        (dict(theta=0.0), dict(scale="theta"), "'theta' is zero or negative in row 2"),
        ({}, dict(formula="y ~ x + I(2 * x)"), "collinear"),
        (dict(x=-1.0), dict(formula="y ~ log(x)"), r"'log\(x\)' is not finite in row 2"),
        ({}, dict(formula="y x"), "Cannot read the formula"),
        ({}, dict(method="REML"), "Did you mean 'reml'"),
        ({}, dict(outliers=99), "such as 0.99"),
    ],
)
def test_bad_input_is_named(change, arguments, message):
    areas = small_areas()
    for column, value in change.items():
        areas.loc[2, column] = value
    with pytest.raises(fs.DataError, match=message):
        fit(areas, **arguments)


def test_too_few_domains_are_refused():
    with pytest.raises(fs.DataError, match="at least 5 sampled domains, and there are 4"):
        fit(small_areas(m=4), method="areml")
