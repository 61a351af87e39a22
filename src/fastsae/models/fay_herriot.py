"""The Fay-Herriot area-level model."""

import numpy as np

from fastsae.data.errors import notes_where
from fastsae.data.options import Names, Seed, check_choice, check_level, check_replicates
from fastsae.data.results import Coefficients, ModelResult
from fastsae.data.sources import TableLike
from fastsae.data.terms import parse_formula
from fastsae.data.threads import worker_count
from fastsae.models.area_table import read_areas
from fastsae.models.bootstrap import bootstrap_mse
from fastsae.models.fay_herriot_estimates import COLUMN_ROWS, estimate_areas
from fastsae.models.fay_herriot_fit import FIT_ROWS, Areas
from fastsae.models.methods import METHODS, MSE_METHODS
from fastsae.models.transforms import TRANSFORMS


def fay_herriot(
    formula: str,
    areas: TableLike,
    *,
    variance: str,
    domain: Names | None = None,
    method: str = "reml",
    model_group: Names | None = None,
    scale: str | None = None,
    outliers: float | None = None,
    transform: str | None = None,
    mse: str = "analytic",
    replicates: int = 500,
    rng: Seed = None,
    workers: int | None = None,
) -> ModelResult:
    """Fit y = x'β + b·v + e to direct estimates, with Var v = A and Var e = ψ, and predict x'β + b·v.

    The estimate is γ·y + (1 − γ)·x'β, with γ = b²A/(b²A + ψ). A missing `y` is an unsampled domain, which gets x'β.

    `variance` names the column ψ, and `scale` the column b. `method` estimates A: "reml", "ml", "moments", or
    "aml" and "areml", which keep it above zero. `outliers`, a level such as 0.99, removes the worst domain and
    refits until none fails; those keep their direct estimate. `transform`, "log" or "arcsine", fits on that scale:
    `y` and ψ are given, and the results returned, on the original one. `mse` is "analytic" or "bootstrap".

    >>> import pandas as pd, fastsae as fs
    >>> areas = pd.DataFrame({"y": [2.0, 4.0, 6.0, 8.0, None], "psi": 1.0})
    >>> fs.fay_herriot("y ~ 1", areas, variance="psi").estimates.estimate.round(2).tolist()
    [2.45, 4.15, 5.85, 7.55, 5.0]
    """
    check_choice("method", method, METHODS)
    check_choice("mse", mse, MSE_METHODS)
    if transform is not None:
        check_choice("transform", transform, TRANSFORMS)
    check_level("outliers", outliers)
    check_replicates(replicates)
    workers = worker_count(workers)
    parsed = parse_formula(formula)
    read = read_areas(parsed, areas, domain, model_group, [variance, scale])
    table = read.table
    y = table.numbers(parsed.response, missing=True)
    psi = table.numbers(variance, missing=True, sign="not negative")
    if (unsampled := np.isnan(y)).any():
        psi = np.where(unsampled, np.nan, psi)
    notes = []
    if not psi.min() > 0:
        if (lacking := np.isnan(psi) & ~unsampled).any():
            cure = "Smooth the variances, or leave the direct estimate missing too."
            table.reject(variance, lacking, "is missing", cure)
        text = "The sampling variance is zero for {}: the direct estimate is kept, and stays out of the fit."
        notes = notes_where(psi == 0, "domain", text)
    b = None if scale is None else table.numbers(scale, sign="positive")
    given = Areas(y, psi, read.x, read.group, len(read.groups), b, parsed.intercept)
    # One block for all columns: the system hands over a large one in huge pages, several times sooner than small ones.
    room = np.empty((FIT_ROWS + COLUMN_ROWS, len(y)))
    with read.naming as naming:
        found = estimate_areas(given, method, outliers, transform, room, workers)
    naming.warn(notes + found.notes)
    if mse == "bootstrap":
        squares, notes = bootstrap_mse(found.draw, len(y), replicates, rng, workers)
        found = found.with_mse(squares)
        naming.warn(notes)
    parameters = found.fit.parameters
    return ModelResult(
        f"Fay-Herriot ({method}) for {parsed.response}",
        read.keys.names,
        read.frame(found.columns(room[FIT_ROWS:], workers)),
        _coefficients=Coefficients(read.groups, read.terms.names, parameters.coefficients),
        _parameters=parameters.columns(),
    )
