from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from fastsae.models.nested_error_bootstrap import NestedBootstrap
from fastsae.models.nested_error_estimates import estimate_nested
from fastsae.models.nested_error_fit import fit_components, fit_nested
from fastsae.survey.design import Sampling
from fastsae.survey.greg import greg_arrays
from tests.helpers import assert_close, small_survey
from tests.models.nested_error_simulation import Setting, mse_ratios


@pytest.mark.parametrize(
    ("setting", "method"),
    [({}, "reml"), ({}, "areml"), (dict(per_domain=8, fraction=0.85), "reml")],
    ids=["reml", "areml", "most of the population"],
)
def test_both_mses_are_within_ten_percent_of_the_truth(setting, method):
    for analytic, bootstrap, coverage in mse_ratios(Setting.of(**setting), method, 300, 40, 25).values():
        assert abs(analytic - 1) < 0.1
        assert abs(bootstrap - 1) < 0.1
        assert 0.93 < coverage < 0.97


def test_replicates_have_the_law_of_populations_drawn_unit_by_unit():
    """All the sums that the estimators read, and the truth, have the same means, variances and correlations."""
    setting, rng, count = Setting.of(domains=8, per_domain=8, fraction=0.45, groups=2), np.random.default_rng(0), 4000
    found = estimate_nested(fit_nested(setting.draw(rng)[1], setting.cells, setting.weight, "reml"), "you_rao")
    assert not found.parameters["borrowed"].any()
    register, group = setting.register, setting.cells.group
    area, unit = (found.parameters[name][group] for name in ("area_variance", "unit_variance"))
    mean = (register.x.T * found.coefficients()[0][group[register.cell]]).sum(axis=1)

    def flat(truth, plain, weighted):
        sums = plain.y, weighted.y, plain.cross[..., 1:], weighted.cross[..., 1]
        return np.hstack([truth, *(each.reshape(len(truth), -1) for each in sums)])

    slow = []
    for _ in range(count):
        y = mean + rng.normal(0, area**0.5)[register.cell] + rng.normal(0, (unit[register.cell] / register.size) ** 0.5)
        units = replace(found.fit.summary.units, y=y[setting.chosen])
        summary = fit_nested(units, setting.cells, setting.weight, "moments", found.fit.summary.covered).summary
        slow.append(flat(np.bincount(register.cell, register.size * y)[None], summary.plain, summary.weighted))
    slow, fast = np.vstack(slow), flat(*NestedBootstrap(found)._sample(rng, 10 * count))
    assert np.abs((fast.mean(axis=0) - slow.mean(axis=0)) / slow.std(axis=0)).max() < 4 / count**0.5
    assert_close(fast.std(axis=0), slow.std(axis=0), 0.05)
    # On Fisher's scale, so that correlations near one are held to more digits.
    apart = [np.arctanh(np.corrcoef(each.T).clip(-0.99999, 0.99999)) for each in (fast, slow)]
    assert np.abs(apart[0] - apart[1]).max() < 4.5 / count**0.5


@pytest.mark.parametrize("groups", [2, 25])
def test_the_greg_of_a_replicate_is_the_greg(groups):
    setting = Setting.of(domains=30, groups=groups)
    units, weight = setting.draw(np.random.default_rng(0))[1], setting.weight
    expected = greg_arrays(units, setting.cells, Sampling.of(weight, np.zeros(len(weight), np.intp), 1))
    assert expected.regression.borrowed.any() == (groups == 25)
    bootstrap = NestedBootstrap(estimate_nested(fit_nested(units, setting.cells, weight, "reml"), "eblup"))
    summary = bootstrap.summary
    bootstrap._sample = lambda *_: (summary.covered.observed[None], summary.plain, summary.weighted)
    drawn, greg = bootstrap.draw_with_greg(expected.regression.borrowed, None, 1)
    assert_close(greg[0], expected.estimates.estimate)
    assert_close(drawn.estimate[0], bootstrap.found.estimate)


@pytest.mark.parametrize("method", ["reml", "ml", "aml", "areml"])
def test_replicates_are_fitted_as_the_data_would_be(method):
    setting, rng = Setting.of(groups=5), np.random.default_rng(0)
    fit = fit_nested(setting.draw(rng)[1], setting.cells, None, method)
    plain = NestedBootstrap(estimate_nested(fit, "eblup"))._sample(rng, 40)[1]
    quick, full = (
        fit_components(fit.summary, plain, np.arange(5), method, start) for start in (fit.components.ratio[0], None)
    )
    assert not quick.status.any()
    assert (np.abs(quick.ratio - full.ratio) > 0.02 * full.ratio).mean() < 0.01


@pytest.mark.parametrize("estimator", ["eblup", "you_rao"])
def test_the_bootstrap_is_the_same_on_any_number_of_threads(estimator):
    register, sample = small_survey(crossed=True, groups=2)
    arguments = dict(domain="domain", weight="w", size="size", model_group="group", estimator=estimator, method="areml")
    one, many, other = (
        fs.nested_error("y ~ x", sample, register, mse="bootstrap", replicates=300, rng=rng, workers=n, **arguments)
        for rng, n in ((1, 1), (1, 4), (2, 1))
    )
    pd.testing.assert_frame_equal(one.estimates, many.estimates, check_exact=True)
    assert not np.allclose(one.estimates.mse, other.estimates.mse)
