"""The ratio estimator on arrays: imputation, calibration, the take-none total, and variances by domain."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, divide, sum_by
from fastsae.data.errors import Fault, Note, notes_where
from fastsae.data.results import Made
from fastsae.survey.design import Sampling
from fastsae.survey.estimates import DesignEstimates
from fastsae.survey.ratio_noise import fit_noise, powers_of
from fastsae.survey.variance import Shared, domain_variance

PORTIONS = ("take_all", "take_some", "take_none")
TAKE_ALL, TAKE_SOME, TAKE_NONE = range(3)


@dataclass(frozen=True, eq=False)
class Imputed:
    """A sample whose missing values are filled in by its calibration groups' ratios.

    By unit: `y`, reported or imputed; the `residual` from the group's ratio; and the model variance `noise`, which is
    fitted only if some value is missing. By group: the sample size `n`, `expanded` = Σw·x, the same over the
    respondents, the `ratio`, and its model variance: `own_variance` from sampled units and `census_variance` from
    the respondents of the whole population. The groups' ratios vary about the `overall` one by the variance `between`.
    """

    y: Floats
    x: Floats
    responded: Mask
    residual: Floats
    noise: Floats
    group: Codes
    sampling: Sampling
    n: Codes
    expanded: Floats
    responding: Floats
    ratio: Floats
    own_variance: Floats
    census_variance: Floats
    overall: float
    between: float
    notes: list[Note]

    def g_weights(self, totals: Floats) -> Floats:
        """X/Σw·x for each unit, or 1 in a group whose sampled x are all zero."""
        return divide(totals, self.expanded, 1.0)[self.group]


def impute(y: Floats, x: Floats, group: Codes, pool: Codes, sampling: Sampling) -> Imputed:
    """A group without a respondent of positive x borrows the ratio of its `pool`, or else that of the whole sample.

    A borrowed ratio is taken to be as far from the group's as the groups' own ratios are from the overall one.
    """
    groups, responded, weight = len(pool), ~np.isnan(y), sampling.weight
    answering = weight * responded
    reported, responding = sum_by(group, np.array([answering * np.where(responded, y, 0), answering * x]), groups)
    own = responding > 0
    if not own.any():
        raise Fault("no business has both a value and an auxiliary value above zero. Check the two columns.")
    overall = reported[own].sum() / responding.sum()
    pool_y, pool_x = sum_by(pool, np.array([reported * own, responding]), int(pool.max()) + 1)
    ratio = np.where(own, divide(reported, responding, 0.0), divide(pool_y, pool_x, overall)[pool])
    between = np.sum((ratio[own] - overall) ** 2) / max(own.sum() - 1, 1)
    fitted = ratio[group] * x
    noise = np.zeros(len(y))
    if not responded.all():
        y = np.where(responded, y, fitted)
        noise = fit_noise(y[responded], x[responded], weight[responded], group[responded], groups).variance(
            powers_of(x)
        )
    spread = sum_by(group, np.array([answering**2 * noise, answering * noise]), groups)
    own_variance, census_variance = divide(spread, responding**2, between)
    notes = notes_where(
        ~own & (np.bincount(group[~responded], minlength=groups) > 0),
        "group",
        "No business of calibration group {} has both a value and an auxiliary value above zero. Its missing values "
        "are imputed by the ratio of other groups.",
    )
    by_group = np.bincount(group, minlength=groups), sum_by(group, weight * x, groups), responding, ratio
    return Imputed(
        y,
        x,
        responded,
        y - fitted,
        noise,
        group,
        sampling,
        *by_group,
        own_variance,
        census_variance,
        overall,
        between,
        notes,
    )


def carry_take_none(totals: Floats, imputed: Imputed) -> Floats:
    """The groups' auxiliary totals with each take-none total moved to a sampled group. Groups come in threes.

    It goes to the take-some group, or to the take-all one where the take-some total is zero. Where that group has
    no sampled x to carry it, it stays.
    """
    totals = totals.reshape(-1, len(PORTIONS)).copy()
    host = np.where(totals[:, TAKE_SOME] > 0, TAKE_SOME, TAKE_ALL)
    rows = np.flatnonzero(imputed.expanded.reshape(totals.shape)[np.arange(len(host)), host] > 0)
    totals[rows, host[rows]] += totals[rows, TAKE_NONE]
    totals[rows, TAKE_NONE] = 0
    return totals.ravel()


@dataclass(frozen=True, eq=False)
class Pieces:
    """Domains cut by calibration group. Pieces are sorted by domain, and `x` is their auxiliary total.

    `of_cell` gives the piece of each of the register's cells, or -1 for one that lies in no domain.
    """

    domain: Codes
    group: Codes
    x: Floats
    of_cell: Codes
    domains: int

    @classmethod
    def of(cls, domain: Codes, domains: int, group: Codes, x: Floats) -> "Pieces":
        """From the domain (or -1), the group and the auxiliary total of each cell of a register."""
        inside, groups = domain >= 0, int(group.max()) + 1
        pairs, piece = np.unique(domain[inside] * groups + group[inside], return_inverse=True)
        of_cell = np.full(len(domain), -1)
        of_cell[inside] = piece
        return cls(pairs // groups, pairs % groups, sum_by(piece, x[inside], len(pairs)), of_cell, domains)

    def sums(self, piece: Codes, values: Floats) -> Floats:
        """Sums of units' values by piece."""
        return sum_by(piece + 1, values, len(self.domain) + 1)[..., 1:]

    def by_domain(self, values: Floats | Mask) -> Floats:
        return sum_by(self.domain, values, self.domains)

    def unit_domain(self, piece: Codes) -> Codes:
        return np.append(self.domain, -1)[piece]


