"""A panel of direct estimates on arrays, and the Rao-Yu parameters of each of its model groups."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsae._core import rao_yu_scoring as kernel
from fastsae.data.arrays import Codes, Floats, Mask, order_by
from fastsae.data.errors import ConvergenceWarning, Fault, Note, notes_where
from fastsae.data.regression import borrowing_notes, uncentre, unfit
from fastsae.models.fay_herriot_fit import least_domains
from fastsae.models.methods import METHODS
from fastsae.models.rao_yu_moments import MAX_RHO, MomentEquations, moment_equations

# The parameters of each process, and so the fewest periods that tell them apart.
PROCESSES = {"random_walk": 2, "ar1": 3}
MAX_STEPS = 200

_CONVERGED, _NOT_CONVERGED, _SINGULAR = range(3)
_TOLERANCE = 1e-9  # in standard errors of the parameters
_REPLICATE_TOLERANCE = 1e-2  # far below the noise of any number of replicates


@dataclass(frozen=True, eq=False)
class Panel:
    """Direct estimates `y` (domains, periods), oldest first and NaN where there is no sample. All is C-contiguous.

    `x` is (terms, domains, periods). It may be NaN where `y` is, and no estimate is made there. `psi` holds the
    sampling covariances (domains, periods, periods), which are not read for a period without a sample. A variance of
    zero marks an exact value. `group` numbers each domain's model group.
    """

    y: Floats
    x: Floats
    psi: Floats
    group: Codes
    groups: int = 1
    intercept: bool = True

    @cached_property
    def sampled(self) -> Mask:
        return ~np.isnan(self.y)

    @cached_property
    def variance(self) -> Floats:
        """The sampling variances (domains, periods), NaN where there is no sample."""
        variance = np.empty(self.y.shape)
        for t, column in enumerate(variance.T):  # much faster than copying the diagonals, a few numbers at a time
            column[:] = self.psi[:, t, t]
        variance[~self.sampled] = np.nan
        return variance

    @cached_property
    def exact(self) -> Mask:
        return np.asarray(self.variance == 0)

    @cached_property
    def fitted(self) -> Mask:
        """The values behind the parameters."""
        return self.sampled & ~self.exact


@dataclass(frozen=True, eq=False)
class Fits:
    """Fits, one a row. `theta` is (area variance, time variance, ρ), and `raw` the same before any repair.

    `beta` and its covariance `q` belong to the covariates taken about `centre`. `covariance` and `bias` are those of
    the estimate of theta, with the time variance times ρ̂ in the place of ρ̂, which stays defined at zero.
    """

    centre: Floats
    theta: Floats
    raw: Floats
    beta: Floats
    q: Floats
    covariance: Floats
    bias: Floats
    log_likelihood: Floats
    iterations: Codes
    status: Codes


@dataclass(frozen=True, eq=False)
class Parameters:
    """The domains `rows[starts[f]:starts[f + 1]]` are behind fit f, and `fit` is each group's.

    Where a group has `borrowed`, the last fit is over all groups.
    """

    method: str
    process: str
    rows: Codes
    starts: Codes
    fit: Codes
    borrowed: Mask
    fits: Fits

    def coefficients(self) -> tuple[Floats, Floats]:
        """β by model group, and its standard error."""
        return uncentre(self.fits.centre[self.fit], self.fits.beta[self.fit], self.fits.q[self.fit])

    def columns(self) -> dict[str, Floats | Codes | Mask]:
        """The table of parameters, by model group."""
        fits, fit = self.fits, self.fit
        names = ("area_variance", "time_variance", "rho")[: PROCESSES[self.process]]
        raw = names[:2] if self.method == "moments" else ()
        return {
            **{name: fits.theta[fit, k] for k, name in enumerate(names)},
            **{f"raw_{name}": fits.raw[fit, k] for k, name in enumerate(raw)},
            "log_likelihood": fits.log_likelihood[fit],
            "iterations": fits.iterations[fit],
            "converged": fits.status[fit] == _CONVERGED,
            "domains": self.starts[fit + 1] - self.starts[fit],
            "borrowed": self.borrowed,
        }

    def notes(self) -> list[Note]:
        notes = borrowing_notes(self.borrowed, "the model", "sampled domains and periods")
        raw, failed = self.fits.raw[self.fit], self.fits.status[self.fit] == _NOT_CONVERGED
        text = "The Rao-Yu fit did not converge in model group {}. Its last values were used."
        notes += notes_where(failed, "group", text, ConvergenceWarning)
        outcome = (
            "or below in model group {}, and was replaced by half its standard error"
            if self.method == "moments"
            else "in model group {}, so the MSE there may be too small"
        )
        for k, name in enumerate(("area", "time")):
            text = f"The {name} variance is estimated at zero {outcome}. method='aml' keeps the variances positive."
            notes += notes_where(raw[:, k] <= 0, "group", text, ConvergenceWarning)
        if self.process == "ar1":
            text = f"rho is at its limit of ±{MAX_RHO} in model group {{}}. Near 1, try process='random_walk'."
            notes += notes_where(np.abs(raw[:, 2]) == MAX_RHO, "group", text, ConvergenceWarning)
        return notes


def estimate_parameters(panel: Panel, method: str, process: str) -> Parameters:
    """Fit each model group. One that is too thin, or whose covariates are collinear, gets the fit over all."""
    needed, periods = PROCESSES[process], np.count_nonzero(np.einsum("it->t", panel.sampled))
    if periods < needed:
        cure = "Use process='random_walk'" if periods == 2 else "For one period, use fay_herriot"
        raise Fault(f"process {process!r} needs {needed} periods with direct estimates, and finds {periods}. {cure}.")
    counts = np.einsum("it->i", panel.fitted, dtype=np.intp)  # quicker than sum() along so short an axis
    every = np.flatnonzero(counts)
    # The domains with a sample, then their sampled periods after the first, and after the second.
    have = np.array([counts > 0, *(np.maximum(counts - lag, 0) for lag in range(1, needed))])
    have = np.array([np.bincount(panel.group, row, panel.groups) for row in have]).T
    least = _least(panel, method, have)
    thin = np.asarray((have < least).any(axis=1))
    if (have.sum(axis=0) < least).any():
        raise _too_few(have.sum(axis=0), least)
    rows, starts = every, np.array([0, len(every)])
    if panel.groups > 1:
        rows = every[~thin[panel.group[every]]]
        order, starts = order_by(panel.group[rows], panel.groups)
        rows = rows[order]
    fits = _fit(panel, rows, starts, method, process)
    borrowed = fits.status == _SINGULAR
    if borrowed.any():
        pooled = _fit(panel, every, np.array([0, len(every)]), method, process)
        if pooled.status[0] == _SINGULAR:
            if np.isnan(pooled.raw[0, :2]).any() and method == "moments":
                raise Fault("the covariates leave no degrees of freedom for method='moments'. Use fewer of them.")
            raise unfit(panel.x[:, panel.fitted], panel.intercept, len(panel.x), "direct estimates")
        fits = Fits(*(np.concatenate([getattr(fits, f.name), getattr(pooled, f.name)]) for f in fields(Fits)))
        rows, starts = np.concatenate([rows, every]), np.append(starts, len(rows) + len(every))
    fit = np.where(borrowed, panel.groups, np.arange(panel.groups))
    return Parameters(method, process, rows, starts, fit, borrowed, fits)


def refit(panel: Panel, parameters: Parameters, y: Floats) -> tuple[Floats, Floats, int]:
    """theta and β (replicates, fits, ...) for other direct estimates, and how many of those fits failed."""
    rows, starts, method, process = parameters.rows, parameters.starts, parameters.method, parameters.process
    theta = np.tile(parameters.fits.theta, (len(y), 1, 1))
    if method == "moments":
        equations, filled = _equations(panel, rows, starts, process)
        theta[:, filled] = [equations.solve(replicate[rows])[0] for replicate in y]
    _, beta, _, status = _run(panel, y, rows, starts, method, process, theta)
    return theta, beta, int((status[:, np.unique(parameters.fit)] != _CONVERGED).sum())


def _least(panel: Panel, method: str, have: Floats) -> Codes:
    """What a group needs of each count in `have`."""
    between = terms = len(panel.x)
    if have[:, 0].min() < least_domains(terms, method):
        # Terms that depend on the period alone, however many, take one degree of freedom from the domains.
        x = np.where(panel.fitted, panel.x, np.nan)
        varies = (np.fmax.reduce(x, axis=1) > np.fmin.reduce(x, axis=1)).any(axis=1)
        between = int(varies.sum()) + (not varies.all())
    within = least_domains(terms - panel.intercept, method)
    return np.array([least_domains(between, method)] + [within] * (have.shape[1] - 1))


def _too_few(have: Floats, least: Codes) -> Fault:
    short = int(np.argmax(have < least))
    what = (
        "sampled domains",
        "direct estimates that follow another in the same domain",
        "direct estimates that follow two others in the same domain",
    )[short]
    return Fault(
        f"the model needs at least {least[short]} {what}, and there are {have[short]:.0f}. "
        "Use fewer covariates, or more domains and periods."
    )


def _equations(panel: Panel, rows: Codes, starts: Codes, process: str) -> tuple[MomentEquations, Mask]:
    """The moment equations of the fits that have domains, and which fits those are."""
    given = panel.fitted[rows], panel.x[:, rows], panel.psi[rows], np.unique(starts), panel.intercept
    return moment_equations(*given, process == "ar1"), np.diff(starts) > 0


def _fit(panel: Panel, rows: Codes, starts: Codes, method: str, process: str) -> Fits:
    count, p, parts = len(starts) - 1, len(panel.x), PROCESSES[process]
    theta = raw = np.full((count, 3), np.nan)
    q, details = np.zeros((count, p, p)), np.zeros((count, 13))
    covariance = details[:, :9].reshape(count, 3, 3)
    if by_moments := method == "moments" and len(rows) > 0:
        equations, filled = _equations(panel, rows, starts, process)
        raw = theta.copy()
        with np.errstate(invalid="ignore"):  # a Ψ that is not positive definite is refused just below
            theta[filled], raw[filled] = equations.solve(panel.y[rows])
    indefinite = np.zeros(len(panel.y), np.uint8)
    found = _run(panel, panel.y[None], rows, starts, method, process, theta[None], indefinite, q, details)
    if indefinite.any():
        raise not_definite(indefinite.nonzero()[0])
    if by_moments:
        covariance[filled, :parts, :parts] = equations.covariance(theta[filled], parts)
    centre, beta, steps, status = found
    described = covariance.copy(), details[:, 9:12].copy(), details[:, 12]
    return Fits(centre, theta, raw, beta[0], q, *described, steps[0], status[0])


def not_definite(domains: Codes) -> Fault:
    return Fault(
        "the sampling covariance matrix is not positive definite for {}. Check the covariances or "
        "correlations at each lag, or smooth the variances and give one correlation, such as correlation=0.5.",
        "domain",
        domains,
    )


def _run(
    panel: Panel,
    y: Floats,
    rows: Codes,
    starts: Codes,
    method: str,
    process: str,
    theta: Floats,
    indefinite: NDArray[np.uint8] | None = None,
    q: Floats | None = None,
    details: Floats | None = None,
) -> tuple[Floats, Floats, Codes, Codes]:
    """Turn `theta` into its estimate, and give the centre, β, the steps and the status. Replicates have no details."""
    shape, p = theta.shape[:2], len(panel.x)
    centre, beta = np.zeros((shape[1], p)), np.zeros((*shape, p))
    steps, status = np.zeros(shape, np.intp), np.zeros(shape, np.intp)
    model = panel.intercept, METHODS.index(method), PROCESSES[process]
    search = MAX_RHO, _REPLICATE_TOLERANCE if details is None else _TOLERANCE, MAX_STEPS
    out: tuple[Any, ...] = indefinite, centre, theta, beta, steps, status, q, details, np.empty
    kernel.fit(y, panel.x, panel.psi, rows, starts, *model, *search, *out)
    return centre, beta, steps, status
