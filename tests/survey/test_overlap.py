from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastsae.survey.design import Sampling
from fastsae.survey.greg import greg_arrays
from fastsae.survey.overlap import Linearised, Overlap, pooled_correlation, smoothed_correlation
from tests.helpers import assert_close
from tests.survey.rotating import World


def fitted(wave, estimator="greg"):
    fit = greg_arrays(wave.units, wave.cells, wave.sampling, estimator)
    return fit.estimates, Linearised.of_mean(fit, wave.units, wave.cells)


def dense_scores(wave):
    """The GREG's linearised variable (units, domains), from its g-weights."""
    units, cells = wave.units, wave.cells
    weight, z = wave.sampling.weight * units.size, np.zeros((len(units.y), cells.domains))
    for i in range(cells.domains):
        rows = cells.group[units.cell] == cells.group[i]
        x, w, inside = units.x[:, rows], weight[rows], units.cell[rows] == i
        inverse = np.linalg.inv(x * w @ x.T)
        residual = units.y[rows] - inverse @ (x * w @ units.y[rows]) @ x
        z[rows, i] = w * (inside + (cells.x[:, i] - x @ (w * inside)) @ inverse @ x) * residual / cells.size[i]
    return z


def clustered(wave):
    """The same sample, as if neighbouring units of a stratum had been drawn together."""
    psu = wave.sampling.stratum * 1000 + wave.links.unit // 5
    sampling = Sampling.of(wave.sampling.weight, wave.sampling.stratum, 4, np.unique(psu, return_inverse=True)[1])
    return replace(wave, sampling=sampling, links=replace(wave.links, psu=psu))


@pytest.mark.parametrize("clusters", [False, True])
def test_covariance_agrees_with_a_dense_twin(clusters):
    world = World(periods=2)
    waves = [clustered(wave) if clusters else wave for wave in world.waves(1)]
    expected = 0
    for h in range(4):
        totals = []
        for wave in waves:
            z, psu = (each[wave.sampling.stratum == h] for each in (dense_scores(wave), wave.links.psu))
            totals.append({j: z[psu == j].sum(axis=0) for j in set(psu)})
        common = sorted(set(totals[0]) & set(totals[1]))
        n, c = np.array([len(each) for each in totals]), len(common)
        f = 0 * n if clusters else n / world.rotation.population[:, h]
        factor = min(
            (c - np.sqrt(np.prod(f * n))) / max(c - 1, 1), np.sqrt(np.prod((1 - f) * n / np.maximum(n - 1, 1)))
        )
        one, two = (np.array([each[j] for j in common]) for each in totals)
        expected += max(factor, 0) * ((one - one.mean(axis=0)) * (two - two.mean(axis=0))).sum(axis=0)
    assert_close(Overlap.between(*waves).covariance(*(fitted(wave)[1] for wave in waves)), expected, 1e-8)


@pytest.mark.parametrize("estimator", ["greg", "greg_star", "projection", "prediction"])
def test_the_covariance_of_a_sample_with_itself_is_its_variance(estimator):
    wave = World().waves(2)[0]
    estimates, error = fitted(wave, estimator)
    assert_close(Overlap.between(wave, wave).covariance(error, error), estimates.variance)


def test_samples_with_no_common_unit_have_no_covariance():
    first, second = World(periods=2, rate=1, turnover=0).waves(0)
    assert not Overlap.between(first, second).covariance(fitted(first)[1], fitted(second)[1]).any()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(3, 40), st.floats(0, 1))
def test_the_correlation_is_never_beyond_one(seed, per_stratum, rate):
    waves = World(seed, 200, periods=2, per_stratum=per_stratum, rate=rate).waves(seed)
    (one, first), (two, second) = map(fitted, waves)
    covariance = Overlap.between(*waves).covariance(first, second)
    assert (np.abs(covariance) <= np.sqrt(one.variance * two.variance) * (1 + 1e-9) + 1e-12).all()


def test_the_variance_of_a_change_and_the_pooled_correlation_match_repeated_samples():
    world, rng = World(domains=12, per_stratum=120, turnover=0.01), np.random.default_rng(3)
    errors, variances, correlations = [], [], []
    for _ in range(200):
        waves = world.waves(rng)
        estimates, scores = zip(*map(fitted, waves), strict=True)
        errors.append([each.estimate for each in estimates] - world.truth)
        covariance = Overlap.between(*waves[:2]).covariance(*scores[:2])
        variances.append(estimates[0].variance + estimates[1].variance - 2 * covariance)
        if len(correlations) < 40:
            correlations.append(pooled_correlation(waves, np.arange(3), scores, np.ones((3, 12)), 2))
    errors = np.array(errors)
    assert np.mean(variances) == pytest.approx(np.mean((errors[:, 1] - errors[:, 0]) ** 2), rel=0.1)
    true = np.corrcoef(errors.transpose(1, 0, 2).reshape(3, -1))
    np.testing.assert_allclose(np.mean(correlations, axis=0), true[0], atol=0.05)


def test_a_skipped_period_keeps_its_lag():
    waves = World().waves(0)
    scores, scale = [fitted(wave)[1] for wave in waves], np.ones((3, 12))
    full = pooled_correlation(waves, np.arange(3), scores, scale, 2)
    gapped = pooled_correlation(waves[::2], np.array([0, 2]), scores[::2], scale[::2], 2)
    assert_close(gapped, [1, np.nan, full[2]])
    assert_close(smoothed_correlation(gapped), [1, (1 + full[2]) / 2, full[2]])


def test_smoothing_keeps_the_correlations_of_a_steady_rotation():
    correlation = np.maximum(1 - np.arange(20) / 12, 0) * 0.95 ** np.arange(20)
    assert_close(smoothed_correlation(correlation), correlation)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1.5, 1.5) | st.just(np.nan) | st.just(1.0), min_size=1, max_size=40))
def test_smoothed_correlations_are_always_positive_definite(raw):
    smoothed, t = smoothed_correlation(np.array([1.0, *raw])), np.arange(len(raw) + 1)
    assert smoothed[0] == 1
    assert np.linalg.eigvalsh(smoothed[np.abs(t[:, None] - t)]).min() > 1e-6
