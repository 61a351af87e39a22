"""The Rao-Yu model on arrays: the EBLUP of levels and changes, its analytic MSE, and bootstrap replicates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fastsae._core import rao_yu_prediction as kernel
from fastsae.data.arrays import Codes, Floats, allocated, order_by
from fastsae.data.errors import Note
from fastsae.data.options import Seed
from fastsae.data.results import Made, change_made
from fastsae.data.threads import in_order, row_blocks
from fastsae.models.bootstrap import Replicates, bootstrap_mse
from fastsae.models.methods import ADJUSTED
from fastsae.models.rao_yu_moments import model_covariance
from fastsae.models.rao_yu_parameters import PROCESSES, Panel, Parameters, estimate_parameters, not_definite, refit

__all__ = ["PROCESSES", "Panel", "RaoYuFit", "fit_rao_yu", "sampling_blocks", "with_changes"]


@dataclass(frozen=True, eq=False)
class RaoYuFit:
    """Levels are (domains, periods), and changes (domains, periods − 1), each from a period to the next.

    `made` holds `Made` codes: DIRECT for an exact value, SYNTHETIC in a domain that is never sampled, and NONE, with
    NaN everywhere, where the covariates are not known. `shrinkage` is the weight of a period's own direct estimate.
    `residual` is (y − x'β)/√Var y. `terms` and `change_terms` hold g1, g2 and g3 along their first axis.
    """

    panel: Panel
    parameters: Parameters
    estimate: Floats
    mse: Floats
    change_mse: Floats
    terms: Floats
    change_terms: Floats
    synthetic: Floats
    shrinkage: Floats
    residual: Floats
    made: Codes
    notes: list[Note]

    @property
    def change(self) -> Floats:
        return np.diff(self.estimate)

    @property
    def change_made(self) -> Codes:
        return change_made(self.made[:, :-1], self.made[:, 1:])

    def weights(self) -> Floats:
        """B (domains, periods, periods), where the estimates are x'β + B(y − x'β)."""
        panel, fits = self.panel, self.parameters.fits
        weights = np.empty(panel.psi.shape)
        _predict(panel, self.parameters, panel.y[None], fits.theta[None], fits.beta[None], weights=weights)
        weights[panel.exact] = np.eye(panel.y.shape[1])[panel.exact.nonzero()[1]]
        return weights

    def draw_with_direct(self, generator: np.random.Generator, count: int) -> tuple[Replicates, Floats]:
        """Draw panels from the fitted model and estimate them afresh. Also gives the direct estimates drawn.

        All three arrays are (count, domains × periods), the levels flattened; `with_changes` adds the changes.
        """
        panel, parameters = self.panel, self.parameters
        effect, y = generator.standard_normal((2, count, *panel.y.shape))
        # Drawn about zero and shifted afterwards: the EBLUP moves with x'β, and the fits need not find it again.
        model, sampling = self._roots
        effect = np.einsum("its,ris->rit", model, effect, order="C")
        y = np.einsum("its,ris->rit", sampling, y, order="C")
        y += np.where(panel.sampled, effect, np.nan)
        theta, beta, failed = refit(panel, parameters, y)
        estimate = _predict(panel, parameters, y, theta, beta)[1]
        truth, estimate, y = ((values + self.synthetic).reshape(count, -1) for values in (effect, estimate, y))
        return Replicates(truth, estimate, failed), y

    def bootstrap(self, replicates: int, rng: Seed, workers: int | None) -> "RaoYuFit":
        """The same estimates, with bootstrap MSEs."""
        shape = self.estimate.shape

        def draw(generator: np.random.Generator, count: int) -> Replicates:
            return with_changes(self.draw_with_direct(generator, count)[0], shape[1])

        squares, notes = bootstrap_mse(draw, self.estimate.size, replicates, rng, workers)
        mse, change_mse = (part.reshape(shape[0], -1) for part in np.split(squares, [self.estimate.size]))
        return replace(self, mse=mse, change_mse=change_mse, notes=self.notes + notes)

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        """Square roots of each domain's G, which may be singular, and of its Ψ."""
        panel, theta = self.panel, np.nan_to_num(self.parameters.fits.theta)  # a group that borrows has none
        size, direction = np.linalg.eigh(model_covariance(theta, panel.y.shape[1], self.parameters.process == "ar1"))
        model = direction * np.sqrt(np.maximum(size, 0))[:, None] @ direction.mT
        both = panel.fitted[:, None] & panel.fitted[:, :, None]
        sampling = np.linalg.cholesky(np.where(both, panel.psi, np.eye(both.shape[1]))) * both
        return model[_domain_fit(panel, self.parameters)], sampling