def calibrated_totals(imputed: Imputed, totals: Floats, pieces: Pieces, piece: Codes) -> tuple[Floats, Floats]:
    """Σ g·w·y over each domain's units, and its variance from z = g·w·(δ·y − R·x), with R = Σ w·δ·y / Σ w·x."""
    weight = imputed.g_weights(totals) * imputed.sampling.weight
    own = weight * imputed.y
    share = divide(pieces.sums(piece, imputed.sampling.weight * imputed.y), imputed.expanded[pieces.group], 0.0)
    return pieces.by_domain(pieces.sums(piece, own)), _variance(imputed, weight, own, share, pieces, piece)


def domain_ratio_totals(imputed: Imputed, totals: Floats, pieces: Pieces, piece: Codes) -> tuple[Floats, Floats]:
    """X·Σ g·w·y / Σ g·w·x with the domain's own X, and its variance from z = δ·g·w·e·X/X̂. NaN where X̂ is zero."""
    weight = imputed.g_weights(totals) * imputed.sampling.weight
    y, x = pieces.by_domain(pieces.sums(piece, weight * np.array([imputed.y, imputed.x])))
    variance = _variance(imputed, weight, weight * imputed.residual, np.zeros(len(pieces.x)), pieces, piece)
    growth = divide(pieces.by_domain(pieces.x), x)
    return y * growth, variance * growth**2


def observed_totals(imputed: Imputed, pieces: Pieces, piece: Codes) -> tuple[Floats, Floats]:
    """Σ y over each domain's sampled units, and the variance that imputation gives it."""
    absent = ~imputed.responded
    y, x, noise = pieces.sums(piece, np.array([imputed.y, imputed.x * absent, imputed.noise * absent]))
    return pieces.by_domain(y), pieces.by_domain(noise + x**2 * imputed.own_variance[pieces.group])


