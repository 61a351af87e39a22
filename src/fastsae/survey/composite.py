"""Counts for areas that cut across the strata of a household survey."""

from dataclasses import replace

from fastsae.data.errors import DataError
from fastsae.data.options import Names, check_choice, names_of
from fastsae.data.results import Result, frame
from fastsae.data.sources import TableLike, open_source
from fastsae.survey.composite_fit import ESTIMATORS, Composite, rate_notes
from fastsae.survey.composite_tables import read_census, read_people
from fastsae.survey.design import Design, checked_design
from fastsae.survey.freedom import student_columns


def composite(
    sample: TableLike,
    census: TableLike,
    variable: str,
    *,
    domain: Names,
    group: Names | None,
    design: Design,
    population: TableLike | None = None,
    region: Names | None = None,
    estimator: str = "sample_size_dependent",
    per: str | None = None,
    psu_weight: str | None = None,
    repair: bool = True,
) -> Result:
    """Estimate the total of `variable` in every area of the census, with Keyfitz's variance.

    `census` has `count` by stratum, area and group; with `group=None` the total population is the one auxiliary.
    Each group adds α·aŶ·aX/aX̂ + (1 − α)·Ŷ·aX/X, where aŶ and aX̂ are the area's weighted sample totals, aX is its
    census count, and Ŷ and X are over the strata that meet it, or over its `region`, a column of the census. α is

    - `post_stratified`: 1
    - `synthetic`: 0
    - `sample_size_dependent`: min(1, aX̂/aX)
    - `modified_regression`: the square of that.

    `population`, a table of `count` by area, scales each area to its current size. With `per`, the result is a rate:
    the total of `variable` over that of `per`. With `psu_weight`, the sample's column of PSU selection weights, aX̂
    expands the census counts of the selected PSUs, which the census must then list.

    An area with one PSU is `repaired`, unless `repair` is false: its variance is scaled down from that of its strata.
    The column `reliable` is false there and for synthetic values: pass it to `fs.grade`. `lower` and `upper` are
    Student's limits, on the area's `degrees_of_freedom`.

    >>> import pandas as pd, fastsae as fs
    >>> census = pd.DataFrame({"area": ["a", "b", "c"], "count": [40, 40, 20]})
    >>> sample = pd.DataFrame({"area": list("aaabb"), "employed": [1, 1, 1, 0, 1], "w": 20})
    >>> result = fs.composite(sample, census, "employed", domain="area", group=None, design=fs.Design(weight="w"))
    >>> result.estimates.estimate.round(9).tolist(), result.estimates.source.tolist()
    ([40.0, 20.0, 16.0], ['direct', 'direct', 'synthetic'])
    """
    check_choice("estimator", estimator, ESTIMATORS)
    if not isinstance(variable, str) or not all(isinstance(name, str | None) for name in (per, psu_weight)):
        raise DataError("variable, per and psu_weight each take the name of one column of the sample.")
    domains, groups = names_of(domain, "domain"), names_of(group)
    design = replace(checked_design(design), stratum_size=None)  # Keyfitz's variance has no correction for it
    table = open_source(sample, "the sample").load([variable, per, psu_weight, *domains, *groups, *design.columns])
    y, x = table.numbers(variable), None if per is None else table.numbers(per, sign="not negative")
    known = read_census(
        open_source(census, "the census"),
        None if population is None else open_source(population, "the population"),
        design,
        domain=domains,
        group=groups,
        region=names_of(region),
        listed_psus=psu_weight is not None,
    )
    fit = Composite(known.census, read_people(table, known, design, psu_weight), estimator, repair=repair)
    found = fit.count(y) if x is None else fit.rate(y, x)
    known.naming.warn(fit.notes + rate_notes(found, fit.made))
    values = student_columns(found, fit.freedom()) | {"psus": fit.psus, "alpha": fit.alpha, "repaired": fit.repaired}
    subject = f"count of {variable}" if per is None else f"rate of {variable} per {per}"
    return Result(f"{ESTIMATORS[estimator]} {subject}", domains, frame(known.areas.data, values))
