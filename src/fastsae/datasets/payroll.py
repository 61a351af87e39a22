"""A synthetic payroll survey: average weekly earnings by industry and province, with monthly tax data."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastsae.data.arrays import Codes, Floats
from fastsae.datasets.labels import PROVINCES, SECTORS
from fastsae.survey.rotation import Rotation

_SIZE_CLASSES = {"small": 0, "medium": 10, "large": 50, "take-all": 1000}  # the least employees of each
_VARYING = ("employees", "monthly_earnings", "weekly_earnings")
_TURNOVER = 0.01

_JOB = """\
# Average weekly earnings by industry and province, from a synthetic monthly payroll survey.
workflow = "means"
title = "Average weekly earnings by industry and province"

[register]
data = "register-*.parquet"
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
time = "month"

[model]
name = "rao_yu"
direct = "conditional"  # many domains have only a few units, with very unequal weights

[publication]
decimals = 2

[study]  # for `fastsae study job.toml`, on a population imputed from the registers and the sample
estimators = ["greg", "fay_herriot", "you_rao", "regression_composite", "rao_yu"]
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


@dataclass(frozen=True, eq=False)
class History:
    """A population over some months. `units` lists all that ever live, each from month `birth` until just before
    `death`. The other arrays are (months, units), whether a unit is alive or not.
    """

    units: pd.DataFrame
    months: list[str]
    birth: Codes
    death: Codes
    employees: NDArray[np.int32]
    monthly_earnings: Floats
    weekly_earnings: Floats

    def alive(self, month: int) -> Codes:
        return np.flatnonzero((self.birth <= month) & (month < self.death))

    def table(self, month: int, rows: Codes | None = None) -> pd.DataFrame:
        """The population of the month with this number, or some of its units."""
        rows = self.alive(month) if rows is None else rows
        varying = {name: getattr(self, name)[month, rows] for name in _VARYING}
        table = self.units.take(rows).reset_index(drop=True).assign(**varying)
        months = pd.Categorical.from_codes(np.full(len(rows), month), pd.Index(self.months))
        table.insert(0, "month", pd.Series(months))
        return table

    def rotation(self, size: int = 15_000, rate: float = 1 / 12) -> Rotation:
        """The design of `sample`, with a share `rate` replaced each month."""
        stratum, taken = _allocation(self.units, size, self.alive(0))
        return Rotation.of(stratum, self.birth, self.death, len(self.months), taken, rate)

    def sample(self, size: int = 15_000, seed: int = 1) -> pd.DataFrame:
        """All months of a rotating sample, in one long table."""
        rotation, tables = self.rotation(size), []
        for month, drawn in enumerate(rotation.draw(np.random.default_rng(seed))):
            rows = np.sort(drawn)
            count, weight = rotation.population[month, rotation.stratum[rows]], rotation.sampling(month, rows).weight
            tables.append(self.table(month, rows).assign(stratum_size=count, weight=weight))
        return pd.concat(tables, ignore_index=True)


