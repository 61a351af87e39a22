"""The array layer against its dense twin, and against simulations in which each replicate is a model group."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from fastsae.data.results import Made
from fastsae.models.methods import METHODS
from fastsae.models.rao_yu_fit import Panel, fit_rao_yu
from tests.helpers import assert_close
from tests.models.rao_yu_twin import Twin, draw_panel, squared_errors

CASES = {
    "two periods": dict(periods=2, m=27),
    "two periods, gaps": dict(periods=2, m=31, gaps=0.2),
    "five periods, gaps": dict(periods=5, m=15, gaps=0.25),
    "ar1, gaps": dict(periods=6, m=15, gaps=0.15, theta=(3.0, 2.0, 0.3)),
}


def one_group(panel, group):
    own = panel.group == group
    return Panel(panel.y[own], panel.x[:, own], panel.psi[own], panel.group[own])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_agrees_with_the_dense_twin(method, case):
    panel, _ = draw_panel(1, **CASES[case])
    panel.y[3] = np.nan
    parts = 3 if "ar1" in case else 2
    fit, twin = fit_rao_yu(panel, method, "ar1" if parts == 3 else "random_walk"), Twin(panel, method)
    theta = fit.parameters.fits.theta[0, :parts]
    if method == "moments":
        assert_close(theta, twin.moments(parts)[0], 1e-8)
    else:
        assert_close(theta, twin.maximise(parts), 1e-5)
    assert_close(fit.parameters.fits.log_likelihood, twin.log_likelihood(theta))
    for changes, ours in enumerate(
        [(fit.estimate, fit.mse, fit.terms), (fit.change, fit.change_mse, fit.change_terms)]
    ):
        for actual, expected in zip(ours, twin.predict(theta, changes), strict=True):
            assert_close(actual.reshape(expected.shape), expected, 1e-7)


@pytest.mark.parametrize("method", ["reml", "ml", "aml", "areml"])
def test_the_two_period_kernel_agrees_with_the_general_one(method):
    """An empty third period sends the same problem through the Cholesky factorisations."""
    two, _ = draw_panel(2, m=25, periods=2, gaps=0.1, groups=8)
    last = (0, 0), (0, 1)
    y, x = np.pad(two.y, last, constant_values=np.nan), np.pad(two.x, ((0, 0), *last))
    three = replace(two, y=y, x=x, psi=np.pad(two.psi, (*last, (0, 1)), constant_values=np.nan))
    closed, general = (fit_rao_yu(panel, method, "random_walk") for panel in (two, three))
    assert_close(closed.parameters.fits.theta, general.parameters.fits.theta, 1e-7)
    assert_close(closed.parameters.fits.log_likelihood, general.parameters.fits.log_likelihood)
    for name in ("estimate", "mse", "terms", "change_mse", "change_terms", "shrinkage"):
        expected = getattr(closed, name)
        assert_close(getattr(general, name)[..., : expected.shape[-1]], expected, 1e-7)


def test_two_periods_give_the_moment_estimators_of_the_paper():
    panel, _ = draw_panel(3, m=30, periods=2)
    step, x = np.diff(panel.x[1]), panel.x[:, :, 1].T
    z, y = np.diff(panel.y)[:, 0], panel.y[:, 1]
    mp, mx = np.eye(30) - step @ np.linalg.pinv(step), np.eye(30) - x @ np.linalg.pinv(x)
    time = (z @ mp @ z - np.diag(mp) @ (panel.psi @ [1, -1] @ [1, -1])) / 29
    area = (y @ mx @ y - np.diag(mx) @ (2 * time + panel.psi[:, 1, 1])) / 28
    assert_close(fit_rao_yu(panel, "moments", "random_walk").parameters.fits.raw[0, :2], [area, time])


@pytest.mark.parametrize("periods", [2, 4])
def test_raw_moment_estimates_are_unbiased_and_a_negative_one_is_repaired(periods):
    panel, _ = draw_panel(4, m=10, periods=periods, theta=(0.5, 0.25), gaps=0.1, groups=1500)
    fits = fit_rao_yu(panel, "moments", "random_walk").parameters.fits
    raw = fits.raw[:, :2]
    assert (np.abs(raw.mean(axis=0) - [0.5, 0.25]) < 3 * raw.std(axis=0) / 1500**0.5).all()
    for k in range(2):
        group = raw[:, k].argmin()
        twin = Twin(one_group(panel, group), "moments")
        assert raw[group, k] < 0
        assert_close(fits.theta[group, :2], twin.moments(2)[0])


def test_the_higher_of_two_peaks_is_found():
    """Very unequal sampling variances often give the likelihood of a few domains a second peak near zero."""
    panel, truth = draw_panel(5, m=8, periods=2, theta=(0.3, 0.15), groups=40)
    scale = np.random.default_rng(0).lognormal(0, 1.2, (len(truth), 1))
    panel = replace(panel, y=truth + (panel.y - truth) * scale, psi=panel.psi * scale[..., None] ** 2)
    found = fit_rao_yu(panel, "ml", "random_walk").parameters.fits.log_likelihood
    for group, ours in enumerate(found):
        twin = Twin(one_group(panel, group), "ml")
        assert ours >= max(twin.log_likelihood(theta) for theta in product([0, 0.03, 0.3], repeat=2)) - 1e-9


def test_tiny_sampling_variances_lose_no_digits():
    panel, _ = draw_panel(6)
    fit = fit_rao_yu(replace(panel, psi=panel.psi * 1e-14), "reml", "random_walk")
    assert fit.notes == []
    assert_close(fit.mse, panel.variance * 1e-14)
    assert_close(fit.estimate, panel.y)


def test_with_26_domains_moments_go_negative_and_the_eblups_still_agree():
    panel, truth = draw_panel(26, m=26, periods=2, theta=(0.5, 0.25), groups=400)
    fits = {method: fit_rao_yu(panel, method, "random_walk") for method in ("moments", "reml", "aml")}
    assert (fits["moments"].parameters.fits.raw <= 0).any(axis=1).mean() > 0.3
    assert all((fits[method].parameters.fits.theta > 0).all() for method in ("moments", "aml"))
    assert all(fit.parameters.columns()["converged"].all() for fit in fits.values())
    rmse = np.sqrt([squared_errors(fit.estimate, truth) for fit in fits.values()])
    assert (rmse.max(axis=0) < 1.06 * rmse.min(axis=0)).all()
    assert (rmse < 0.75 * squared_errors(panel.y, truth) ** 0.5).all()


SETTINGS = {
    "random_walk": dict(periods=2, theta=(1, 0.5), groups=150),
    "ar1": dict(periods=5, theta=(1, 1, 0.5), gaps=0.1, groups=25),
}


@pytest.mark.parametrize("process", SETTINGS)
@pytest.mark.parametrize("method", METHODS)
def test_with_100_domains_the_mse_is_within_a_tenth_of_the_truth(method, process):
    panel, truth = draw_panel(100, m=100, **SETTINGS[process])
    fit = fit_rao_yu(panel, method, process)
    for found in (fit, fit.bootstrap(2, 1, 1)):
        assert_close([found.mse.mean(), found.change_mse.mean()], squared_errors(fit.estimate, truth), 0.1)


def test_replicates_follow_the_model_and_are_estimated_as_the_data_are():
    panel, _ = draw_panel(7, m=30, periods=3, gaps=0.1)
    panel.y[0, 0] = panel.x[1, 0, 0] = np.nan
    fit = fit_rao_yu(panel, "aml", "random_walk")
    assert fit.made[0, 0] == fit.change_made[0, 0] == Made.NONE
    drawn, direct = fit.draw_with_direct(np.random.default_rng(0), 3000)
    again = fit_rao_yu(replace(panel, y=direct[0].reshape(30, 3)), "aml", "random_walk")
    np.testing.assert_allclose(drawn.estimate[0], again.estimate.ravel(), atol=0.01)
    assert (np.isnan(direct[0]) == np.isnan(panel.y.ravel())).all()
    domain = np.flatnonzero(panel.sampled.all(axis=1))[0]
    assert_close(np.cov((direct - drawn.truth)[:, 3 * domain : 3 * domain + 3].T).sum(), panel.psi[domain].sum(), 0.1)
    assert_close(np.mean((drawn.estimate - drawn.truth) ** 2, axis=0), fit.mse.ravel(), 0.15)
