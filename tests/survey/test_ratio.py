import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsae as fs
from fastsae.data.errors import collecting
from fastsae.survey.design import Sampling
from fastsae.survey.ratio_fit import Pieces, calibrated_totals, impute
from fastsae.survey.ratio_noise import fit_noise
from tests.helpers import assert_close, draw_sample, small_survey

DESIGN = fs.Design("w", "stratum", stratum_size="N")


def ratio(sample, register, **arguments):
    defaults = dict(auxiliary="x", domain="domain", design=DESIGN, calibration_group="group")
    return fs.ratio(sample, register, "y", **defaults | arguments).estimates


def twin(sample, totals, domain):
    """The estimate and variance of one domain, from the formula."""
    inside, group = sample.domain == domain, sample.group
    expanded = (sample.w * sample.x).groupby(group).transform("sum")
    g = group.map(totals) / expanded
    share = (sample.w * inside * sample.y).groupby(group).transform("sum") / expanded
    z = (sample.w * g * (inside * sample.y - share * sample.x)).groupby(sample.stratum)
    n = z.size()
    return (g * sample.w * sample.y)[inside].sum(), ((1 - n / sample.groupby("stratum").N.first()) * n * z.var()).sum()


@settings(max_examples=6)
@given(st.integers(0, 1000), st.booleans())
def test_twin_with_strata_within_or_across_groups(seed, nested):
    register, sample = small_survey(seed, domains=6, crossed=True)
    if nested:
        register, sample = (each.assign(group=each.stratum // 2) for each in (register, sample))
    with collecting():
        found = ratio(sample, register).query("n > 0")
    expected = [twin(sample, register.groupby("group").x.sum(), each) for each in found.domain]
    assert_close(found[["estimate", "variance"]], expected)


def test_identities():
    register, sample = small_survey(domains=4, crossed=True)
    found = ratio(sample, register)
    assert_close(ratio(sample.assign(y=sample.x), register).estimate.sum(), register.x.sum())
    scaled = ratio(sample[::-1].assign(y=sample.y * 1e6, x=sample.x * 1e-3), register.assign(x=register.x * 1e-3))
    assert_close(scaled[["estimate", "cv"]], found[["estimate", "cv"]] * [1e6, 1])
    totals = fs.Totals.from_register(register, domain="domain", covariates="x", model_group="group")
    pd.testing.assert_frame_equal(ratio(sample, totals), found)
    result = fs.ratio(sample, register, "y", auxiliary="x", domain="domain", design=DESIGN)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_census_is_exact():
    register, _ = small_survey()
    found = ratio(draw_sample(register, 600, np.random.default_rng(0)), register)
    assert_close(found.estimate, register.groupby("domain").y.sum())
    assert (found.source == "census").all()
    assert (found.variance == 0).all()


def portions():
    """Cell a has all three portions, b no take-some stratum, and c only take-none units."""
    register = pd.DataFrame(
        dict(
            group=list("aaaaaabbc"),
            portion=["take_all", *["take_some"] * 4, "take_none", "take_all", "take_none", "take_none"],
            x=[100, 10, 20, 30, 40, 5, 50, 10, 7],
        )
    )
    sample = register.iloc[[0, 1, 3, 6]].assign(
        y=[90, 14, 34, 60], w=[1, 2, 2, 1], N=[1, 4, 4, 1], stratum=[0, 1, 1, 2]
    )
    return sample, register


def test_the_take_none_total_is_carried_as_in_the_paper():
    with pytest.warns(fs.DataWarning, match="No sampled business stands for calibration group group=c take_none"):
        found = ratio(*portions(), domain="group", portion="portion")
    assert_close(found.estimate, [90 + 105 * 48 / 40, 60 * 60 / 50, 7 * 246 / 230])
    assert found.source.tolist() == ["direct", "direct", "synthetic"]
    assert found.reliable.tolist() == [True, True, False]


def test_missing_values_are_imputed_by_the_groups_ratio():
    register, sample = small_survey(domains=4, crossed=True)
    absent = sample.index % 5 == 0
    answers = sample[~absent]
    slope = (answers.w * answers.y).groupby(answers.group).sum() / (answers.w * answers.x).groupby(answers.group).sum()
    with pytest.warns(fs.DataWarning, match="'y' is missing in row 0, row 5"):
        found = ratio(sample.assign(y=sample.y.mask(absent)), register)
    filled = ratio(sample.assign(y=sample.y.mask(absent, sample.group.map(slope) * sample.x)), register)
    assert_close(found.estimate, filled.estimate)
    assert found.imputed.sum() == absent.sum()


@pytest.mark.parametrize("n", [80, 300])
def test_the_variance_with_imputation_matches_a_simulation(n):
    """Each replicate is a group with a population of its own. With n = 300 it is a census: only imputation varies."""
    rng, units, groups = np.random.default_rng(0), 300, 1500
    x = rng.gamma(3, 10, (groups, units))
    y = x * rng.normal(2, 0.6, x.shape)
    group, inside = np.arange(groups).repeat(n), np.tile(np.arange(n) % 3 > 0, groups)
    sampling = Sampling.of(np.full(n * groups, units / n), group, groups, population=np.full(groups, units))
    observed = np.where(rng.random(n * groups) < 0.35, np.nan, y[:, :n].ravel())
    imputed = impute(observed, x[:, :n].ravel(), group, np.zeros(groups, np.intp), sampling)
    pieces = Pieces.of(np.arange(groups), groups, np.arange(groups), x.sum(axis=1))
    estimate, variance = calibrated_totals(imputed, x.sum(axis=1), pieces, group)
    assert variance.mean() == pytest.approx(np.mean((estimate - y.sum(axis=1)) ** 2), rel=0.1)
    if n == units:
        estimate, variance = calibrated_totals(imputed, x.sum(axis=1), pieces, np.where(inside, group, -1))
        truth = (y * inside.reshape(y.shape)).sum(axis=1)
        assert variance.mean() == pytest.approx(np.mean((estimate - truth) ** 2), rel=0.1)


@pytest.mark.parametrize("coefficients", [(0, 0, 0.04, 9), (0, 3, 0, 400), (50, 0, 0.01, 50)])
def test_the_variance_function_is_recovered_from_groups_of_three(coefficients):
    rng = np.random.default_rng(0)
    x, group = rng.lognormal(4, 1.2, 30_000) * (rng.random(30_000) > 0.1), np.arange(30_000) // 3
    a, b, c, zero = coefficients
    y = x * rng.uniform(1, 2, 10_000)[group] + rng.normal(size=30_000) * np.sqrt(
        np.where(x > 0, a + b * x + c * x**2, zero)
    )
    at = np.array([[1, 10, 100, 0], [1, 100, 1e4, 0], [1, 500, 25e4, 0], [0, 0, 0, 1]]).T
    found = fit_noise(y, x, np.ones(30_000), group, 10_000).variance(at)
    np.testing.assert_allclose(found, coefficients @ at, rtol=0.15)


def test_every_domain_gets_a_row_and_a_reason():
    register, sample = small_survey(domains=6)
    sample = sample[(sample.group != 0) & (sample.domain != 1)].copy()
    sample.loc[sample.group == 2, "y"] = np.nan
    with collecting() as found:
        estimates = ratio(sample, register)
    assert estimates.source.tolist() == ["synthetic", "none", "synthetic", "synthetic", "direct", "synthetic"]
    assert estimates.reliable.tolist() == [False, False, False, False, True, False]
    for text in ("calibration group group=0", "calibration group group=2", "No estimate for domain domain=1"):
        assert any(text in str(each) for each in found)


def test_a_group_whose_auxiliary_is_zero_keeps_its_design_weights():
    register, sample = (each.assign(x=each.x * (each.group != 1)) for each in small_survey(domains=3))
    with pytest.warns(fs.DataWarning, match="all zero in calibration group group=1"):
        found = ratio(sample, register)
    direct = fs.direct(sample, "y", domain="domain", design=DESIGN, statistic="total").estimates
    assert_close(found[["estimate", "variance"]].loc[1], direct[["estimate", "variance"]].loc[1])


def test_bad_input():
    sample, register = portions()
    for bad, population, message in [
        (sample.assign(y=np.nan), register, "no business has both"),
        (sample.assign(x=-sample.x), register, "'x' is negative"),
        (sample, register.assign(x=-register.x), "negative total"),
        (sample, register.replace("take_none", "tiny"), "unknown portion in .*tiny"),
        (sample.replace("take_all", "take_none"), register, "as take_none: row 0, row 6"),
        (sample.assign(w=2), register, "not 1 for the take_all businesses row 0, row 6"),
    ]:
        with pytest.raises(fs.DataError, match=message):
            ratio(bad, population, domain="group", portion="portion")


def test_a_domain_within_one_psu_is_not_reliable():
    sample = pd.DataFrame(dict(area=list("aaabbb"), psu=[0, 0, 0, 1, 2, 3], y=range(6), x=[1, 2, 2, 4, 5, 5], w=9))
    options = dict(auxiliary="x", domain="area", design=fs.Design(weight="w", psu="psu"))
    assert fs.ratio(sample, pd.concat([sample] * 9), "y", **options).estimates.reliable.tolist() == [False, True]
