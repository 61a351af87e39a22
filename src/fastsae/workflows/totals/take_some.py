"""The take-some subdomains: direct means, smoothed variances, and a Fay-Herriot model without an intercept."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.errors import Note, notes_where
from fastsae.data.results import Made
from fastsae.models.fay_herriot_fit import Areas, Parameters, fit_fay_herriot, least_domains
from fastsae.models.smoothing import smooth_arrays
from fastsae.survey.ratio_fit import TAKE_SOME, Imputed, calibrated_totals, domain_ratio_totals
from fastsae.workflows.sections import OUTLIER_LEVEL
from fastsae.workflows.totals.layout import Layout

METHOD = "areml"
_LEAST = least_domains(1, METHOD)


@dataclass(frozen=True)
class Settings:
    """`direct` is "domain_ratio" or "calibrated", `scale` "auxiliary" or "constant", `outliers` a level or None."""

    direct: str = "domain_ratio"
    scale: str = "auxiliary"
    outliers: float | None = OUTLIER_LEVEL

    @property
    def original(self) -> bool:
        """Whether these are Landry's choices, which come with his MSE."""
        return (self.direct, self.scale) == ("calibrated", "constant")


@dataclass(frozen=True, eq=False)
class TakeSome:
    """By domain, as totals. The direct estimate and its variances are NaN where there is none.

    `made` is NONE for a domain with no take-some business. `slope` is β, and `ratio_mse` the MSE of β·X per X².
    `parameters` is None if there were too few domains for a model.
    """

    estimate: Floats
    mse: Floats
    made: Codes
    direct: Floats
    variance: Floats
    smoothed: Floats
    variance_outlier: Mask
    shrinkage: Floats
    residual: Floats
    leverage: Floats
    slope: float
    ratio_mse: float
    parameters: Parameters | None
    notes: list[Note]


def estimate_take_some(layout: Layout, imputed: Imputed, cell: Codes, n: Floats, settings: Settings) -> TakeSome:
    """`n` is each subdomain's sample size. Weights are calibrated without the take-none totals."""
    count, x = layout.count[TAKE_SOME], layout.x[TAKE_SOME]
    arguments = imputed, layout.group_x, layout.take_some, layout.take_some.of_cell[cell]
    if settings.direct == "calibrated":
        direct, variance = calibrated_totals(*arguments)
    else:
        direct, variance = domain_ratio_totals(*arguments)
        if (bare := (x == 0) & (n > 0)).any():
            direct[bare], variance[bare] = (values[bare] for values in calibrated_totals(*arguments))
    direct[n == 0] = variance[n == 0] = np.nan

    sampled = ~np.isnan(direct)
    without_model = TakeSome(
        estimate=np.where(sampled, direct, imputed.overall * x),
        mse=np.where(sampled, variance, imputed.between * x**2),
        made=np.where(sampled, Made.DIRECT, np.where(count > 0, Made.SYNTHETIC, Made.NONE)),
        direct=direct,
        variance=variance,
        smoothed=variance,
        variance_outlier=np.zeros(len(x), np.bool_),
        shrinkage=sampled.astype(np.float64),
        residual=np.full(len(x), np.nan),
        leverage=np.full(len(x), np.nan),
        slope=imputed.overall,
        ratio_mse=imputed.between,
        parameters=None,
        notes=notes_where(
            (x == 0) & (n < count),
            "domain",
            "The auxiliary total of the take_some businesses is zero in {}, so the model cannot help there: "
            "they keep their direct estimate, or get zero and the grade F if none is sampled.",
        ),
    )
    # What is left of a variance that is zero but for rounding must not enter a regression on logarithms.
    usable = (x > 0) & (variance > (1e-7 * direct) ** 2) & (n > (settings.direct == "domain_ratio"))
    if usable.sum() >= _LEAST:
        return _with_model(without_model, count, x, usable, settings)
    text = (
        f"No model is fitted: it needs {_LEAST} domains whose take_some sample gives a variance, and there are "
        f"{usable.sum()}. Direct estimates are kept. Other businesses get the whole sample's ratio, and an estimate "
        "that rests on that alone, or on one business, is graded F."
    )
    return replace(without_model, notes=[*without_model.notes, Note(text)])


def _with_model(some: TakeSome, count: Floats, x: Floats, usable: Mask, settings: Settings) -> TakeSome:
    """The model's results in place of the others, wherever the auxiliary total is above zero."""
    rows = np.flatnonzero(x > 0)
    size, one_group = count[rows], np.zeros(len(rows), np.intp)
    z, mean, variance = x[rows] / size, some.direct[rows] / size, np.where(usable, some.variance, 0.0)[rows] / size**2
    smooth = smooth_arrays(variance, _smoothing_terms(z, size, usable[rows]), one_group, 1, outliers=settings.outliers)
    psi = np.where(np.isnan(mean), np.nan, smooth.variance)
    scale = z if settings.scale == "auxiliary" else None
    fit = fit_fay_herriot(Areas(mean, psi, z[None], one_group, 1, scale, intercept=False), METHOD, settings.outliers)

    def placed(others: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
        whole = others.copy()
        whole[rows] = values
        return whole

    parameters, fitted = fit.parameters, z[fit.parameters.rows]
    effect = parameters.area_variance[0] * (1.0 if scale is not None else len(fitted) / (fitted @ fitted))
    # There is one model group, so the notes need not name it.
    notes = [
        Note(each.text.replace(" in model group {}", ""), category=each.category) for each in smooth.notes + fit.notes
    ]
    return replace(
        some,
        estimate=placed(some.estimate, fit.estimate * size),
        mse=placed(some.mse, fit.mse * size**2),
        made=placed(some.made, fit.made),
        smoothed=placed(some.smoothed, psi * size**2),
        variance_outlier=placed(some.variance_outlier, smooth.outlier),
        shrinkage=placed(some.shrinkage, fit.shrinkage),
        residual=placed(some.residual, fit.residual),
        leverage=placed(some.leverage, fit.leverage),
        slope=float(parameters.beta[0, 0]),
        ratio_mse=float(parameters.covariance[0, 0, 0] + effect),
        parameters=parameters,
        notes=some.notes + notes,
    )


def _smoothing_terms(z: Floats, size: Floats, usable: Mask) -> Floats:
    """1, log z and log N, without a term that is the same in all the subdomains of the fit."""
    logs = np.log([z, size])
    return np.vstack([np.ones(len(z)), logs[np.ptp(logs[:, usable], axis=1) > 1e-9]])
