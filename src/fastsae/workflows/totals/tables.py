"""The estimates of all periods, labelled."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.columns import Column
from fastsae.data.errors import listed
from fastsae.data.keys import Keys
from fastsae.data.results import Made, error_columns, frame, source_column
from fastsae.survey.ratio_fit import PORTIONS, TAKE_ALL, TAKE_NONE, TAKE_SOME
from fastsae.workflows.outcome import Outcome, graded
from fastsae.workflows.totals.chain import TotalsFit
from fastsae.workflows.totals.prepare import Period, Prepared

_Rows = tuple[Keys, Mapping[str, Column]]
_NO_MODEL = {
    "slope_std_error": np.nan,
    "area_variance": np.nan,
    "log_likelihood": np.nan,
    "iterations": 0,
    "converged": False,
    "domains": 0,
}


def labelled(prepared: Prepared, fits: Sequence[TotalsFit]) -> Outcome:
    job = prepared.job

    def table(rows: Callable[[Period, TotalsFit], _Rows]) -> pd.DataFrame:
        keys, values = zip(*(rows(*pair) for pair in zip(prepared.periods, fits, strict=True)), strict=True)
        return frame(_stacked([each.data for each in keys]), _stacked(values))

    tables = {
        "parents": graded(table(_parents), job.publication),
        "take_some": table(_take_some),
        "parameters": table(lambda period, fit: _parameters(period, fit, job.estimate.time)),
    }
    summary = [
        f"Imputed: {prepared.absent:,} of {len(prepared.sample):,} sampled businesses",
        f"Capped by their parents: {sum(int((fit.factor < 1).sum()) for fit in fits):,} estimates",
    ]
    if straddling := _straddling(prepared):
        summary.append(f"In more than one parent: {listed(straddling)}")
    estimates = graded(table(_estimates), job.publication)
    return Outcome(f"Totals of {job.estimate.variable}", job.estimate.domain_keys, estimates, tables, summary)


def _stacked(parts: Sequence[Mapping[str, Column]]) -> dict[str, Column]:
    return {name: columns.concatenate([part[name] for part in parts]) for name in parts[0]}


def _straddling(prepared: Prepared) -> list[str]:
    area = prepared.job.estimate.area
    names = (period.domains.data[area][list(period.layout.nesting.straddling)] for period in prepared.periods)
    return sorted({str(name) for each in names for name in each})


def _estimates(period: Period, fit: TotalsFit) -> _Rows:
    """`synthetic` is the take-all part plus β·X for the rest. The columns after it describe the take-some part."""
    some, x = fit.take_some, period.layout.x
    modelled = np.isin(fit.made, [Made.MODEL, Made.OUTLIER, Made.SYNTHETIC]) & (x[TAKE_SOME] > 0)
    return period.domains, {
        **error_columns(fit.estimate, fit.mse, "mse"),
        "n": fit.n,
        "source": source_column(fit.made),
        "reliable": fit.reliable,
        **dict(zip(PORTIONS, fit.parts, strict=True)),
        "factor": fit.factor,
        "imputed": fit.imputed,
        "direct": np.where(fit.n > 0, fit.direct, np.nan),
        "direct_variance": np.where(fit.n > 0, fit.direct_variance, np.nan),
        "synthetic": fit.parts[TAKE_ALL] + some.slope * (x[TAKE_SOME] + x[TAKE_NONE]),
        "shrinkage": np.where(modelled, some.shrinkage, np.nan),
        "residual": np.where(modelled, some.residual, np.nan),
        "leverage": np.where(modelled, some.leverage, np.nan),
    }


def _parents(period: Period, fit: TotalsFit) -> _Rows:
    return period.parents, fit.parents.columns() | {"take_all": fit.parent_take_all}


def _take_some(period: Period, fit: TotalsFit) -> _Rows:
    """The model's input and output, as totals, for the domains that have take-some businesses."""
    some, count, x = fit.take_some, period.layout.count[TAKE_SOME], period.layout.x[TAKE_SOME]
    rows = np.flatnonzero(count)
    values = {
        "estimate": some.estimate,
        "mse": some.mse,
        "units": count.astype(np.intp),
        "auxiliary": x,
        "direct": some.direct,
        "direct_variance": some.variance,
        "smoothed_variance": some.smoothed,
        "variance_outlier": some.variance_outlier,
        "shrinkage": some.shrinkage,
        "source": source_column(some.made),
    }
    return period.domains.take(rows), {name: column[rows] for name, column in values.items()}


def _parameters(period: Period, fit: TotalsFit, time: str | None) -> _Rows:
    keys = Keys({} if time is None else {time: period.parents.data[time][:1]}, 1)
    values = {"slope": np.array([fit.take_some.slope])} | {name: np.array([value]) for name, value in _NO_MODEL.items()}
    if (parameters := fit.take_some.parameters) is not None:
        found = parameters.columns() | {"slope_std_error": parameters.coefficients()[1][0]}
        values |= {name: found[name] for name in _NO_MODEL}
    return keys, values
