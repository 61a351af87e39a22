"""A made-up population of manufacturers, and a monthly survey of it that is designed for provinces."""

from pathlib import Path

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, Floats, rows_by
from fastsae.data.options import Seed
from fastsae.survey.ratio_fit import PORTIONS, TAKE_ALL, TAKE_SOME
from fastsae.survey.stratify import stratify_arrays

INDUSTRIES = (*range(311, 317), *range(321, 328), *range(331, 336), *range(3361, 3367), 3369, 337, 339)

# Province, metropolitan area, and its share of the businesses.
_PLACES = (
    ("NL", None, 1.0),
    ("PE", None, 0.6),
    ("NS", "Halifax", 1.2),
    ("NS", None, 1.2),
    ("NB", None, 1.8),
    ("QC", "Québec", 2.5),
    ("QC", "Montréal", 13.0),
    ("QC", "Ottawa-Gatineau", 0.7),
    ("QC", None, 9.0),
    ("ON", "Ottawa-Gatineau", 1.6),
    ("ON", "Toronto", 19.0),
    ("ON", "Hamilton", 2.4),
    ("ON", None, 14.0),
    ("MB", "Winnipeg", 2.4),
    ("MB", None, 1.1),
    ("SK", "Regina", 0.8),
    ("SK", "Saskatoon", 1.1),
    ("SK", None, 1.0),
    ("AB", "Calgary", 3.8),
    ("AB", "Edmonton", 3.9),
    ("AB", None, 3.2),
    ("BC", "Vancouver", 8.5),
    ("BC", None, 6.0),
)
_STRATA = 4  # take-none, two take-some, take-all
_NON_RESPONSE = 0.05, 0.15  # take-all and take-some

_JOB = """\
# Monthly sales of 27 industries in 12 metropolitan areas, from a survey designed for provinces. All data are made up.
workflow = "totals"
title = "Manufacturing sales by metropolitan area"

[register]
data = "register.csv"
id = "business"
portion = "portion"       # take_all, take_some or take_none

[sample]
data = "sample.csv"
weight = "weight"
stratum = "stratum"
stratum_size = "stratum_size"

[estimate]
variable = "sales"        # empty for non-response
auxiliary = "tax_sales"
industry = "industry"
parent = "province"
area = "metro"            # empty outside the areas

[model]
direct = "domain_ratio"   # or "calibrated"
scale = "auxiliary"       # or "constant"
outliers = 0.99           # or false

[confidentiality]
percent = 15              # no business may be estimated within 15% by the next largest
contributor = "enterprise"

[study]                   # for `fastsae study job.toml`
population = "population.csv"
"""


def population(units: int = 40_000, rng: Seed = 0, cv: float = 0.03) -> pd.DataFrame:
    """Businesses with their true `sales`, in strata that `design` cuts from their annual `revenue`.

    Tax sales follow revenue. Sales differ from them by an effect of the industry, one of the industry in the place,
    and heavy-tailed noise that is relatively larger for small businesses. One business in fifty has no sales.
    """
    generator = np.random.default_rng(rng)
    provinces, metros, share = (np.array(column) for column in zip(*_PLACES, strict=True))
    industries, places = len(INDUSTRIES), len(_PLACES)
    density = share * generator.lognormal(0, 0.8, (industries, 1)) * generator.lognormal(0, 0.5, (industries, places))
    cell = generator.choice(density.size, units, p=density.ravel() / density.sum())
    industry, place = np.divmod(cell, places)
    log_size = generator.normal(0, 1.5, units)
    revenue = np.ceil(np.exp(14 + generator.normal(0, 0.5, industries)[industry] + log_size))
    tax_sales = np.round(revenue / 12 * generator.lognormal(0, 0.2, units))
    effect = generator.normal(0, 0.04, industries)[industry] + generator.normal(0, 0.06, density.size)[cell]
    noise = 0.18 * np.exp(-0.1 * log_size) * generator.standard_t(5, units).clip(-8, 8)
    # One business in ten belongs to the same enterprise as another.
    owner = np.where(
        generator.random(units) < 0.1, generator.integers(max(units // 20, 1), size=units), np.arange(units)
    )
    table = pd.DataFrame(
        {
            "business": 1_000_001 + np.arange(units),
            "enterprise": 5_000_001 + owner,
            "industry": np.array(INDUSTRIES)[industry],
            "province": pd.Series(provinces).take(place).array,
            "metro": pd.Series(metros.tolist()).take(place).array,
            "revenue": revenue,
            "tax_sales": tax_sales,
            "sales": np.round(tax_sales * np.exp(effect + noise) * (generator.random(units) > 0.02)),
        }
    )
    return table.join(design(revenue, industry * places + np.unique(provinces, return_inverse=True)[1][place], cv))


def design(size: Floats, cell: Codes, cv: float, take_none: float = 0.1) -> pd.DataFrame:
    """Each unit's `portion`, its `stratum` within its cell, and that stratum's `stratum_size` and `sample_size`."""
    portion, stratum, taken = (np.empty(len(size), np.intp) for _ in range(3))
    for rows in filter(len, rows_by(cell, int(cell.max()) + 1)):
        strata = stratify_arrays(size[rows], cv, None, _STRATA - 1, take_none)
        stratum[rows] = cell[rows] * _STRATA + strata.stratum
        portion[rows], taken[rows] = strata.portion[strata.stratum], strata.allocation[strata.stratum]
    return pd.DataFrame(
        {
            "portion": pd.Series(PORTIONS).take(portion).array,
            "stratum": stratum,
            "stratum_size": np.bincount(stratum)[stratum],
            "sample_size": taken,
        }
    )


def draw_rows(stratum: Codes, sample_size: Codes, generator: np.random.Generator) -> Codes:
    """The rows of a stratified simple random sample, in order."""
    order = np.argsort(stratum + generator.random(len(stratum)))
    rank = np.arange(len(order)) - np.searchsorted(stratum[order], stratum[order])
    return np.sort(order[rank < sample_size[order]])


def refusals(portion: Codes, generator: np.random.Generator) -> Codes:
    """Which of some sampled businesses do not respond."""
    return np.flatnonzero(generator.random(len(portion)) < np.array(_NON_RESPONSE)[portion])


def survey(businesses: pd.DataFrame, rng: Seed = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The register of a population, and a sample of it with non-response."""
    generator = np.random.default_rng(rng)
    sample = businesses.iloc[
        draw_rows(businesses["stratum"].to_numpy(), businesses["sample_size"].to_numpy(), generator)
    ]
    sales = sample["sales"].to_numpy(np.float64, copy=True)
    sales[refusals(np.where(sample["portion"] == PORTIONS[TAKE_ALL], TAKE_ALL, TAKE_SOME), generator)] = np.nan
    sample = sample.assign(weight=sample["stratum_size"] / sample["sample_size"], sales=sales)
    register = businesses.drop(columns=["sales", "stratum_size", "sample_size"])
    return register, sample[["business", "stratum", "stratum_size", "weight", "sales"]].reset_index(drop=True)


def write_demo(folder: Path) -> Path:
    """Write register.csv, sample.csv, the true values in population.csv, and job.toml. Returns the job's path."""
    businesses = population()
    register, sample = survey(businesses)
    for name, table in {
        "register": register,
        "sample": sample,
        "population": businesses[["business", "sales"]],
    }.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.15g")
    (folder / "job.toml").write_text(_JOB, encoding="utf-8")
    return folder / "job.toml"
