"""The degrees of freedom of a variance that rests on few PSUs, and the Student intervals that go with them.

Satterthwaite's rule is (Σ v_h)² / Σ v_h²/(n_h − 1) over the strata. Estimated variances v_h would be far too noisy
with two PSUs a stratum, so each is taken as proportional to Σ w² over the domain's units there, whatever y is.
"""

from dataclasses import replace

import numpy as np

from fastsae.data.arrays import Codes, Floats, divide, sum_by
from fastsae.data.columns import Column
from fastsae.survey.design import Sampling
from fastsae.survey.estimates import DesignEstimates
from fastsae.survey.variance import domain_variance


def freedom_sums(sampling: Sampling, domain: Codes, domains: int, squares: Floats) -> Floats:
    """Σ v_h and Σ v_h²/(n_h − 1), as (domains, 2), from w². They add over domains that share no stratum."""
    n = np.diff(sampling.stratum_starts)
    # With each stratum as one PSU that is not centred, the variance is Σ factor·total².
    merged = replace(
        sampling,
        psu_starts=sampling.psu_starts[sampling.stratum_starts],
        stratum_starts=np.arange(len(n) + 1),
        factor=1 / np.maximum(n - 1, 1),
        lonely=np.zeros(len(n), np.bool_),
    )
    return np.column_stack([sum_by(domain, squares, domains), domain_variance(merged, domain, domains, squares)[0]])


def degrees_of_freedom(sums: Floats) -> Floats:
    """From `freedom_sums`. NaN where there is no sample."""
    return divide(sums[:, 0] ** 2, sums[:, 1])


def half_width(variance: Floats, freedom: Floats) -> Floats:
    """Of Student's 95% interval."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(freedom, 0.975) * np.sqrt(variance))


def student_columns(found: DesignEstimates, freedom: Floats) -> dict[str, Column]:
    """The columns of `found`, with Student's limits in place of the normal ones."""
    half = half_width(found.variance, freedom)
    limits = {"lower": found.estimate - half, "upper": found.estimate + half, "degrees_of_freedom": freedom}
    return found.columns() | limits
