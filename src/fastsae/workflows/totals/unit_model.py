"""The MSE of a domain's total, whatever steps made it, from a model of single businesses.

A business has y = x·(ρ + u) + ε, with a ratio ρ for each portion, an effect u for each subdomain, and
Var ε = a + b·x + c·x². Nothing is trimmed from this model's fit. Let T̃ be its best predictor of the total T and V
the variance of T̃ − T. That error is uncorrelated with all that the sample shows, so any estimate T̂ has

    E (T̂ − T)² = V + E (T̂ − T̃)².

The second term carries what the smoothing, the outlier tests and the imputation did to this domain in this sample.
"""

import numpy as np

from fastsae.data.arrays import Floats, divide
from fastsae.data.errors import Fault
from fastsae.models.fay_herriot_fit import Areas, fit_fay_herriot, least_domains
from fastsae.survey.ratio_fit import TAKE_ALL, TAKE_NONE, TAKE_SOME, Imputed
from fastsae.survey.ratio_noise import fit_noise, powers_of
from fastsae.workflows.totals.layout import Businesses, Layout
from fastsae.workflows.totals.take_some import METHOD


def unit_model_mse(layout: Layout, sample: Businesses, imputed: Imputed, parts: Floats) -> Floats:
    """`parts` holds the estimates by portion and domain."""
    cell, x, responded = sample.cell, sample.x, imputed.responded
    noise = fit_noise(sample.y[responded], x[responded], cell[responded], len(layout.group))
    y, weight, powers = imputed.y * responded, sample.sampling.weight * responded, powers_of(x)
    observed, *weighted = layout.by_subdomain(
        cell, np.array([y, weight * y, weight * x, weight**2 * noise.of_units(x)])
    )
    ratio, ratio_mse, step = _ratios(*weighted)

    # The count, Σx and Σx² of the businesses whose values are not known: unsampled, or sampled and imputed.
    sampled, absent = layout.by_subdomain(cell, np.array([powers, powers * ~responded]))
    unknown = layout.sums.copy()
    unknown[:, :TAKE_NONE] = np.maximum(unknown[:, :TAKE_NONE] - sampled, 0) * (unknown[0, :TAKE_NONE] > sampled[0])
    unknown[:, :TAKE_NONE] += absent

    # Take-none businesses share the effect of the take-some ones, and their own ratio is never seen. It is taken to
    # be as far from the take-some ratio as that is from the take-all one.
    exposed = np.array([unknown[1, TAKE_ALL], unknown[1, TAKE_SOME] + unknown[1, TAKE_NONE]])
    variance = (exposed**2 * ratio_mse).sum(axis=0) + noise.of_sums(unknown).sum(axis=0)
    variance += (unknown[1, TAKE_NONE] * step) ** 2
    gap = (parts[:TAKE_NONE] - observed - exposed * ratio).sum(axis=0) + parts[TAKE_NONE]
    return np.asarray(variance + gap**2)


def _ratios(y: Floats, x: Floats, noise: Floats) -> tuple[Floats, Floats, float]:
    """The predicted ratio of each subdomain and its MSE, and the difference between the two portions' ratios."""
    ratio = divide(y, x)
    psi = np.maximum(divide(noise, x**2), (1e-9 * np.nanmean(ratio)) ** 2)
    seen = (x > 0).sum(axis=1)
    terms = np.array([np.ones(x.size), np.arange(x.size) < x.shape[1]])
    if not seen.all() or seen.sum() < least_domains(len(terms), METHOD):
        terms = terms[:1]
    if seen.sum() < least_domains(1, METHOD):
        raise Fault(f"only {seen.sum()} subdomains of the areas have a respondent: too few for a model. Add areas.")
    fit = fit_fay_herriot(Areas(ratio.ravel(), psi.ravel(), terms, np.zeros(x.size, np.intp)), METHOD)
    return fit.estimate.reshape(x.shape), fit.mse.reshape(x.shape), float(fit.parameters.beta[0, 1:].sum())
