import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

import fastsae as fs
from tests.helpers import assert_close

FORMULA = "v ~ log(z) + log(N)"


def variances(seed=0, m=40):
    rng = np.random.default_rng(seed)
    z, n = rng.lognormal(3, 1, m), rng.integers(2, 500, m)
    return pd.DataFrame(dict(z=z, N=n, v=z**1.5 / n * np.exp(0.4 * rng.standard_t(3, m))))


def twin(areas, level=None):
    x, v = np.column_stack([np.ones(len(areas)), np.log(areas.z), np.log(areas.N)]), areas.v.to_numpy()
    used = v > 0
    while True:
        alpha, sse = np.linalg.lstsq(x[used], np.log(v[used]))[:2]
        squared = (np.log(v[used]) - x[used] @ alpha) ** 2 / (sse / (used.sum() - 3))
        if level is None or squared.max() <= chi2.ppf(level, 1):
            break
        used[np.flatnonzero(used)[squared.argmax()]] = False
    fitted, outlier = np.exp(x @ alpha), (v > 0) & ~used
    error = np.sqrt(np.diag(np.linalg.inv(x[used].T @ x[used])) * sse / (used.sum() - 3))
    return np.where(outlier, v, fitted * v[used].sum() / fitted[used].sum()), outlier, alpha, error


@given(st.integers(0, 1000), st.sampled_from([None, 0.99]), st.sampled_from([1e-12, 1, 1e24]))
def test_agrees_with_the_twin(seed, level, unit):
    areas = variances(seed)
    areas.v *= unit
    areas.loc[[1, 2], "v"] = 0, np.nan
    found = fs.smooth_variance(FORMULA, areas, outliers=level)
    variance, outlier, alpha, error = twin(areas, level)
    assert_close(found.estimates.variance, variance)
    assert found.estimates.outlier.tolist() == outlier.tolist()
    assert_close(found.coefficients.estimate, alpha, 1e-8)
    assert_close(found.coefficients.std_error, error)
    kept = (areas.v > 0) & ~outlier
    assert_close(found.estimates.variance[kept].mean(), areas.v[kept].mean())


def test_groups_are_smoothed_apart_and_a_thin_one_borrows():
    areas = variances(m=42).assign(group=["a", "b"] * 20 + ["thin"] * 2)
    with pytest.warns(fs.DataWarning, match="group=thin"):
        found = fs.smooth_variance(FORMULA, areas, model_group="group").estimates.variance
    assert_close(found[:40:2], twin(areas[:40:2])[0])
    assert_close(found[40:], twin(areas)[0][40:])


def test_a_perfect_fit_has_no_outlier():
    areas = variances().assign(v=lambda t: t.z / t.N)
    assert not fs.smooth_variance(FORMULA, areas, outliers=0.9).estimates.outlier.any()


def test_bad_input_is_named():
    areas = variances()
    with pytest.raises(fs.DataError, match="at least 4 domains with a positive variance, and there are 0"):
        fs.smooth_variance(FORMULA, areas.assign(v=0.0))
    areas.loc[5, "v"] = -1
    with pytest.raises(fs.DataError, match="'v' is negative in row 5"):
        fs.smooth_variance(FORMULA, areas)
