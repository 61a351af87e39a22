"""The regression composite estimator, for a sample that rotates from period to period."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd

from fastsae.data.errors import DataError
from fastsae.data.options import Names, check_choice
from fastsae.data.results import Coefficients, Made, Result, change_made, error_columns, frame, source_column
from fastsae.data.sources import TableLike
from fastsae.data.terms import parse_formula
from fastsae.data.totals import Totals
from fastsae.survey.design import Design, checked_design
from fastsae.survey.estimates import STATISTICS
from fastsae.survey.regression_composite_fit import CONTROL_TERM, RegressionCompositeFit, regression_composite_arrays
from fastsae.survey.rotation_input import read_repeated


@dataclass(frozen=True, eq=False, repr=False)
class CompositeResult(Result):
    """`estimates` by domain and period, their `changes` from the period before, and the `coefficients`."""

    time: str
    changes: pd.DataFrame
    coefficients: pd.DataFrame

    def _shown(self) -> dict[str, pd.DataFrame]:
        return super()._shown() | {"Changes": self.changes, "Coefficients": self.coefficients}


def regression_composite(
    formula: str,
    sample: TableLike,
    register: TableLike | Totals,
    *,
    domain: Names,
    design: Design,
    time: str,
    id: str,
    size: str | None = None,
    alpha: float = 2 / 3,
    model_group: Names | None = None,
    statistic: str = "mean",
    workers: int | None = None,
    executor: Executor | None = None,
) -> CompositeResult:
    """Estimate every domain in every period by a GREG that is also calibrated to last period's composite estimate.

    The further covariate is z = (1 − α)·z1 + α·z2. For a unit in both samples z1 is its earlier value y′, and z2 is
    y + (y′ − y)/overlap; for a new one z1 is its domain's last mean, and z2 is y. A small `alpha` favours levels, and
    a large one changes. The first period's estimates are those of `fs.greg`.

    `id` names the same unit in each period. If the register has the columns `time` and `id`, births and deaths are
    told from rotation and allowed for; one without `time` serves for all periods. The variances include the sampling
    error of the control, through every earlier period.

    >>> import pandas as pd, fastsae as fs
    >>> register = pd.DataFrame({"area": ["a"] * 40})
    >>> sample = pd.DataFrame({"month": [1] * 4 + [2] * 4, "unit": [1, 2, 3, 4, 2, 3, 4, 5], "area": "a", "w": 10})
    >>> sample["y"] = [10, 20, 30, 40, 21, 31, 41, 51]  # all gain 1, and rotation alone adds 10 to the sample's mean
    >>> result = fs.regression_composite(
    ...     "y ~ 1", sample, register, domain="area", design=fs.Design("w"), time="month", id="unit", alpha=1
    ... )
    >>> result.changes.estimate.round(2).tolist()
    [1.39]
    """
    check_choice("statistic", statistic, STATISTICS)
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 <= float(alpha) <= 1:
        raise DataError(f"alpha is {alpha!r}. Give a number from 0 to 1.")
    if not isinstance(time, str) or not isinstance(id, str):
        raise DataError(f"time is {time!r} and id is {id!r}. Give the name of one column for each.")
    parsed = parse_formula(formula)
    read = read_repeated(
        parsed,
        sample,
        register,
        domain=domain,
        model_group=model_group,
        size=size,
        design=checked_design(design),
        time=time,
        id=id,
        demography=True,
        workers=workers,
        executor=executor,
    )
    read.require_two_periods("The regression composite")
    with read.naming():
        fits = regression_composite_arrays(read.waves, float(alpha), statistic)
    read.warn_of_notes([fit.notes for fit in fits])

    domains, groups = read.domains, read.matched[0].totals.groups[1]
    terms = (*read.matched[0].terms.names, CONTROL_TERM)
    levels = [frame(domains.data, fit.estimates.columns() | {"overlap": fit.overlap}) for fit in fits]
    changes = list(map(_changes, fits, fits[1:], np.diff(read.periods.number) == 1))
    coefficients = [
        Coefficients(groups, terms, partial(fit.coefficients, wave.sampling)).to_frame()
        for fit, wave in zip(fits, read.waves, strict=True)
    ]
    return CompositeResult(
        f"Regression composite {statistic} of {parsed.response}",
        read.keys,
        read.stack(levels, domains),
        time,
        read.stack(changes, domains, 1),
        read.stack(coefficients, groups),
    )


def _changes(before: RegressionCompositeFit, after: RegressionCompositeFit, follows: bool) -> pd.DataFrame:
    old, new = before.estimates, after.estimates
    made = change_made(old.made, new.made, follows)
    known = made != Made.NONE
    change, variance = np.where(known, [new.estimate - old.estimate, after.change_variance], np.nan)
    values = {"source": source_column(made), "reliable": old.reliable & new.reliable & known}
    return pd.DataFrame(error_columns(change, variance, "variance") | values)
