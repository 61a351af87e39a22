"""A synthetic payroll survey: average weekly earnings by industry and province, with monthly tax data."""

from pathlib import Path

import numpy as np
import pandas as pd

from fastsae.datasets.labels import PROVINCES, SECTORS

_SIZE_CLASSES = {"small": 0, "medium": 10, "large": 50, "take-all": 1000}  # the least employees of each

_JOB = """\
# Average weekly earnings by industry and province, from a synthetic payroll survey.
workflow = "means"
title = "Average weekly earnings by industry and province"

[register]
data = "register.parquet"
id = "establishment"

[sample]
data = "sample.csv"
weight = "weight"
stratum = ["sector", "size_class"]
stratum_size = "stratum_size"

[estimate]
variable = "weekly_earnings"
covariates = ["monthly_earnings"]
size = "employees"
domain = ["industry", "province"]
model_group = "sector"

[model]
name = "fay_herriot"

[publication]
decimals = 2
"""


def population(units: int = 1_000_000, seed: int = 1) -> pd.DataFrame:
    """Skewed establishments. Within a sector, weekly and monthly earnings are correlated from 0.2 to 0.8."""
    rng = np.random.default_rng(seed)
    industries = [industry for members in SECTORS.values() for industry in members]
    sector_of = np.repeat(np.arange(len(SECTORS)), [len(members) for members in SECTORS.values()])
    share = np.outer(rng.lognormal(0, 0.7, len(industries)), list(PROVINCES.values()))
    share *= rng.lognormal(0, 0.4, share.shape)
    domain = rng.choice(share.size, units, p=(share / share.sum()).ravel())
    industry, province = np.divmod(domain, len(PROVINCES))
    sector = sector_of[industry]
    employees = np.ceil(rng.lognormal(rng.normal(1.3, 0.25, len(SECTORS))[sector], 1.5))

    level = rng.uniform(650, 1500, len(SECTORS))[sector]
    monthly = 4.35 * level * rng.lognormal(0, 0.1, share.size)[domain] * rng.lognormal(0, 0.25, units)
    effect = rng.normal(0, 0.06, share.size)[domain]
    noise = rng.normal(0, 0.3, units) / np.sqrt(employees)
    # The slope gives each sector its correlation: the noise has a spread of about 0.2, and monthly earnings of 0.27.
    correlation = rng.permutation(np.linspace(0.24, 0.77, len(SECTORS)))
    slope = (0.2 / 0.27 * correlation / np.sqrt(1 - correlation**2))[sector]
    weekly = level * np.maximum(1 + slope * (monthly / (4.35 * level) - 1) + effect + noise, 0.1)

    size_class = np.searchsorted(list(_SIZE_CLASSES.values()), employees, side="right") - 1
    return pd.DataFrame(
        {
            "establishment": np.arange(10_000_001, 10_000_001 + units),
            "sector": pd.Categorical.from_codes(sector, pd.Index(list(SECTORS))),
            "industry": pd.Categorical.from_codes(industry, pd.Index(industries)),
            "province": pd.Categorical.from_codes(province, pd.Index(list(PROVINCES))),
            "size_class": pd.Categorical.from_codes(size_class, pd.Index(list(_SIZE_CLASSES))),
            "employees": employees.astype(np.int64),
            "monthly_earnings": monthly.round(2),
            "weekly_earnings": weekly.round(2),
        }
    )


def sample(units: pd.DataFrame, size: int = 15_000, seed: int = 1) -> pd.DataFrame:
    """A sample stratified by sector and size class. The largest establishments are all taken."""
    stratum = units.groupby(["sector", "size_class"], observed=True).ngroup().to_numpy()
    count = np.bincount(stratum)
    whole = np.bincount(stratum, units["size_class"] == "take-all") > 0
    # Allocation by the square root of employment is a compromise between national and sector figures.
    claim = np.where(whole, 0, np.sqrt(np.bincount(stratum, units["employees"])))
    taken = np.where(whole, count, np.minimum(count, 2))
    while (left := size - taken.sum()) > 0 and (claim := claim * (taken < count)).any():
        extra = np.diff(np.round(np.cumsum(claim) / claim.sum() * left), prepend=0).astype(np.intp)
        taken = np.minimum(taken + extra, count)
    order = np.random.default_rng(seed).permutation(len(units))
    rank = pd.Series(stratum[order]).groupby(stratum[order]).cumcount().to_numpy()
    rows = np.sort(order[rank < taken[stratum[order]]])
    chosen = units.iloc[rows].reset_index(drop=True)
    return chosen.assign(stratum_size=count[stratum[rows]], weight=(count / taken)[stratum[rows]])


def write_demo(folder: Path) -> Path:
    units = population()
    units.drop(columns="weekly_earnings").to_parquet(folder / "register.parquet", index=False)
    sample(units).to_csv(folder / "sample.csv", index=False)
    (folder / "job.toml").write_text(_JOB, encoding="utf-8")
    return folder / "job.toml"
