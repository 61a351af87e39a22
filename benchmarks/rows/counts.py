"""Household counts: iterative proportional fitting, and the composite estimator with its Keyfitz variances."""

import numpy as np
import pandas as pd

import fastsae as fs
from benchmarks import workloads
from benchmarks.row import Peer, Row


def households(areas=5000, seed=0):
    """A sample of 200 people an area, a census and a population. Each stratum meets three areas, and has ten PSUs."""
    rng = np.random.default_rng(seed)
    stratum, part, group = np.indices((areas, 3, 6)).reshape(3, -1)
    census = pd.DataFrame(
        dict(stratum=stratum, area=(stratum + part) % areas, group=group, count=rng.integers(300, 800, len(group)))
    )
    population = (census.groupby("area")["count"].sum() * rng.lognormal(0.03, 0.03, areas)).reset_index()
    psu = np.arange(10 * areas).repeat(20)
    area = (psu // 10 + rng.integers(3, size=10 * areas)[psu]) % areas
    sample = pd.DataFrame(
        dict(
            stratum=psu // 10,
            psu=psu % 10,
            area=area,
            group=rng.integers(6, size=len(psu)),
            employed=(rng.random(len(psu)) < rng.uniform(0.5, 0.7, areas)[area]).astype(float),
            weight=rng.uniform(40, 60, len(psu)),
        )
    )
    return sample, census, population


def _ipf(scale):
    start, margins = workloads.counts(5000 * scale)
    return lambda: fs.ipf(start, margins)


def _agree(ours, theirs):
    assert ours.converged
    np.testing.assert_allclose(ours.table, theirs, rtol=1e-7)


def _numpy():
    start, margins = workloads.counts()
    return Peer(lambda: workloads.numpy_ipf(start, margins), _agree)


def _composite(scale):
    sample, census, population = households(5000 * scale)
    design = fs.Design(weight="weight", stratum="stratum", psu="psu")
    keys = dict(domain="area", group="group", design=design, population=population)
    return lambda: fs.composite(sample, census, "employed", **keys)


ROWS = [
    Row("ipf", "`ipf`, 5,000 areas × 3 statuses × 12 groups", _ipf, "NumPy", _numpy, target=4, quick=True),
    Row("composite", "`composite` with variances, 5,000 areas and a million sampled people", _composite),
]