def history(units: int = 1_000_000, months: int = 12, seed: int = 1, start: str = "2024-07") -> History:
    """`population` set in motion, with about `units` alive in each month.

    Its unit and domain effects last. Each domain also takes a random walk, and each unit has passing noise. Every month
    1% of the units are born and as many die, more often small and low-paying ones. December pays bonuses.
    """
    born = round(_TURNOVER * units)
    base = population(units + born * (months - 1), seed)
    rng, count = np.random.default_rng([seed, months]), len(base)
    sector, industry, province = (base[name].cat.codes.to_numpy(np.intp) for name in ("sector", "industry", "province"))
    domain = industry * len(PROVINCES) + province
    first_size, first_monthly, first_weekly = (base[name].to_numpy() for name in _VARYING)

    typical = (np.bincount(sector, first_weekly) / np.maximum(np.bincount(sector), 1))[sector]
    frailty = first_size**-0.3 * np.exp(1 - first_weekly / typical)
    frailty /= frailty.mean()
    birth = np.zeros(count, np.intp)
    newcomers = np.argpartition(rng.exponential(1 / frailty), count - units)[: count - units]
    birth[rng.permutation(newcomers)] = np.arange(1, months).repeat(born)
    death = birth + np.ceil(rng.exponential(1 / (_TURNOVER * frailty))).astype(np.intp)

    calendar = pd.period_range(start, periods=months, freq="M")
    walk = rng.normal(0.002, 0.006, (months, domain.max() + 1)).cumsum(axis=0)
    bonus_rate = rng.uniform(0.02, 0.2, len(SECTORS))[sector]
    employees, (monthly, weekly) = np.empty((months, count), np.int32), np.empty((2, months, count))
    for t, month in enumerate(calendar):
        employees[t] = np.maximum(np.rint(first_size * (1 + 0.04 * rng.standard_normal(count))), 1)
        passing = 1 + walk[t, domain] + 0.07 * rng.standard_normal(count) / np.sqrt(employees[t])
        bonus = bonus_rate * rng.exponential(1, count) if month.month == 12 else 0.0
        # The tax data hold the whole bonus. The survey's reference week catches some of it.
        monthly[t] = (first_monthly * (1 + 0.002 * t + 0.02 * rng.standard_normal(count) + bonus)).round(2)
        weekly[t] = (first_weekly * (passing + 0.25 * bonus)).round(2)
    return History(base, list(calendar.strftime("%Y-%m")), birth, death, employees, monthly, weekly)


def sample(units: pd.DataFrame, size: int = 15_000, seed: int = 1) -> pd.DataFrame:
    """A sample of one month, stratified by sector and size class. The largest establishments are all taken."""
    stratum, wanted = _allocation(units, size, np.arange(len(units)))
    count = np.bincount(stratum)
    taken = np.minimum(wanted, count)
    order = np.random.default_rng(seed).permutation(len(units))
    rank = pd.Series(stratum[order]).groupby(stratum[order]).cumcount().to_numpy()
    rows = np.sort(order[rank < taken[stratum[order]]])
    chosen = units.iloc[rows].reset_index(drop=True)
    return chosen.assign(stratum_size=count[stratum[rows]], weight=(count / taken)[stratum[rows]])


def _allocation(units: pd.DataFrame, size: int, rows: Codes) -> tuple[Codes, Codes]:
    """Each unit's stratum, and the sample wanted in each, judged by the units in `rows`."""
    stratum = units.groupby(["sector", "size_class"], observed=True).ngroup().to_numpy()
    ever = np.bincount(stratum)
    count = np.bincount(stratum[rows], minlength=len(ever))
    whole = np.bincount(stratum, units["size_class"] == "take-all") > 0
    # Allocation by the square root of employment is a compromise between national and sector figures.
    claim = np.where(whole, 0, np.sqrt(np.bincount(stratum[rows], units["employees"].to_numpy()[rows], len(ever))))
    taken = np.where(whole, count, np.minimum(count, 2))
    while (left := size - taken.sum()) > 0 and (claim := claim * (taken < count)).any():
        extra = np.diff(np.round(np.cumsum(claim) / claim.sum() * left), prepend=0).astype(np.intp)
        taken = np.minimum(taken + extra, count)
    return np.asarray(stratum, np.intp), np.where(taken == count, ever, taken)


def write_demo(folder: Path) -> Path:
    # With this seed every domain has establishments in both months.
    return write_job(folder, history(months=2, seed=4, start="2024-11"))


def write_job(folder: Path, months: History, sample_size: int = 15_000) -> Path:
    """Write a register for each month, one sample file and a job, and return the job's path."""
    folder.mkdir(parents=True, exist_ok=True)
    for t, month in enumerate(months.months):
        register = months.table(t).drop(columns="weekly_earnings")
        codes = list(register.select_dtypes("category"))  # a dictionary of ids or earnings only costs time
        register.to_parquet(folder / f"register-{month}.parquet", index=False, use_dictionary=codes)
    months.sample(sample_size).to_csv(folder / "sample.csv", index=False)
    (folder / "job.toml").write_text(_JOB, encoding="utf-8")
    return folder / "job.toml"
