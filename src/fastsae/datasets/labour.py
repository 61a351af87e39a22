"""A synthetic labour force survey: 13 areas that cut across the strata of a clustered sample of households."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, Floats, runs
from fastsae.survey.multistage import Multistage

GROUPS = ("men 15-24", "men 25-54", "men 55+", "women 15-24", "women 25-54", "women 55+")
STATUSES = ("employed", "unemployed", "inactive")
FRACTION = 1 / 40

_SHARES = np.array([0.12, 0.25, 0.12, 0.12, 0.25, 0.14])
_PARTICIPATION = np.array([0.66, 0.93, 0.38, 0.56, 0.60, 0.15])
_UNEMPLOYMENT = np.array([0.18, 0.08, 0.06, 0.16, 0.10, 0.06])

# Each area's region, its whole rural strata, and the PSUs to select in each of its urban strata.
_AREAS = {
    "Alder": ("North", 3, (6,)),
    "Birch": ("North", 2, ()),
    "Cedar": ("North", 0, ()),
    "Dogwood": ("East", 2, (4,)),
    "Elm": ("East", 2, (8,)),
    "Fir": ("East", 0, ()),
    "Hazel": ("South", 2, (10, 9, 7, 6)),
    "Juniper": ("South", 2, ()),
    "Larch": ("South", 0, ()),
    "Maple": ("West", 2, (5,)),
    "Oak": ("West", 2, ()),
    "Pine": ("West", 1, ()),
    "Rowan": ("West", 0, ()),
}
# Rural strata that two areas share, with the first one's part.
_SHARED = (
    ("Cedar", "Alder", 0.45),
    ("Birch", "Alder", 0.6),
    ("Fir", "Dogwood", 0.45),
    ("Fir", "Elm", 0.35),
    ("Elm", "Dogwood", 0.3),
    ("Larch", "Hazel", 0.5),
    ("Larch", "Juniper", 0.4),
    ("Juniper", "Hazel", 0.7),
    ("Rowan", "Maple", 0.4),
    ("Rowan", "Oak", 0.55),
    ("Pine", "Oak", 0.5),
    ("Pine", "Maple", 0.35),
)

_JOB = """\
# Employment and unemployment in 13 areas, from a synthetic labour force survey.
workflow = "counts"
title = "Labour force status by area"

[census]
data = "census.csv"

[population]
data = "population.csv"

[sample]
data = "sample.csv"
weight = "weight"
stratum = "stratum"
psu = "psu"

[estimate]
variable = "status"
domain = "area"
group = "group"

[estimate.rates]
unemployment_rate = { of = ["unemployed"], among = ["employed", "unemployed"] }
participation_rate = { of = ["employed", "unemployed"] }

[model]
name = "sample_size_dependent"

[publication]
decimals = 0

