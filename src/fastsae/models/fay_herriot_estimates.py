"""Fay-Herriot estimates on the user's scale: the transform, the way back, and the choice of MSE."""

from dataclasses import dataclass, replace

import numpy as np

from fastsae.data.arrays import Floats, divide
from fastsae.data.columns import Column
from fastsae.data.errors import Note
from fastsae.data.results import Z95, Made, error_columns, source_column
from fastsae.data.threads import in_order, row_blocks
from fastsae.models.bootstrap import Replicates
from fastsae.models.fay_herriot_fit import Areas, FayHerriotFit, area_fit, draw_replicates, fit_fay_herriot
from fastsae.models.transforms import TRANSFORMS, Transform

COLUMN_ROWS = 5


@dataclass(frozen=True, eq=False)
class AreaEstimates:
    """`areas` as given, their `fit` on the model's scale, and the estimates and analytic MSE on the user's."""

    areas: Areas
    fit: FayHerriotFit
    transform: Transform | None
    estimate: Floats
    mse: Floats
    synthetic: Floats
    notes: list[Note]

    def draw(self, generator: np.random.Generator, count: int) -> Replicates:
        """Bootstrap replicates on the user's scale."""
        return self.draw_with_direct(generator, count)[0]

    def draw_with_direct(self, generator: np.random.Generator, count: int) -> tuple[Replicates, Floats]:
        """The replicates, and the direct estimates drawn for them: NaN where there is no sample."""
        drawn, direct, area_variance = draw_replicates(self.fit, generator, count)
        if self.transform is None:
            return drawn, direct
        variance = _lost_variance(self.fit, area_variance)
        estimate = self.transform.mean(drawn.estimate, variance)
        return Replicates(self.transform.mean(drawn.truth), estimate, drawn.failed), self.transform.mean(direct)

    def with_mse(self, mse: Floats) -> "AreaEstimates":
        """The same estimates with a bootstrap MSE. An outlier, which the model does not describe, keeps ψ."""
        return replace(self, mse=np.where(self.fit.made == Made.OUTLIER, self.mse, mse))

    def interval(self, mse: Floats) -> tuple[Floats, Floats]:
        """95% limits for a transformed fit. Set on the model's scale, they keep within the variable's range."""
        assert self.transform is not None
        half = Z95 * np.sqrt(self.transform.variance_for(mse, self.fit.estimate, self.fit.mse, self.estimate))
        lower, upper = self.transform.mean(self.fit.estimate - half), self.transform.mean(self.fit.estimate + half)
        return np.minimum(lower, self.estimate), np.maximum(upper, self.estimate)

    def columns(self, out: Floats, workers: int | None) -> dict[str, Column]:
        """Those of numbers that the fit does not hold are written in `out` (COLUMN_ROWS, areas)."""

        def given() -> dict[str, Column]:
            out[3], out[4] = self.areas.y, self.areas.psi
            return {"source": source_column(self.fit.made), "direct": out[3]}

        def errors() -> dict[str, Column]:
            return error_columns(self.estimate, self.mse, "mse", out[:3])

        threads = workers if len(row_blocks(len(self.mse))) > 1 else 1
        values, others = in_order(lambda part: part(), [errors, given], threads)
        if self.transform is not None:
            values["lower"], values["upper"] = self.interval(self.mse)
        return (values | others) | {
            "synthetic": self.synthetic,
            "shrinkage": self.fit.shrinkage,
            "direct_variance": out[4],
            "residual": self.fit.residual,
            "leverage": self.fit.leverage,
        }


def estimate_areas(
    areas: Areas,
    method: str,
    outliers: float | None = None,
    transform: str | None = None,
    room: Floats | None = None,
    workers: int | None = 1,
) -> AreaEstimates:
    if transform is None:
        fit = fit_fay_herriot(areas, method, outliers, room, workers)
        return AreaEstimates(areas, fit, None, fit.estimate, fit.mse, fit.synthetic, fit.notes)
    scale = TRANSFORMS[transform]
    y, psi, notes = scale.forward(areas.y, areas.psi)
    fit = fit_fay_herriot(replace(areas, y=y, psi=psi), method, outliers, room, workers)
    estimate = scale.mean(fit.estimate, _lost_variance(fit, fit.parameters.area_variance))
    estimate = np.where(fit.shrinkage == 1, areas.y, estimate)
    mse = np.where(fit.shrinkage == 1, areas.psi, scale.variance(fit.estimate, fit.mse, estimate))
    synthetic = scale.mean(fit.synthetic, fit.model_variance)
    return AreaEstimates(areas, fit, scale, estimate, mse, synthetic, notes + fit.notes)


def _lost_variance(fit: FayHerriotFit, area_variance: Floats) -> Floats:
    """Var θ − Var θ̂ = (1 − γ)·b²A − (1 − γ²)·x'Qx, for A by fit (or by replicate and fit).

    The EBLUP varies less than the truth by this much. Adding it on the way back removes the bias.
    """
    areas, parameters = fit.areas, fit.parameters
    row = area_fit(areas, parameters)
    model = area_variance[..., row] * (1.0 if areas.scale is None else areas.scale**2)
    psi = np.where(fit.made == Made.OUTLIER, 0.0, areas.psi)
    rest = np.where(np.isnan(psi), 1.0, divide(psi, model + psi, 0.0))
    return np.asarray(np.maximum(rest * (model - (2 - rest) * fit.synthetic_variance), 0.0))
