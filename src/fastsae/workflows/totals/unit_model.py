"""The MSE of a domain's total, whatever steps made it, from a model of single businesses.

A business has y = x·(ρ + u) + ε, with a ratio ρ for each portion, an effect u for each subdomain, and a variance of
ε that depends on x. Nothing is trimmed from this model's fit. Let T̃ be its best predictor of the total T and V the
variance of T̃ − T. That error is uncorrelated with all that the sample shows, so any estimate T̂ has

    E (T̂ − T)² = V + E (T̂ − T̃)².

The second term carries what the smoothing, the outlier tests and the imputation did to this domain in this sample.
"""

import numpy as np

from fastsae.data.arrays import Floats, divide, sum_by
from fastsae.data.errors import Fault
from fastsae.models.fay_herriot_fit import Areas, fit_fay_herriot, least_domains
from fastsae.survey.ratio_fit import TAKE_ALL, TAKE_NONE, TAKE_SOME, Imputed
from fastsae.survey.ratio_noise import count_of, fit_noise, powers_of
from fastsae.workflows.totals.layout import Businesses, Layout
from fastsae.workflows.totals.take_some import METHOD


def unit_model_mse(layout: Layout, sample: Businesses, imputed: Imputed, parts: Floats) -> Floats:
    """`parts` holds the estimates by portion and domain."""
    cell, x, responded = sample.cell, sample.x, imputed.responded
    y, weight, powers = imputed.y * responded, sample.sampling.weight * responded, powers_of(x)
    noise = fit_noise(y[responded], x[responded], weight[responded], cell[responded], len(layout.group))
    unit_variance = noise.variance(powers)
    observed, *weighted = layout.by_subdomain(cell, np.array([y, weight * y, weight * x, weight**2 * unit_variance]))
    ratio, ratio_mse, step = _ratios(*weighted)

    # The sums of the powers of x over the businesses whose values are not known: unsampled, or imputed.
    sampled, absent = layout.by_subdomain(cell, np.array([powers, powers * ~responded]))
    unknown = layout.sums.copy()
    unsampled = np.maximum(unknown[:, :TAKE_NONE] - sampled, 0) * (layout.count[:TAKE_NONE] > count_of(sampled))
    unknown[:, :TAKE_NONE] = unsampled + absent

    # Take-none businesses share the effect of their domain's take-some ones.
    exposed = np.array([unknown[1, TAKE_ALL], unknown[1, TAKE_SOME] + unknown[1, TAKE_NONE]])
    variance = (exposed**2 * ratio_mse).sum(axis=0) + noise.variance(unknown).sum(axis=0)
    # Their own ratio is never seen. Two things hint at how far it lies from the take-some ratio: the step from
    # there to the take-all ratio, and an intercept, which counts for more the smaller the business.
    count, total = layout.sums[:2]
    surplus = count[TAKE_NONE] - total[TAKE_NONE] * count[TAKE_SOME].sum() / total[TAKE_SOME].sum()
    drawn = (layout.portion[cell] == TAKE_SOME) & (x > 0)
    squared_intercept = _squared_intercept(imputed, weight * drawn, unit_variance)
    variance += np.maximum((step * total[TAKE_NONE]) ** 2, squared_intercept * surplus**2)

    gap = (parts[:TAKE_NONE] - observed - exposed * ratio).sum(axis=0) + parts[TAKE_NONE]
    return np.asarray(variance + gap**2)


def _ratios(y: Floats, x: Floats, noise: Floats) -> tuple[Floats, Floats, float]:
    """The predicted ratio of each subdomain and its MSE, and the difference between the two portions' ratios."""
    ratio, seen = divide(y, x), (x > 0).sum(axis=1)
    if seen.sum() < least_domains(1, METHOD):
        raise Fault(f"only {seen.sum()} subdomains of the areas have a respondent: too few for a model. Add areas.")
    # An area with no variance at all would stay out of the fit.
    psi = np.maximum(divide(noise, x**2), (1e-9 * (np.nanmean(ratio) or 1)) ** 2)
    terms = np.array([np.ones(x.size), np.arange(x.size) < x.shape[1]])
    if not seen.all() or seen.sum() < least_domains(len(terms), METHOD):
        terms = terms[:1]
    fit = fit_fay_herriot(Areas(ratio.ravel(), psi.ravel(), terms, np.zeros(x.size, np.intp)), METHOD)
    return fit.estimate.reshape(x.shape), fit.mse.reshape(x.shape), float(fit.parameters.beta[0, 1:].sum())


def _squared_intercept(imputed: Imputed, weight: Floats, variance: Floats) -> float:
    """α² in y = α + B·x, with a slope for each calibration group: the squared estimate less its variance, or zero."""
    x, precision = imputed.x, divide(weight, variance, 0.0)
    first, second = sum_by(imputed.group, precision * np.array([x, x * x]), len(imputed.n))
    rest = 1 - x * divide(first, second, 0.0)[imputed.group]  # what the slopes leave of the constant
    information = np.sum(precision * rest**2)
    if information <= 1e-9 * precision.sum():
        return 0.0
    influence = precision * rest / information
    return max(float(np.sum(influence * imputed.y) ** 2 - np.sum(influence**2 * variance)), 0.0)
