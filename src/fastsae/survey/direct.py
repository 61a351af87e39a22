"""The direct estimator: a domain's own sample, weighted."""

import numpy as np

from fastsae.data.arrays import Codes, Floats, divide, sum_by
from fastsae.data.errors import Naming, notes_where
from fastsae.data.keys import code
from fastsae.data.options import Names, check_choice, names_of
from fastsae.data.results import Made, Result, frame
from fastsae.data.sources import TableLike, open_source
from fastsae.survey.design import Design, Sampling, checked_design
from fastsae.survey.estimates import STATISTICS, DesignEstimates
from fastsae.survey.variance import domain_variance


def direct(
    sample: TableLike,
    variable: str,
    *,
    domain: Names,
    design: Design,
    size: str | None = None,
    statistic: str = "mean",
) -> Result:
    """Estimate each sampled domain from its own units: the total Σ w·E·y, or the mean Σ w·E·y / Σ w·E.

    `size` names the economic weight E, which is otherwise 1. The column `reliable` is false where the variance
    rests on one sampled unit or PSU, or on values that are all the same: pass it to `fs.grade`.

    >>> import pandas as pd, fastsae as fs
    >>> sample = pd.DataFrame({"area": list("aabb"), "y": [1, 3, 5, 9], "w": [10, 10, 10, 30]})
    >>> fs.direct(sample, "y", domain="area", design=fs.Design(weight="w")).estimates.estimate.tolist()
    [2.0, 8.0]
    """
    check_choice("statistic", statistic, STATISTICS)
    names = names_of(domain, "domain")
    table = open_source(sample, "the sample").load([variable, *names, size, *checked_design(design).columns])
    y = table.numbers(variable)
    sizes = np.ones(len(table)) if size is None else table.numbers(size, sign="not negative")
    codes, keys = code(table, names)
    found = direct_arrays(y, sizes, codes, len(keys), design.read(table, kept=False), statistic)
    text = "No estimate for domain {}: its sampled units all have a weight or a size of zero."
    Naming(table.name, domain=keys.label).warn(notes_where(found.made == Made.NONE, "domain", text))
    return Result(f"Direct {statistic} of {variable}", names, frame(keys.data, found.columns()))


def direct_arrays(
    y: Floats, size: Floats, domain: Codes, domains: int, sampling: Sampling, statistic: str
) -> DesignEstimates:
    weight = sampling.weight * size
    counted = np.where(weight > 0, domain, -1)
    n = np.bincount(counted + 1, minlength=domains + 1)[1:]
    estimate = sum_by(domain, weight * y, domains)
    if statistic == "mean":
        weights = sum_by(domain, weight, domains)
        estimate = divide(estimate, weights)
        own = weight * (y - estimate[domain]) * divide(np.ones(domains), weights, 0.0)[domain]
    else:
        own = weight * y
    variance, psus = domain_variance(sampling, counted, domains, own)
    variance[variance <= (1e-14 * estimate) ** 2] = 0.0  # only rounding error is left
    # Sampled values that happen to be all the same show no variance. A total of known strata truly has none.
    by_chance = (variance == 0) & ((estimate == 0) | (statistic == "mean"))
    if by_chance.any():
        by_chance &= sum_by(domain, weight * sampling.factor[sampling.stratum], domains) > 0
    census = not sampling.factor.any()
    made = np.where(n == 0, Made.NONE, Made.CENSUS if census else Made.DIRECT)
    estimate[n == 0] = variance[n == 0] = np.nan
    return DesignEstimates(estimate, variance, n, made, (psus >= (1 if census else 2)) & ~by_chance)
