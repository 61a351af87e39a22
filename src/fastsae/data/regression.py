"""Weighted least squares by model group, and the rule that a group too thin to fit borrows the fit over all."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsae._core import groups as kernel
from fastsae.data.arrays import Codes, Floats, Mask, allocated
from fastsae.data.errors import Fault, Note, notes_where


@dataclass(frozen=True, eq=False)
class Regression:
    """Fits, one a row. Where a group has `borrowed`, one more row holds the fit over all groups.

    `beta` and `inverse`, (X'WX)⁻¹, belong to the covariates taken about `centre`. `fit` is each group's row, and
    `count` the number of observations behind each row.
    """

    centre: Floats
    beta: Floats
    inverse: Floats
    count: Codes
    fit: Codes
    borrowed: Mask

    def centred(self, x: Floats, fit: Codes) -> Floats:
        """Covariates or their totals (terms, rows), about the centre of each row's fit."""
        return np.asarray(x - self.centre.T.take(fit, axis=1) * x[0])

    def predict(self, centred: Floats, fit: Codes) -> Floats:
        return np.asarray(np.einsum("ji,ji->i", self.beta.T.take(fit, axis=1), centred))


def regress(
    x: Floats, y: Floats, weight: Floats, group: Codes, groups: int, *, intercept: bool, least: int, rows: str
) -> Regression:
    """Fit each group on its rows of positive weight, of which it needs `least`. `rows` is what messages call them."""
    parts = _solve(x, y, weight, group, groups, intercept)
    borrowed = parts[3] < least
    if borrowed.any():
        pooled = _solve(x, y, weight, np.zeros_like(group), 1, intercept)
        if pooled[3][0] < least:
            raise unfit(x[:, weight > 0], intercept, least, rows)
        parts = tuple(np.concatenate(pair) for pair in zip(parts, pooled, strict=True))
    centre, beta, inverse, count = parts
    return Regression(centre, beta, inverse, count, np.where(borrowed, groups, np.arange(groups)), borrowed)


def _solve(x: Floats, y: Floats, weight: Floats, group: Codes, groups: int, intercept: bool) -> tuple[Any, ...]:
    p = len(x)
    parts = np.zeros((groups, p)), np.zeros((groups, p)), np.zeros((groups, p, p)), np.zeros(groups, np.intp)
    allocated(kernel.least_squares(x, y, weight, group, intercept, *parts))
    return parts


def borrowing_notes(borrowed: Mask, model: str, rows: str) -> list[Note]:
    return notes_where(
        borrowed,
        "group",
        f"Too few {rows}, or too little variation in a covariate, to fit {model} in model group {{}}: "
        "the fit over all groups is used there.",
    )


def unfit(x: Floats, intercept: bool, least: int, rows: str) -> Fault:
    """Why no model can be fitted to these covariates (terms, rows): too few rows, or which terms are collinear."""
    p, n = x.shape
    if n < least:
        return Fault(f"the model needs at least {least} {rows}, and there are {n}. Use fewer covariates or more data.")
    norm = np.linalg.norm(x, axis=1, keepdims=True)
    if intercept:
        x = np.vstack([x[:1], x[1:] - x[1:].mean(axis=1, keepdims=True)])
    spread = np.linalg.norm(x, axis=1, keepdims=True)
    flat = (spread <= 1e-12 * norm)[:, 0]
    if flat.any():
        return Fault(
            f"covariate {{}} does not vary over the {rows}: it is collinear. Drop it.", "term", flat.nonzero()[0]
        )
    null = np.linalg.eigh((x / spread) @ (x / spread).T)[1][:, 0]
    culprits = np.arange(p)[np.abs(null) > 1e-3 * np.abs(null).max()]
    return Fault(f"covariates {{}} are collinear over the {rows}. Drop one of them.", "term", culprits)


def uncentring(centre: Floats) -> Floats:
    """Matrices (fits, p, p) that take coefficients of centred covariates to those of the user's own."""
    back = np.tile(np.eye(centre.shape[1]), (len(centre), 1, 1))
    back[:, 0] -= centre
    return back


def uncentre(centre: Floats, beta: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Coefficients and their standard errors (fits, terms) for the covariates as the user gave them."""
    back = uncentring(centre)
    variance = np.einsum("gij,gjk,gik->gi", back, covariance, back)
    return np.einsum("gij,gj->gi", back, beta), np.sqrt(np.maximum(variance, 0))
