"""The error of a change between two periods that were each estimated on their own."""

from typing import Any

import numpy as np

from fastsae.data.arrays import Floats, divide, mean_by, sum_by
from fastsae.survey.overlap import MAX_CORRELATION, Linearised, Overlap, change_variance, pooled_correlation
from fastsae.workflows.means.conditional import conditional_overlap
from fastsae.workflows.means.job import DESIGN_BASED, UNIT_LEVEL, Model
from fastsae.workflows.means.models import Means
from fastsae.workflows.means.panel_series import Surveys, adjustment_error
from fastsae.workflows.means.survey import Survey

_LEAST_DOMAINS = 5


def change_errors(data: Surveys, means: list[Means], model: Model) -> Floats:
    """The variance or MSE of each change (periods − 1, domains)."""
    errors = np.empty((len(means) - 1, len(means[0].estimate)))
    for t in range(len(errors)):
        pair = slice(t, t + 2)
        if model.name in DESIGN_BASED:
            scores = [linearised(survey, model.name) for survey in data.surveys[pair]]
            before, after = (survey.greg(model.name).estimates.variance for survey in data.surveys[pair])
            covariance = Overlap.between(*data.waves[pair]).covariance(*scores)
            errors[t] = change_variance(before, after, covariance) + adjustment_error(means[pair])[0]
        else:
            before, after = (each.error for each in means[pair])
            correlation = _error_correlation(data, pair, means[pair], model)
            errors[t] = change_variance(before, after, correlation * np.sqrt(before * after))
    return errors


def linearised(survey: Survey, estimator: str) -> Linearised:
    return Linearised.of_mean(survey.greg(estimator), survey.units, survey.cells)


def _error_correlation(data: Surveys, pair: slice, means: list[Means], model: Model) -> Floats:
    """An EBLUP's error is γ·e − (1 − γ)·v, and the sampling error e makes up the share γ of its MSE.

    Two periods' errors so have the correlation r·√(γγ′) + ρ·√((1 − γ)(1 − γ′)). r is the sampling errors', from the
    common units. ρ is the domain effects', and is found from the predicted effects, whose correlation is
    r·√((1 − γ)(1 − γ′)) + ρ·√(γγ′). That is lowered by its standard error, so that few domains claim little.
    """
    columns = [each.columns() for each in means]
    gamma = np.clip(np.nan_to_num([each["shrinkage"] for each in columns]), 0, 1)
    error = np.array([each.error for each in means])
    sampled, modelled = np.sqrt(gamma.prod(axis=0)), np.sqrt((1 - gamma).prod(axis=0))
    if model.name in UNIT_LEVEL:
        r = _unit_correlation(data, pair, weighted=model.name != "eblup")
    elif model.direct == "conditional":
        r = _conditional_correlation(data, pair)
    else:
        scores = [linearised(survey, model.direct) for survey in data.surveys[pair]]
        r = pooled_correlation(data.waves[pair], np.arange(2), scores, np.sqrt(divide(error, gamma)), 1)[1]
    r = np.clip(np.nan_to_num(r), 0, MAX_CORRELATION)

    effect = np.array([each.estimate - given["synthetic"] for each, given in zip(means, columns, strict=True)])
    effect -= [0 * each.estimate if each.adjustment is None else each.adjustment for each in means]
    effect = divide(effect, np.sqrt(divide(gamma * error, 1 - gamma)))
    used = np.isfinite(effect).all(axis=0) & effect.all(axis=0)
    if used.sum() < _LEAST_DOMAINS:
        return np.asarray(r * sampled)
    products = effect[:, used] @ effect[:, used].T
    seen = min(products[0, 1] / np.sqrt(products[0, 0] * products[1, 1]), 1)
    seen -= (1 - seen**2) / np.sqrt(used.sum() - 3)
    rho = np.clip((seen - (r * modelled)[used].mean()) / sampled[used].mean(), 0, MAX_CORRELATION)
    return np.asarray(r * sampled + rho * modelled)


def _conditional_correlation(data: Surveys, pair: slice) -> Floats:
    """By domain, from those of its cells."""
    surveys = data.surveys[pair]
    cosine, lasting = conditional_overlap([each.conditional for each in surveys], data.links[pair], np.arange(2))
    old, new = (np.nan_to_num(each.share) * np.sqrt(each.conditional.variance) for each in surveys)
    total = surveys[0].cells.by_domain
    return divide(total(lasting[1] * cosine[:, 0, 1] * old * new), np.sqrt(total(old**2) * total(new**2)), 0.0)


def _unit_correlation(data: Surveys, pair: slice, weighted: bool) -> Floats:
    """By domain, the correlation of two periods' mean unit errors, when each unit's has variance σ²/E.

    The means are weighted by E, or by w·E. A unit's two errors have the correlation of the common units' residuals.
    """
    found: list[tuple[Any, ...]] = []
    for survey in data.surveys[pair]:
        units, cells, regression = survey.units, survey.cells, survey.greg().regression
        fit, domain = regression.fit[cells.group[units.cell]], cells.domain[units.cell]
        residual = units.y - regression.predict(regression.centred(units.x, fit), fit)
        mean = mean_by(units.cell, residual, units.size, len(cells))
        part = np.sqrt(units.size) * (survey.sampling.weight if weighted else 1.0)
        part = divide(part, np.sqrt(sum_by(domain, part**2, cells.domains))[domain], 0.0)
        found.append((domain, part, np.sqrt(units.size) * (residual - mean[units.cell])))
    first, second = data.links[pair]
    _, *common = np.intersect1d(first.unit, second.unit, assume_unique=True, return_indices=True)
    (domain, part, old), (later, later_part, new) = (
        [values[rows] for values in each] for each, rows in zip(found, common, strict=True)
    )
    shared = sum_by(domain, part * later_part * (domain == later), cells.domains)
    return divide(shared * (old @ new), np.sqrt(np.array([(old @ old) * (new @ new)])), 0.0)
