"""The chain of the manufacturing paper in plain pandas, step by step, for a sample in which all responded."""

import numpy as np
import pandas as pd
from scipy import optimize, special

CELL, DOMAIN = ["industry", "province"], ["industry", "metro"]
CRITICAL = special.chdtri(1, 0.01)


def design_variance(sample, z):
    strata = z.groupby(sample.stratum)
    n, size = strata.size(), sample.groupby("stratum").stratum_size.first()
    return ((1 - n / size) * n * strata.var().fillna(0)).sum()


def weighted(sample, register, carry):
    """The sample with its calibration `group`, its g-weight and the group's Σw·x."""
    host = register.portion
    if carry:
        has_some = (register.portion == "take_some").groupby([register[name] for name in CELL]).transform("any")
        host = host.mask(host == "take_none", np.where(has_some, "take_some", "take_all"))
    totals = register.assign(portion=host).groupby([*CELL, "portion"]).tax_sales.sum().rename("total")
    sample = sample.join(totals, on=[*CELL, "portion"]).assign(group=sample.groupby([*CELL, "portion"]).ngroup())
    expanded = (sample.weight * sample.tax_sales).groupby(sample.group).transform("sum")
    return sample.assign(g=sample.total / expanded, expanded=expanded)


def group_ratio(sample, inside):
    return (sample.weight * sample.sales * inside).groupby(sample.group).transform("sum") / sample.expanded


def calibrated(sample, inside):
    weight = sample.g * sample.weight
    z = weight * (inside * sample.sales - group_ratio(sample, inside) * sample.tax_sales)
    return (weight * sample.sales)[inside].sum(), design_variance(sample, z)


def domain_ratio(sample, inside, total):
    weight = sample.g * sample.weight * inside
    weight *= total / (weight * sample.tax_sales).sum()
    residual = sample.sales - group_ratio(sample, 1) * sample.tax_sales
    return (weight * sample.sales).sum(), design_variance(sample, weight * residual)


def parents(sample, register):
    rows = {}
    for key, cell in weighted(sample, register, carry=True).groupby(CELL):
        rows[key] = *calibrated(cell, cell.sales.notna()), cell.sales[cell.portion == "take_all"].sum()
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), ["estimate", "variance", "take_all"])


def smooth(some, used):
    x, y = np.column_stack([np.ones(len(some)), np.log(some.z), np.log(some.units)]), np.log(some.v.where(used))
    kept = used.copy()
    while True:
        fitted = x @ np.linalg.lstsq(x[kept], y[kept])[0]
        squares = ((y - fitted) ** 2)[kept]
        if squares.max() / (squares.sum() / (kept.sum() - 3)) <= CRITICAL:
            return some.v.where(used & ~kept, np.exp(fitted) * some.v[kept].sum() / np.exp(fitted[kept]).sum())
        kept[squares.idxmax()] = False


def fay_herriot(y, psi, z, b):
    """Adjusted REML without an intercept, dropping the worst outlier until there is none."""

    def at(a):
        v = b**2 * a + psi
        q = 1 / (z**2 / v)[kept].sum()
        return v, q, q * (z * y / v)[kept].sum()

    def score(log_a):
        v, q, beta = at(np.exp(log_a))
        return (b**2 / v**2 * ((y - beta * z) ** 2 - v + q * z**2))[kept].sum() / 2 + np.exp(-log_a)

    kept = y.notna()
    while True:
        a = np.exp(optimize.brentq(score, -40, 60, xtol=1e-13))
        v, q, beta = at(a)
        squares = ((y - beta * z) ** 2 / v)[kept]
        if squares.max() <= CRITICAL:
            break
        kept[squares.idxmax()] = False
    gamma, s = b**2 * a / v, (b**4 / v**2)[kept].sum()
    least = gamma * psi + (1 - gamma) ** 2 * z**2 * q
    mse = np.maximum(least, least + (1 - gamma) ** 2 * (4 * b**4 / (v * s) - 2 * b**2 / (a * s)))
    estimate = (gamma * y + (1 - gamma) * beta * z).where(kept, y).fillna(beta * z)
    mse = mse.where(kept, psi).where(y.notna(), b**2 * a + z**2 * q)
    return estimate, mse, y.notna() & ~kept, beta, q + a * (b**2)[kept].sum() / (z**2)[kept].sum()


