"""Slow, dense versions of the household count estimators, straight from their formulas, and data to try them on."""

from functools import cache

import numpy as np
import pandas as pd

import fastsae as fs
from benchmarks.evidence.counts import Experiment

DESIGN = fs.Design(weight="w", stratum="stratum", psu="psu")
experiment = cache(Experiment)


def households(seed=0, groups=3):
    """A sample, a census by PSU and a population. Area a has a complete stratum, d one PSU, and e no sample."""
    rng = np.random.default_rng(seed)
    layout = {1: "aaaaaa", 2: "ababde", 3: "bcdbce", 4: "ccbcbb", 5: "fgffgg"}
    selected = {1: 2, 2: 2, 3: 4, 4: 3, 5: 5}
    census, sample = [], []
    for stratum, areas in layout.items():
        for psu, area in enumerate(areas):
            for part in [area, "g"] if (stratum, psu) == (5, 0) else [area]:
                for group in range(groups):
                    keys = dict(
                        region="east" if stratum < 5 else "west", stratum=stratum, psu=psu, area=part, group=group
                    )
                    census.append(keys | dict(count=rng.integers(20, 90)))
                    for _ in range(rng.integers(1, 6) if psu < selected[stratum] else 0):
                        status = rng.choice(["employed", "unemployed", "inactive"], p=[0.5, 0.2, 0.3])
                        w = rng.uniform(50, 150) / selected[stratum]
                        sample.append(keys | dict(status=status, w=w, psu_w=(5 + psu / 2) / selected[stratum]))
    census, sample = pd.DataFrame(census), pd.DataFrame(sample)
    sample = sample.assign(y=sample.status == "employed", active=sample.status != "inactive")
    population = (census.groupby("area")["count"].sum() * rng.uniform(1, 1.2, 7)).reset_index()
    return sample, census, population


def keyfitz(sample, z):
    totals = pd.Series(np.asarray(z), sample.index).groupby([sample.stratum, sample.psu]).sum()
    return sum(
        len(t) / (len(t) - 1) * ((t - t.mean()) ** 2).sum() if len(t) > 1 else (t.iloc[0] - totals.mean()) ** 2
        for _, t in totals.groupby(level=0)
    )


def area_weights(sample, census, area, estimator, region=False, listed=False):
    """The final weight of every sampled person in one area's estimate, and the sample of the strata that meet it."""
    s, c = ({name: table[name].to_numpy() for name in table} for table in (sample, census))
    inside, mine = c["area"] == area, s["area"] == area
    met = np.unique(c["stratum"][inside & (c["count"] > 0)])
    complete = [h for h in met if not c["count"][(c["stratum"] == h) & ~inside].any()]
    level, pool = ("region", c["region"][inside]) if region else ("stratum", met)
    weights = np.zeros(len(sample))
    for g in np.unique(c["group"]):
        rows, people = inside & (c["group"] == g), s["group"] == g
        known, whole = c["count"][rows].sum(), np.isin(c["stratum"], complete)
        if listed:
            psu_w = dict(zip(zip(s["stratum"], s["psu"], strict=True), s["psu_w"], strict=True))
            expanded = c["count"] * [psu_w.get(key, 0) for key in zip(c["stratum"], c["psu"], strict=True)]
            estimated = expanded[rows & ~whole].sum()
        else:
            estimated = s["w"][mine & people & ~np.isin(s["stratum"], complete)].sum()
        estimated += c["count"][rows & whole].sum()
        share = min(1, estimated / known) if known else 0
        alpha = dict(post_stratified=share > 0, synthetic=0, sample_size_dependent=share, modified_regression=share**2)
        if alpha[estimator]:
            weights += alpha[estimator] * known / estimated * s["w"] * (mine & people)
        wide = c["count"][np.isin(c[level], pool) & (c["group"] == g)].sum()
        weights += (1 - alpha[estimator]) * known / wide * s["w"] * (np.isin(s[level], pool) & people)
    return weights, np.isin(s["stratum"], met), c["count"][inside].sum() / c["count"][np.isin(c["stratum"], met)].sum()


def composite(sample, census, population, estimator, per=None, repair=True, **options):
    """Estimates and variances of the population-adjusted count of y, or of its rate."""
    y, x = sample.y.to_numpy(float), np.ones(len(sample)) if per is None else sample[per].to_numpy(float)
    rows = []
    for area, size in zip(population.area, population["count"], strict=True):
        weights, met, fraction = area_weights(sample, census, area, estimator, **options)
        psus = len(sample[sample.area == area].groupby(["stratum", "psu"]))
        if estimator == "post_stratified" and not psus:
            rows.append((np.nan, np.nan))
            continue
        ratio, times = weights @ y / (weights @ x), size if per is None else 1
        variance = keyfitz(sample, weights * (y - ratio * x) / (weights @ x))
        if psus == 1 and repair and estimator != "synthetic":
            w = sample.w.to_numpy() * met
            variance = keyfitz(sample, w * (y - w @ y / (w @ x) * x) / (w @ x)) / fraction
        rows.append((ratio * times, variance * times**2))
    return np.array(rows).T


def unadjusted(sample, census, area, estimator, **options):
    """The count without a population, and its variance from numerical derivatives by each PSU's weights."""

    def total(changed):
        return area_weights(changed, census, area, estimator, **options)[0] @ sample.y

    z = np.zeros(len(sample))
    for rows in sample.groupby(["stratum", "psu"]).indices.values():
        step = 1e-5 * np.isin(np.arange(len(sample)), rows)
        up, down = (total(sample.assign(w=sample.w * f, psu_w=sample.psu_w * f)) for f in (1 + step, 1 - step))
        z[rows[0]] = (up - down) / 2e-5
    return total(sample), keyfitz(sample, z)


def ipf(start, margins, cycles=300):
    table = np.array(start, float)
    for _ in range(cycles):
        for axes, target in margins.items():
            sums = table.sum(tuple(set(range(table.ndim)) - set(axes)), keepdims=True)
            table *= np.divide(np.reshape(target, sums.shape), sums, out=np.zeros(sums.shape), where=sums > 0)
    return table


def sums(table, *margins):
    return {axes: table.sum(tuple(set(range(table.ndim)) - set(axes))) for axes in margins}


def long(array, *names):
    index = np.indices(np.shape(array)).reshape(len(names), -1)
    return pd.DataFrame(dict(zip(names, index, strict=True)) | dict(count=np.ravel(array)))
