"""Scales on which an area-level model may be fitted, and the bias-corrected way back from each."""

from abc import ABC, abstractmethod

import numpy as np

from fastsae.data.arrays import Floats, divide
from fastsae.data.errors import Fault, Note, notes_where


class Transform(ABC):
    @abstractmethod
    def forward(self, y: Floats, variance: Floats) -> tuple[Floats, Floats, list[Note]]:
        """Direct estimates (NaN if unsampled) on the model's scale, with their variances by the delta method."""

    @abstractmethod
    def mean(self, centre: Floats, variance: Floats | float = 0.0) -> Floats:
        """The mean, on the user's scale, of a normal variable on the model's. With no variance, the inverse."""

    @abstractmethod
    def variance(self, centre: Floats, variance: Floats, mean: Floats) -> Floats:
        """The variance of such a variable on the user's scale, where `mean` is its estimate."""

    def variance_for(self, mse: Floats, centre: Floats, variance: Floats, mean: Floats) -> Floats:
        """The variance on the model's scale, near `variance`, that gives this MSE on the user's."""
        return variance * divide(mse, self.variance(centre, variance, mean), 0.0)


class Log(Transform):
    def forward(self, y: Floats, variance: Floats) -> tuple[Floats, Floats, list[Note]]:
        if (y <= 0).any():
            text = "the log transform needs direct estimates above zero, and has none for {}. Leave those missing."
            raise Fault(text, "domain", np.flatnonzero(y <= 0))
        return np.log(y), variance / y**2, []

    def mean(self, centre: Floats, variance: Floats | float = 0.0) -> Floats:
        return np.exp(centre + variance / 2)

    def variance(self, centre: Floats, variance: Floats, mean: Floats) -> Floats:
        return mean**2 * np.expm1(variance)

    def variance_for(self, mse: Floats, centre: Floats, variance: Floats, mean: Floats) -> Floats:
        return np.log1p(mse / mean**2)


class Arcsine(Transform):
    def forward(self, y: Floats, variance: Floats) -> tuple[Floats, Floats, list[Note]]:
        if (wrong := (y < 0) | (y > 1)).any():
            text = (
                "the arcsine transform needs proportions from 0 to 1, and has none for {}. Divide percentages by 100."
            )
            raise Fault(text, "domain", np.flatnonzero(wrong))
        edge = (y == 0) | (y == 1)
        inside = y[(y > 0) & (y < 1)]
        if not len(inside):
            raise Fault("the arcsine transform needs some proportions between 0 and 1, and all are 0, 1 or missing.")
        p = np.where(edge, inside.mean(), y)
        text = "The proportion is 0 or 1 for {}. Its variance is transformed at the mean of the other proportions."
        return np.arcsin(np.sqrt(y)), variance / (4 * p * (1 - p)), notes_where(edge & (variance > 0), "domain", text)

    def mean(self, centre: Floats, variance: Floats | float = 0.0) -> Floats:
        # sin²θ = (1 − cos 2θ)/2, and E cos 2θ = cos 2μ·exp(−2σ²). Written so that small proportions do not cancel.
        angle = np.clip(centre, 0, np.pi / 2)
        return np.asarray(np.sin(angle) ** 2 - np.cos(2 * angle) * np.expm1(-2 * variance) / 2)

    def variance(self, centre: Floats, variance: Floats, mean: Floats) -> Floats:
        angle = np.clip(centre, 0, np.pi / 2)
        return np.asarray(-np.expm1(-4 * variance) * (1 - np.cos(4 * angle) * np.exp(-4 * variance)) / 8)


TRANSFORMS: dict[str, Transform] = {"log": Log(), "arcsine": Arcsine()}