def factors(adjustable, places, limits):
    """One industry's caps. The paper's inequalities are nested, so they can be met from the inside out."""
    factor = pd.Series(1.0, adjustable.index)
    for parent, limit in limits.items():
        own = places == frozenset([parent])
        if adjustable[own].sum() > limit:
            factor[own] = limit / adjustable[own].sum()
    for pair in {place for place in places if len(place) > 1}:
        within, limit = places.map(pair.issuperset), limits[list(pair)].sum()

        def excess(level, within=within, limit=limit):
            return (adjustable * np.minimum(factor, level))[within].sum() - limit

        if excess(1) > 0:
            factor[within] = np.minimum(factor, optimize.brentq(excess, 0, 1, xtol=1e-15))
    return factor


def chain(sample, register, direct, scale):
    """The parents, the take-some subdomains, the domains, and the slope."""
    sample = sample.merge(register.drop(columns="stratum"), on="business")
    found = parents(sample, register)
    some = register[register.portion == "take_some"].groupby(DOMAIN).tax_sales.agg(units="size", auxiliary="sum")
    drawn = weighted(sample, register, carry=False).query("portion == 'take_some'")
    records = {}
    for (industry, metro), own in drawn.groupby(DOMAIN):
        rows = drawn[drawn.group.isin(own.group)]
        inside, total = rows.metro == metro, some.auxiliary[industry, metro]
        pair = calibrated(rows, inside) if direct == "calibrated" else domain_ratio(rows, inside, total)
        records[industry, metro] = *pair, len(own), own.sales.sum()
    keys = pd.MultiIndex.from_tuples(records, names=DOMAIN)
    some = some.join(pd.DataFrame(records.values(), keys, ["direct", "direct_variance", "n", "observed"]))
    some = some.assign(z=some.auxiliary / some.units, v=some.direct_variance / some.units**2)
    used = (some.direct_variance > (1e-7 * some.direct) ** 2) & (some.n > (direct == "domain_ratio"))
    psi = smooth(some, used).where(some.n > 0)
    b = some.z if scale == "auxiliary" else some.z**0
    estimate, mse, some["outlier"], beta, ratio_mse = fay_herriot(some.direct / some.units, psi, some.z, b)
    some = some.assign(smoothed_variance=psi * some.units**2, estimate=estimate * some.units, mse=mse * some.units**2)

    whole, none = some.n == some.units, register[register.portion == "take_none"].groupby(DOMAIN).tax_sales.sum()
    parts = dict(
        take_all=sample[sample.portion == "take_all"].groupby(DOMAIN).sales.sum(),
        take_some=some.estimate.mask(whole, some.observed),
        take_none=beta * none,
        mse=some.mse.mask(whole, 0).add(ratio_mse * none**2, fill_value=0),
    )
    domains = pd.DataFrame(parts).sort_index().fillna(0)
    adjustable, limits = domains.take_some + domains.take_none, found.estimate - found.take_all
    places = register[register.portion != "take_all"].groupby(DOMAIN).province.agg(frozenset)
    each = {
        key: factors(adjustable[key][places[key].index], places[key], limits[key]) for key in places.index.unique(0)
    }
    domains["factor"] = pd.concat(each).reindex(domains.index).fillna(1)
    domains["mse"] += (adjustable * (1 - domains.factor)) ** 2
    domains[["take_some", "take_none"]] *= domains[["factor"]].to_numpy()
    return found, some, domains.assign(estimate=domains.take_all + adjustable * domains.factor), beta
