"""The nested-error unit-level model."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from fastsae.data.errors import DataError
from fastsae.data.keys import Keys
from fastsae.data.options import Names, Seed, check_choice, check_replicates
from fastsae.data.results import Coefficients, ModelResult, frame
from fastsae.data.sources import TableLike
from fastsae.data.terms import parse_formula
from fastsae.data.threads import worker_count
from fastsae.data.totals import Totals
from fastsae.data.units import match_sample
from fastsae.models.bootstrap import bootstrap_mse
from fastsae.models.methods import METHODS, MSE_METHODS
from fastsae.models.nested_error_bootstrap import NestedBootstrap
from fastsae.models.nested_error_estimates import ESTIMATORS, NestedEstimates, estimate_nested
from fastsae.models.nested_error_fit import fit_nested


@dataclass(frozen=True, eq=False, repr=False)
class NestedErrorResult(ModelResult):
    """A model's result, with `residuals`: a row for each sampled unit, under the sample's own index."""

    _found: NestedEstimates = field(kw_only=True)
    _cells: Keys = field(kw_only=True)
    _index: "pd.Index[int]" = field(kw_only=True)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The keys, the `fitted` value x'β + v̂, and the `residual` (y − fitted)·√E/σ."""
        fitted, residual = self._found.unit_residuals()
        keys = self._cells.take(self._found.fit.summary.units.cell)
        return frame(keys.data, {"fitted": fitted, "residual": residual}, self._index)


def nested_error(
    formula: str,
    sample: TableLike,
    register: TableLike | Totals,
    *,
    domain: Names,
    weight: str | None = None,
    size: str | None = None,
    model_group: Names | None = None,
    estimator: str = "eblup",
    method: str = "reml",
    statistic: str = "mean",
    mse: str = "analytic",
    replicates: int = 500,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> NestedErrorResult:
    """Fit y = x'β + v + e to the sampled units, with Var v = σv² by domain and Var e = σ²/E, and predict each domain.

    - `eblup` ignores the survey weights: the observed values, plus x'β + v̂ for the rest of the register.
    - `you_rao` is X̄'β + γ·(ȳ − x̄'β), with means weighted by w·E and β from the weighted units.
    - `prasad_rao` is the same, with β from the domains' weighted means.

    The last two need `weight`. `size` names E. `method` estimates the variances: "reml", "ml", "moments", or "aml"
    and "areml", which keep σv² above zero. `statistic` is "mean" or "total". `mse`, "analytic" or "bootstrap", is
    the error about the finite population's value. An unsampled domain gets X̄'β, and one sampled whole its exact value.

    >>> import pandas as pd, fastsae as fs
    >>> sample = pd.DataFrame({"area": list("aabbcc"), "y": [1, 3, 4, 6, 7, 9]})
    >>> counts = pd.DataFrame({"area": list("abcd"), "units": [2, 10, 10, 10]})
    >>> totals = fs.Totals.from_means(counts, domain="area", size="units")
    >>> result = fs.nested_error("y ~ 1", sample, totals, domain="area")
    >>> result.estimates.estimate.round(2).tolist(), result.estimates.source.tolist()
    ([2.0, 5.0, 7.73, 5.0], ['census', 'model', 'model', 'synthetic'])
    """
    check_choice("estimator", estimator, ESTIMATORS)
    check_choice("method", method, METHODS)
    check_choice("statistic", statistic, ("mean", "total"))
    check_choice("mse", mse, MSE_METHODS)
    check_replicates(replicates)
    workers = worker_count(workers)
    if not isinstance(weight, str | None) or (weight is None and estimator != "eblup"):
        raise DataError(f"For estimator={estimator!r}, give weight the name of the column of survey weights.")
    parsed = parse_formula(formula)
    matched = match_sample(
        parsed,
        sample,
        register,
        domain=domain,
        model_group=model_group,
        size=size,
        also=[weight],
        workers=workers,
        executor=executor,
    )
    table, totals, weights = matched.table, matched.totals, None
    if weight is not None and estimator != "eblup":
        weights = table.numbers(weight, sign="not negative")
        if not weights.any():
            raise DataError(f"In {table.name}, column {weight!r} is zero in every row. Name the survey weight.")
    # The residuals are worked out on demand, by when the caller may have changed the sample.
    units = replace(matched.units, y=matched.units.y.copy(), size=matched.units.size.copy())
    with matched.naming as naming:
        found = estimate_nested(fit_nested(units, matched.cells, weights, method), estimator, statistic)
    naming.warn(found.notes)
    if mse == "bootstrap":
        bootstrap = NestedBootstrap(found)
        squares, notes = bootstrap_mse(bootstrap.draw, bootstrap.width, replicates, rng, workers)
        found = replace(found, mse=squares)
        naming.warn(notes)
    return NestedErrorResult(
        f"Nested-error {ESTIMATORS[estimator]} ({method}) {statistic} of {parsed.response}",
        totals.domain,
        frame(totals.domains[1].data, found.columns()),
        _coefficients=Coefficients(totals.groups[1], matched.terms.names, found.coefficients),
        _parameters=found.parameters,
        _found=found,
        _cells=totals.keys,
        _index=table.index,
    )
