"""The Rao-Yu model, which borrows strength over domains and over time."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from fastsae.data.errors import notes_where
from fastsae.data.options import Names, Seed, check_choice, check_replicates
from fastsae.data.results import Coefficients, Made, ModelResult, error_columns, frame, source_column
from fastsae.data.sources import TableLike
from fastsae.data.terms import parse_formula
from fastsae.data.threads import worker_count
from fastsae.models.methods import METHODS, MSE_METHODS
from fastsae.models.rao_yu_fit import PROCESSES, RaoYuFit, fit_rao_yu
from fastsae.models.rao_yu_table import Correlation, Grid, read_panel

_TERMS = ("g1", "g2", "g3")


@dataclass(frozen=True, eq=False, repr=False)
class RaoYuResult(ModelResult):
    """A model result that also has the `changes` between periods, and the `weights` of the direct estimates."""

    _layout: Grid = field(kw_only=True)
    _fit: RaoYuFit = field(kw_only=True)

    @property
    def time(self) -> str:
        """The name of the column of periods."""
        return self.keys[-1]

    @cached_property
    def changes(self) -> pd.DataFrame:
        """The change since the period before, for each row after the first period, in the table's order.

        Where the table has no row for the period before, the change is missing and its source is "none".
        """
        layout, fit = self._layout, self._fit
        rows = np.flatnonzero(layout.cell % layout.periods)
        domain, period = np.divmod(layout.cell[rows], layout.periods)
        at = domain, period - 1
        variance, t = fit.panel.variance, np.arange(1, layout.periods)
        direct_variance = variance[:, 1:] + variance[:, :-1] - 2 * fit.panel.psi[:, t, t - 1]
        values = error_columns(fit.change[at], fit.change_mse[at], "mse") | {
            "source": source_column(fit.change_made[at]),
            "direct": np.diff(fit.panel.y)[at],
            "synthetic": np.diff(fit.synthetic)[at],
            "direct_variance": direct_variance[at],
            **{name: term[at] for name, term in zip(_TERMS, fit.change_terms, strict=True)},
        }
        return frame(layout.keys.take(rows).data, values)

    @cached_property
    def weights(self) -> pd.DataFrame:
        """The `weight` that each row's estimate gives its domain's direct estimate of `lag` periods before.

        An estimate is its `synthetic` plus the weighted sum of those periods' `direct` − `synthetic`. Lag 0 is the
        column `shrinkage`, and a negative lag is a later period. Periods without a sample are left out.
        """
        layout, fit = self._layout, self._fit
        domain, period = np.divmod(layout.cell, layout.periods)
        rows, other = fit.panel.sampled[domain, ::-1].nonzero()
        other = layout.periods - 1 - other
        values = {"lag": period[rows] - other, "weight": fit.weights()[domain[rows], period[rows], other]}
        return frame(layout.keys.take(rows).data, values)

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Estimates": self.estimates, "Changes": self.changes} | super()._shown()


def rao_yu(
    formula: str,
    panel: TableLike,
    *,
    variance: str,
    domain: Names,
    time: str,
    correlation: Correlation = None,
    covariance: Names | None = None,
    process: str = "random_walk",
    method: str = "aml",
    model_group: Names | None = None,
    mse: str = "analytic",
    replicates: int = 500,
    rng: Seed = None,
    workers: int | None = None,
) -> RaoYuResult:
    """Fit y = x'β + v + u + e to direct estimates by domain and period, and predict x'β + v + u and its changes.

    v is a lasting domain effect, and u follows a `process` in time: "random_walk", or "ar1" with ρ estimated.
    A missing `y` is a period without a sample, and is predicted from the domain's other periods.

    `variance` names the column of sampling variances. The sampling errors of a domain are independent over time
    unless `correlation` (a number r, meaning r ** lag, or a list from lag 1) or `covariance` (a column for each lag,
    holding the row's covariance with that earlier period) says otherwise. `method` estimates the variances of v and
    of u's steps: "reml", "ml", "moments", or "aml" and "areml", which keep them above zero. `mse` is "analytic" or
    "bootstrap"; the columns `g1`, `g2` and `g3` hold the terms of the analytic one.

    >>> import pandas as pd, fastsae as fs
    >>> panel = pd.DataFrame({"area": list("aabbccddee"), "month": ["2024-12", "2025-01"] * 5, "psi": 1.0})
    >>> panel["y"] = [2, 3, 4, 7, 6, 5, 8, 9, 5, None]
    >>> fit = fs.rao_yu("y ~ 1", panel, variance="psi", domain="area", time="month", correlation=0.5)
    >>> fit.changes.estimate.round(2).tolist()
    [0.67, 2.28, -0.74, 0.88, 0.0]
    """
    check_choice("process", process, PROCESSES)
    check_choice("method", method, METHODS)
    check_choice("mse", mse, MSE_METHODS)
    check_replicates(replicates)
    workers = worker_count(workers)
    parsed = parse_formula(formula)
    read = read_panel(parsed, panel, variance, domain, time, model_group, correlation, covariance)
    layout, rows = read.layout, read.layout.to_rows
    with read.naming as naming:
        fit = fit_rao_yu(read.panel, method, process, workers)
    if mse == "bootstrap":
        fit = fit.bootstrap(replicates, rng, workers)
    made = rows(fit.made)
    text = "The sampling variance is zero for {}: the direct estimate is kept, and stays out of the fit."
    naming.warn(notes_where(made == Made.DIRECT.value, "row", text) + fit.notes)
    # What `changes` and `weights` read later is copied, since the user may edit the table in the meantime.
    # One block holds the copies, because the system hands a large one over sooner than several small ones.
    kept = [rows(grid) for grid in (fit.estimate, fit.panel.y, fit.synthetic, fit.panel.variance)]
    estimate, direct, synthetic, direct_variance = np.array(kept)
    values = error_columns(estimate, rows(fit.mse), "mse") | {
        "source": source_column(made),
        "direct": direct,
        "synthetic": synthetic,
        "shrinkage": rows(fit.shrinkage),
        "direct_variance": direct_variance,
        "residual": rows(fit.residual),
        **{name: rows(term) for name, term in zip(_TERMS, fit.terms, strict=True)},
    }
    return RaoYuResult(
        f"Rao-Yu ({process}, {method}) for {parsed.response}",
        layout.keys.names,
        frame(layout.keys.data, values, read.table.index if read.table.origin == "frame" else None),
        _coefficients=Coefficients(read.groups, read.terms.names, fit.parameters.coefficients),
        _parameters=fit.parameters.columns(),
        _layout=layout,
        _fit=fit,
    )