def ratio_estimates(
    imputed: Imputed, totals: Floats, pieces: Pieces, piece: Codes, count: Floats
) -> tuple[DesignEstimates, list[Note]]:
    """The survey's estimates, for domains of `count` units. An unsampled group adds a borrowed ratio times its X."""
    estimate, variance = calibrated_totals(imputed, totals, pieces, piece)
    unsampled = (imputed.n == 0) & (totals > 0)
    x = pieces.x * unsampled[pieces.group]
    estimate += pieces.by_domain(x * imputed.ratio[pieces.group])
    variance += pieces.by_domain(x * np.sqrt(imputed.own_variance[pieces.group])) ** 2
    notes = notes_where(
        unsampled,
        "group",
        "No sampled business stands for calibration group {}. It gets its auxiliary total times the ratio of other "
        "groups.",
    )
    notes += notes_where(
        (imputed.n > 0) & (imputed.expanded == 0),
        "group",
        "The auxiliary values of the sample are all zero in calibration group {}, so its weights are not calibrated.",
    )
    drawn = imputed.sampling.factor[imputed.sampling.stratum] > 0
    counted = np.array([np.ones(len(piece)), imputed.responded, drawn])
    n, answers, drawn_n = pieces.by_domain(pieces.sums(piece, counted))
    answering = np.where(drawn & imputed.responded, pieces.unit_domain(piece), -1)
    psus = domain_variance(imputed.sampling, answering, pieces.domains, imputed.y)[1]
    made = np.where(answers > 0, Made.DIRECT, Made.SYNTHETIC)
    exact = pieces.by_domain(pieces.sums(piece, np.abs(imputed.g_weights(totals) * imputed.sampling.weight - 1))) < 1e-9
    made[(answers == count) & exact & (drawn_n == 0)] = Made.CENSUS
    variance[made == Made.CENSUS] = 0
    # A domain with no sample has no estimate if the weights of some sampled group stand for part of it.
    carried = (imputed.n[pieces.group] > 0) | ((pieces.x > 0) & ~unsampled[pieces.group])
    made[(n == 0) & (pieces.by_domain(carried) > 0)] = Made.NONE
    estimate[made == Made.NONE] = variance[made == Made.NONE] = np.nan
    reliable = (answers > 0) & ((drawn_n == 0) | (psus > 1))
    return DesignEstimates(estimate, variance, n.astype(np.intp), made, reliable), notes


def _variance(imputed: Imputed, weight: Floats, own: Floats, share: Floats, pieces: Pieces, piece: Codes) -> Floats:
    """The design variance of z = δ·own − share·weight·x, with what imputation adds.

    Who would respond is taken as fixed before sampling. The imputed ratio then adds w·e·M/X_r to each respondent's
    z, where M is the weighted x of the domain's imputed units and X_r that of the group's respondents. Even a census
    would be imputed: the model variance of that is added, and it is all there is in a take-all stratum.
    """
    sampling, absent = imputed.sampling, ~imputed.responded
    noise = divide(weight**2 * imputed.noise, sampling.weight, 0.0)
    lacking, noise = pieces.sums(piece, absent * np.array([weight * imputed.x, noise]))
    slope = np.column_stack([-share, divide(lacking, imputed.responding[pieces.group], 0.0)])
    values = np.array([[weight * imputed.x, sampling.weight * imputed.residual]])

    def variance(unit_domain: Codes, piece_domain: Codes, domains: int) -> Floats:
        shared = Shared(len(imputed.n), imputed.group[None], values, piece_domain, pieces.group, slope)
        return domain_variance(sampling, unit_domain, domains, own, shared)[0]

    # Pieces are independent unless a sampled stratum holds several groups. Only then is a matrix of groups needed.
    typical = np.empty(len(sampling.factor), np.intp)
    typical[sampling.stratum] = imputed.group
    if not len(slope):
        design = np.zeros(pieces.domains)
    elif ((typical[sampling.stratum] != imputed.group) & (sampling.factor[sampling.stratum] > 0)).any():
        design = variance(pieces.unit_domain(piece), pieces.domain, pieces.domains)
    else:
        design = pieces.by_domain(variance(piece, np.arange(len(slope)), len(slope)))
    return design + pieces.by_domain(noise + lacking**2 * imputed.census_variance[pieces.group])
