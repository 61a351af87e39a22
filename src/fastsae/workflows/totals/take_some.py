"""The take-some subdomains: direct means, smoothed variances, and a Fay-Herriot model without an intercept."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.errors import Fault, Note, notes_where
from fastsae.data.results import Made
from fastsae.models.fay_herriot_fit import Areas, Parameters, fit_fay_herriot, least_domains
from fastsae.models.smoothing import smooth_arrays
from fastsae.survey.ratio_fit import TAKE_SOME, Imputed, calibrated_totals, domain_ratio_totals
from fastsae.workflows.totals.layout import Layout

METHOD = "areml"
_LEAST = least_domains(1, METHOD)


@dataclass(frozen=True)
class Settings:
    """`direct` is "domain_ratio" or "calibrated", `scale` "auxiliary" or "constant", `outliers` a level or None."""

    direct: str = "domain_ratio"
    scale: str = "auxiliary"
    outliers: float | None = 0.99

    @property
    def original(self) -> bool:
        """Whether these are Landry's choices, which come with his MSE."""
        return (self.direct, self.scale) == ("calibrated", "constant")


@dataclass(frozen=True)
class TakeSome:
    """By domain, as totals. The direct estimate and its variances are NaN where there is none.

    `made` is NONE for a domain with no take-some business. `slope` is β, and `ratio_mse` the MSE of β·X per X².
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
    slope: float
    ratio_mse: float
    parameters: Parameters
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

    rows = np.flatnonzero(x > 0)
    size = count[rows]
    z, mean, mean_variance = x[rows] / size, direct[rows] / size, variance[rows] / size**2
    # What is left of a variance that is zero but for rounding must not enter a regression on logarithms.
    usable = (mean_variance > (1e-7 * mean) ** 2) & (n[rows] > (settings.direct == "domain_ratio"))
    if usable.sum() < _LEAST:
        raise Fault(
            f"the model needs at least {_LEAST} domains with a variance from sampled take_some "
            f"businesses, and there are {usable.sum()}. Add areas, or estimate by industry."
        )
    one_group = np.zeros(len(rows), np.intp)
    terms = _smoothing_terms(z, size, usable)
    smooth = smooth_arrays(np.where(usable, mean_variance, 0.0), terms, one_group, 1, outliers=settings.outliers)
    psi = np.where(np.isnan(mean), np.nan, smooth.variance)
    scale = z if settings.scale == "auxiliary" else None
    fit = fit_fay_herriot(Areas(mean, psi, z[None], one_group, 1, scale, intercept=False), METHOD, settings.outliers)

    def spread(values: NDArray[Any], otherwise: NDArray[Any] | float) -> NDArray[Any]:
        whole = np.full(len(x), otherwise, values.dtype)
        whole[rows] = values
        return whole

    parameters, fitted = fit.parameters, z[fit.parameters.rows]
    effect = parameters.area_variance[0] * (1.0 if scale is not None else len(fitted) / (fitted @ fitted))
    notes = [
        replace(note, text=note.text.replace(" in model group {}", ""), about="", which=())
        for note in (*smooth.notes, *fit.notes)
    ]
    notes += notes_where(
        (x == 0) & (n < count),
        "domain",
        "The auxiliary total of the take_some businesses is zero in {}, so the model cannot help there: "
        "they keep their direct estimate, or get zero and the grade F if none is sampled.",
    )
    return TakeSome(
        spread(fit.estimate * size, np.nan_to_num(direct)),
        spread(fit.mse * size**2, np.nan_to_num(variance)),
        spread(fit.made, np.where(n > 0, Made.DIRECT, np.where(count > 0, Made.SYNTHETIC, Made.NONE))),
        direct,
        variance,
        spread(psi * size**2, variance),
        spread(smooth.outlier, False),
        spread(fit.shrinkage, np.minimum(n, 1)),
        spread(fit.residual, np.nan),
        float(parameters.beta[0, 0]),
        float(parameters.covariance[0, 0, 0] + effect),
        parameters,
        notes,
    )


def _smoothing_terms(z: Floats, size: Floats, usable: Mask) -> Floats:
    """1, log z and log N, without a term that is the same in all the subdomains of the fit."""
    logs = np.log([z, size])
    return np.vstack([np.ones(len(z)), logs[np.ptp(logs[:, usable], axis=1) > 1e-9]])