[study]  # for `fastsae study job.toml`, on a population imputed from the census and the sample
rake = ["region", "group"]
"""


@dataclass(frozen=True)
class Labour:
    """`people` now and `earlier` at the last census: region, stratum, psu, household, area, group and status.

    Strata, PSUs and households are numbered from 1 through the whole table. `design` draws samples of `people`.
    """

    people: pd.DataFrame
    earlier: pd.DataFrame
    design: Multistage

    def census(self, *, psus: bool = False) -> pd.DataFrame:
        """The older census: `count` by region, stratum, area, group and status, and with `psus` by PSU too."""
        return _counts(self.earlier, ["region", "stratum", *["psu"] * psus, "area", "group", "status"])

    def counts(self, *by: str) -> pd.DataFrame:
        """The current `count` by some columns: by area it is the known population, and with status the truth."""
        return _counts(self.people, list(by))

    def sample(self, seed: int = 1) -> pd.DataFrame:
        """People with their `design_weight`, `psu_weight`, and `weight`: raked twice by region and by group."""
        draw = self.design.draw(np.random.default_rng(seed))
        chosen = self.people.iloc[draw.rows].reset_index(drop=True)
        return chosen.assign(psu_weight=draw.psu_weight, design_weight=draw.design_weight, weight=draw.sampling.weight)


def population(seed: int = 1) -> Labour:
    """About 200,000 people. Two PSUs are selected in a rural stratum and four to ten in an urban one, in proportion
    to their size at the older census. Areas, PSUs and households each have their own labour market.
    """
    rng, names = np.random.default_rng(seed), list(_AREAS)
    strata = [(area, area, 1.0, n) for area, (_, rural, urban) in _AREAS.items() for n in (*[2] * rural, *urban)]
    strata += [(*shared, 2) for shared in _SHARED]
    first, second = (np.array([names.index(str(stratum[side])) for stratum in strata]) for side in (0, 1))
    part, selected = np.array([stratum[2] for stratum in strata]), np.array([stratum[3] for stratum in strata])
    psu_stratum, position = runs(12 * selected)
    size = np.where(selected[psu_stratum] == 2, 80, 50) * rng.lognormal(0, 0.25, len(psu_stratum))
    # How much of each PSU lies in its stratum's first area. A boundary runs through one PSU.
    inside = np.clip((part * 12 * selected)[psu_stratum] - position, 0, 1)
    area_effect, psu_effect = rng.normal(0, 0.2, (3, len(names))), rng.normal(0, 0.2, (3, len(size)))

    def people(size: Floats, area_effect: Floats, psu_effect: Floats, trend: float) -> pd.DataFrame:
        home_psu, _ = runs(np.ceil(size).astype(np.intp))
        home_stratum = psu_stratum[home_psu]
        home_area = np.where(rng.random(len(home_psu)) < inside[home_psu], first[home_stratum], second[home_stratum])
        household, _ = runs(1 + rng.binomial(4, 0.3, len(home_psu)))
        effect = area_effect[:, home_area] + psu_effect[:, home_psu] + rng.normal(0, 0.3, (3, len(home_psu)))
        group, status = _traits(effect[:, household] + np.array([[0], [trend], [trend]]), rng)
        regions = list(dict.fromkeys(region for region, _, _ in _AREAS.values()))
        region, area = np.array([regions.index(region) for region, _, _ in _AREAS.values()]), home_area[household]
        return pd.DataFrame(
            {
                "region": pd.Categorical.from_codes(region[area], pd.Index(regions)),
                "stratum": home_stratum[household] + 1,
                "psu": home_psu[household] + 1,
                "household": household + 1,
                "area": pd.Categorical.from_codes(area, pd.Index(names)),
                "group": pd.Categorical.from_codes(group, pd.Index(GROUPS)),
                "status": pd.Categorical.from_codes(status, pd.Index(STATUSES)),
            }
        )

    earlier = people(size, area_effect, psu_effect, -0.15)
    growth = rng.lognormal(0.05, 0.05, len(names))[first[psu_stratum]] * rng.lognormal(0, 0.08, len(size))
    area_effect = area_effect + rng.normal(0, 0.1, area_effect.shape)
    now = people(size * growth, area_effect, psu_effect + rng.normal(0, 0.1, psu_effect.shape), 0.0)
    stratum, psu, household = (now[name].to_numpy(np.intp) - 1 for name in ("stratum", "psu", "household"))
    design = Multistage.of(
        stratum,
        psu,
        household,
        selected,
        np.full(len(strata), FRACTION),
        measure=np.bincount(earlier["psu"] - 1).astype(np.float64),
        classes=[np.asarray(now[name].cat.codes, np.intp) for name in ("region", "group")],
    )
    return Labour(now, earlier, design)


def _traits(effect: Floats, rng: np.random.Generator) -> tuple[Codes, Codes]:
    """Each person's group and status, from shifts in the log odds of old age, participation and unemployment."""

    def happens(rate: Floats, shift: Floats) -> Codes:
        odds = rate / (1 - rate) * np.exp(shift)
        return np.asarray(rng.random(len(shift)) < odds / (1 + odds), np.intp)

    ages = _SHARES.reshape(2, 3) / _SHARES.reshape(2, 3).sum(axis=1, keepdims=True)
    sex = (rng.random(effect.shape[1]) >= _SHARES[:3].sum()).astype(np.intp)
    young = rng.random(len(sex)) < (ages[:, 0] / ages[:, :2].sum(axis=1))[sex]
    group = 3 * sex + np.where(happens(ages[sex, 2], effect[0]), 2, 1 - young)
    return group, np.where(happens(_PARTICIPATION[group], effect[1]), happens(_UNEMPLOYMENT[group], effect[2]), 2)


def _counts(people: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    return people.groupby(by, observed=True).size().rename("count").reset_index()


def write_demo(folder: Path) -> Path:
    labour = population()
    labour.census().to_csv(folder / "census.csv", index=False)
    labour.counts("area").to_csv(folder / "population.csv", index=False)
    labour.sample().to_csv(folder / "sample.csv", index=False)
    (folder / "job.toml").write_text(_JOB, encoding="utf-8")
    return folder / "job.toml"
