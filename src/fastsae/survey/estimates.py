"""Design-based estimates by domain, as arrays and as the columns of a result."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.columns import Column
from fastsae.data.results import error_columns, source_column

STATISTICS = ("mean", "total")


@dataclass(frozen=True, eq=False)
class DesignEstimates:
    """`made` holds `Made` codes.

    A variance is `reliable` unless it comes from a single PSU, or leaves out the bias of a synthetic value.
    """

    estimate: Floats
    variance: Floats
    n: Codes
    made: Codes
    reliable: Mask

    def columns(self) -> dict[str, Column]:
        errors = error_columns(self.estimate, self.variance, "variance")
        return errors | {"n": self.n, "source": source_column(self.made), "reliable": self.reliable}


def vanishes(variance: Floats, estimate: Floats) -> Mask:
    """Where a variance is zero but for rounding. That says only that the PSUs happen to agree, or that one alone
    holds a rate's denominator.
    """
    return np.asarray(variance <= (1e-7 * estimate) ** 2)
