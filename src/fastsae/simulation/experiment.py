"""What each workflow gives a study: arrays to draw and estimate from, and the names of what it estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.errors import Naming
from fastsae.data.keys import Keys
from fastsae.data.results import error_columns


@dataclass(frozen=True, eq=False)
class Trial:
    """One estimator on one sample, by row of the study. `reliable` leaves out the rows of changes, which come last.

    `interval` (2, rows) is given where it is not symmetric. Of a model's `fits`, one a model group and period, `zero`
    had a variance component at or below zero, and `unconverged` stopped short.
    """

    estimate: Floats
    error: Floats
    n: Codes
    reliable: Mask
    interval: Floats | None = None
    fits: int = 0
    zero: int = 0
    unconverged: int = 0

    @classmethod
    def joined(cls, parts: Sequence["Trial"]) -> "Trial":
        """The rows of several, end to end."""
        if len(parts) == 1:
            return parts[0]
        estimate, error, n, reliable = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("estimate", "error", "n", "reliable")
        )
        interval = None
        if any(part.interval is not None for part in parts):
            interval = np.hstack([part.limits for part in parts])
        fits, zero, unconverged = np.sum([(part.fits, part.zero, part.unconverged) for part in parts], axis=0).tolist()
        return cls(estimate, error, n, reliable, interval, fits, zero, unconverged)

    @property
    def limits(self) -> Floats:
        if self.interval is not None:
            return self.interval
        values = error_columns(self.estimate, self.error, "error")
        return np.array([values["lower"], values["upper"]])


class Experiment(Protocol):
    """A population and a design as arrays. It is all that a worker needs, so it pickles and holds no table."""

    @property
    def truth(self) -> Floats: ...

    @property
    def estimators(self) -> Sequence[Any]: ...

    def draw(self, generator: np.random.Generator) -> Any:
        """One sample."""

    def estimate(self, sample: Any, estimator: Any) -> Trial:
        """What a job with this estimator would make of the sample."""


@dataclass(frozen=True, eq=False)
class Plan:
    """An experiment, and what turns its numbers into tables.

    `keys` name the rows. Any rows of changes come after them, and their errors are relative to `change_base`.
    `breakdown` maps a table's name to the key column that it is by. `own` is the label of the job's own model, if that
    is among the `labels`. `sample` writes a drawn sample as the table that a job would read. A plan `has_covariances`
    if one of its estimators takes sampling covariances.
    """

    experiment: Experiment
    labels: list[str]
    own: str | None
    keys: Keys
    naming: Naming
    subject: str
    design: str
    sample: Callable[[Any], pd.DataFrame]
    breakdown: dict[str, str] = field(default_factory=dict)
    has_covariances: bool = False
    change_base: Floats | None = None