def sampling_blocks(variance: Floats, correlation: Floats) -> Floats:
    """Ψ for variances (domains, periods) and the correlations at lags 0, 1, ..., periods − 1."""
    psi = np.empty((*variance.shape, variance.shape[1]))
    kernel.fill_blocks(np.ascontiguousarray(variance), correlation.take(np.arange(psi.shape[1])), psi)
    return psi


def with_changes(drawn: Replicates, periods: int) -> Replicates:
    """Replicates of flattened levels, followed by their flattened changes."""

    def widen(levels: Floats) -> Floats:
        return np.hstack([levels, np.diff(levels.reshape(len(levels), -1, periods)).reshape(len(levels), -1)])

    return Replicates(widen(drawn.truth), widen(drawn.estimate), drawn.failed)


def fit_rao_yu(panel: Panel, method: str, process: str, workers: int | None = 1) -> RaoYuFit:
    """Fit and predict. An exact value is kept and stays out of the fit, but informs its domain's other periods."""
    exact = panel.exact
    if exact.any():
        covaries = exact[:, :, None] & panel.sampled[:, None] & (panel.psi != 0)
        if covaries.any():
            raise not_definite(np.flatnonzero(covaries.any(axis=(1, 2))))
    parameters = estimate_parameters(panel, method, process)
    fits = parameters.fits
    details = np.empty((10, *panel.y.shape))
    given = panel.y[None], fits.theta[None], fits.beta[None]
    (synthetic,), (estimate,) = _predict(panel, parameters, *given, details, workers=workers)
    made = np.full(panel.y.shape, Made.MODEL.value)
    if not panel.fitted.all():
        made[~panel.sampled.any(axis=1)] = Made.SYNTHETIC
        made[exact], made[np.isnan(synthetic)] = Made.DIRECT, Made.NONE
    level, change, (shrinkage, residual) = details[:4], details[4:8, :, 1:], details[8:]
    errors = level[0], change[0], level[1:], change[1:]
    return RaoYuFit(panel, parameters, estimate, *errors, synthetic, shrinkage, residual, made, parameters.notes())


def _domain_fit(panel: Panel, parameters: Parameters) -> Codes:
    return parameters.fit[panel.group] if parameters.borrowed.any() else panel.group


def _predict(
    panel: Panel,
    parameters: Parameters,
    y: Floats,
    theta: Floats,
    beta: Floats,
    details: Floats | None = None,
    weights: Floats | None = None,
    workers: int | None = 1,
) -> tuple[Floats, Floats]:
    """x'β and the EBLUP, for y (replicates, domains, periods)."""
    fits = parameters.fits
    rows, starts = order_by(_domain_fit(panel, parameters), len(fits.theta))
    synthetic, estimate = np.empty((2, *y.shape))
    model = PROCESSES[parameters.process], fits.centre, theta, beta
    errors: tuple[Any, ...] = fits.q, fits.covariance, fits.bias, parameters.method in ADJUSTED, details, weights

    def predict(block: slice) -> None:
        within = starts.clip(block.start, block.stop)
        allocated(kernel.predict(y, panel.x, panel.psi, rows, within, *model, synthetic, estimate, *errors))

    list(in_order(predict, row_blocks(len(rows), y.shape[2] ** 2), workers))
    np.copyto(estimate, y, where=panel.exact)
    return synthetic, estimate
