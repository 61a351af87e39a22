"""The ratio estimator of a business survey: weights calibrated to one auxiliary total in each group."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from fastsae.data.arrays import Codes, sum_by
from fastsae.data.errors import DataError, Naming, listed, notes_where, warn
from fastsae.data.keys import Keys
from fastsae.data.matching import match
from fastsae.data.options import Names, names_of
from fastsae.data.results import Made, Result, frame
from fastsae.data.sources import TableLike, open_source
from fastsae.data.terms import Formula, Terms
from fastsae.data.totals import Totals, totals_for
from fastsae.survey.design import Design, checked_design
from fastsae.survey.ratio_fit import PORTIONS, Pieces, carry_take_none, impute, ratio_estimates
from fastsae.survey.ratio_portions import KNOWN_PORTIONS, group_labels, portion_codes, read_sampling


def ratio(
    sample: TableLike,
    register: TableLike | Totals,
    variable: str,
    *,
    auxiliary: str,
    domain: Names,
    design: Design,
    calibration_group: Names | None = None,
    portion: str | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Result:
    """Estimate each domain's total as Σ g·w·y, where g = X/Σ w·x makes the weights give each group's total of x.

    A missing `variable` is non-response: it is imputed by its group's ratio, and the variance includes that.
    `portion` names a column of take_all, take_some and take_none. The first two are then calibrated apart within each
    group, and the take-none total is carried by the take-some units or, where there are none, by the take-all ones.

    A domain with no sample has the source `none`, since other domains' weights carry it. A group with no sample gets
    its X times the overall ratio. The column `reliable` is false where the variance rests on one respondent or PSU:
    pass it to `fs.grade`.

    >>> import pandas as pd, fastsae as fs
    >>> register = pd.DataFrame({"area": list("aaabbb"), "x": [1, 2, 3, 4, 5, 9]})
    >>> sample = register.iloc[[0, 2, 3]].assign(y=[2, 5, 9], w=2)
    >>> result = fs.ratio(sample, register, "y", auxiliary="x", domain="area", design=fs.Design(weight="w"))
    >>> result.estimates.estimate.tolist()
    [21.0, 27.0]
    """
    domains, groups = names_of(domain, "domain"), names_of(calibration_group)
    if portion is not None:
        groups = (*(name for name in groups if name != portion), portion)
    wanted = [variable, auxiliary, *domains, *groups, *checked_design(design).columns]
    table = open_source(sample, "the sample").load(wanted)
    y, x = table.numbers(variable, missing=True), table.numbers(auxiliary, sign="not negative")
    terms = Terms(Formula(variable, (auxiliary,), intercept=False), (auxiliary,))
    sums = totals_for(register, terms, domains, groups, None, workers, executor)
    cells = sums.cells(terms)
    if (cells.x[0] < 0).any():
        where = listed(np.flatnonzero(cells.x[0] < 0), sums.keys.label)
        raise DataError(
            f"In {sums.name}, column {auxiliary!r} has a negative total in {where}. It must be zero or more."
        )
    cell = match(table, sums.keys, sums.name, "Correct the codes, or add these units to the register.")
    label: Callable[[int], str] = sums.groups[1].label
    if portion is None:
        group, count, sampling = cells.group, cells.groups, design.read(table)
    else:
        group, keys = _portion_groups(sums, groups[:-1], portion)
        count, label = len(keys) * len(PORTIONS), group_labels(keys)
        sampling = read_sampling(design, table, group[cell] % len(PORTIONS), table.label)
    pieces = Pieces.of(cells.domain, cells.domains, group, cells.x[0])
    with Naming(table.name, group=label, domain=sums.domains[1].label) as naming:
        imputed = impute(y, x, group[cell], np.zeros(count, np.intp), sampling)
    totals = sum_by(group, cells.x[0], count)
    if portion is not None:
        totals = carry_take_none(totals, imputed)
    found, notes = ratio_estimates(imputed, totals, pieces, pieces.of_cell[cell], cells.by_domain(cells.count))
    if not imputed.responded.all():
        absent = np.flatnonzero(~imputed.responded)
        warn(f"In {table.name}, column {variable!r} is missing in {listed(absent, table.label)}: imputed by the ratio.")
    text = "No estimate for domain {}: it has no sample, and the weights of other domains carry its total."
    naming.warn(imputed.notes + notes + notes_where(found.made == Made.NONE, "domain", text))
    values = found.columns() | {"imputed": np.bincount(cells.domain[cell[~imputed.responded]], minlength=cells.domains)}
    return Result(f"Ratio total of {variable}", domains, frame(sums.domains[1].data, values))


def _portion_groups(sums: Totals, names: tuple[str, ...], portion: str) -> tuple[Codes, Keys]:
    """Each cell's calibration group, three to each of the keys of `names`."""
    portions = portion_codes(sums.keys.data[portion])
    if (portions < 0).any():
        where = listed(np.flatnonzero(portions < 0), sums.keys.label)
        raise DataError(f"In {sums.name}, column {portion!r} has an unknown portion in {where}. {KNOWN_PORTIONS}")
    codes, keys = sums.keys.coarsen(names)
    return codes * len(PORTIONS) + portions, keys
