"""The design variance of linearised estimators, for all domains at once."""

from dataclasses import dataclass

import numpy as np

from fastsae._core import variance as kernel
from fastsae.data.arrays import Codes, Floats, allocated, sum_by
from fastsae.survey.design import Sampling


@dataclass(frozen=True, eq=False)
class Shared:
    """The part of a linearised variable that reaches a domain through estimated coefficients.

    Unit k belongs to the fits `unit_fit[:, k]`, one a layer, with the vectors `unit_values[:, :, k]`. Cell c, of
    `cell_domain[c]` (sorted), adds `slope[c]` times that vector for each unit of the fit `cell_fit[c]`.
    """

    fits: int
    unit_fit: Codes
    unit_values: Floats
    cell_domain: Codes
    cell_fit: Codes
    slope: Floats


_NO_CELLS = np.empty(0, np.intp)
_NOTHING = Shared(0, np.empty((0, 0), np.intp), np.empty((0, 0, 0)), _NO_CELLS, _NO_CELLS, np.empty((0, 0)))


def domain_variance(
    sampling: Sampling, domain: Codes | None, domains: int, own: Floats, shared: Shared = _NOTHING
) -> tuple[Floats, Codes]:
    """The variance of Σ z_k for each domain, and the number of PSUs in which it has units.

    z_k, which includes the survey weight, is `own[k]` for the domain's own units, plus the `shared` part. A unit
    of domain -1 is in none, as all are without `domain`. The variance is Σ_h (1 − n_h/N_h)·n_h/(n_h − 1)·Σ_j (t_hj −
    t̄_h)² over PSU totals t, at a cost of O(units + domains).
    """
    variance, psus = np.zeros(domains), np.zeros(domains, np.intp)
    layout = sampling.order, sampling.psu_starts, sampling.stratum_starts, sampling.factor
    by_unit = shared.unit_fit, shared.unit_values, shared.fits
    by_cell = shared.cell_domain, shared.cell_fit, shared.slope
    allocated(kernel.domain_variances(*layout, domain, own, *by_unit, *by_cell, variance, psus))
    if sampling.lonely.any():
        # The kernel added c·t² for a lonely PSU. This completes c·(t − mean)², with the mean over all PSUs.
        factor = sampling.factor * sampling.lonely
        mean = _totals(domain, domains, own, shared, np.ones(len(own))) / (len(sampling.psu_starts) - 1)
        variance += mean * (factor.sum() * mean - 2 * _totals(domain, domains, own, shared, factor[sampling.stratum]))
    variance[variance < 0] = 0.0  # rounding error
    return variance, psus


def _totals(domain: Codes | None, domains: int, own: Floats, shared: Shared, times: Floats) -> Floats:
    """Σ times_k·z_k for each domain."""
    total = np.zeros(domains) if domain is None else sum_by(domain + 1, own * times, domains + 1)[1:]
    for fit, values in zip(shared.unit_fit, shared.unit_values, strict=True):
        by_fit = sum_by(fit, values * times, shared.fits).T
        total += sum_by(shared.cell_domain, (shared.slope * by_fit[shared.cell_fit]).sum(axis=1), domains)
    return total
