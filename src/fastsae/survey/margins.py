"""The margins of a table at array level: where each cell falls in them, and how a table is fitted to them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from numbers import Real

import numpy as np

from fastsae._core import ipf as kernel
from fastsae.data.arrays import Codes, Floats, Mask, allocated
from fastsae.data.errors import DataError
from fastsae.data.options import check_count

MAX_CYCLES = 1000
_ALONG, _ACROSS, _OWN = range(3)


@dataclass(frozen=True, eq=False)
class Fits:
    """A row for each replicate. `sums` holds the margins of those that did not converge."""

    tables: Floats
    sums: Floats
    cycles: Codes
    converged: Mask


@dataclass(frozen=True, eq=False)
class Margins:
    """The cells of all margins are numbered in one run, which `starts` cuts into margins. Targets follow that run.

    The table is seen as rows of equal width, and `place` (margins, rows) is the margin cell of each row's first
    entry. `kind` tells the kernel how the other entries follow.
    """

    place: Codes
    kind: Codes
    starts: Codes

    @classmethod
    def of_cells(cls, codes: Sequence[Codes], sizes: Sequence[int]) -> "Margins":
        """For a list of cells or units, from each one's position in each margin."""
        starts = np.array([0, *accumulate(sizes)], np.intp)
        return cls(np.array(codes, np.intp) + starts[:-1, None], np.full(len(sizes), _ACROSS, np.intp), starts)

    @classmethod
    def of_array(cls, shape: Sequence[int], axes: Sequence[Sequence[int]]) -> "Margins":
        """For a C-ordered array, from each margin's sorted axes."""
        # A row is the longest run of last axes that every margin keeps whole or sums whole.
        lead = len(shape) - 1
        while lead > 0 and all((lead - 1 in kept) == (lead in kept) for kept in axes):
            lead -= 1
        starts = [0, *accumulate(math.prod(shape[axis] for axis in kept) for kept in axes)]
        place = np.empty((len(axes), *shape[:lead]), np.intp)
        kind = np.empty(len(axes), np.intp)
        for j, kept in enumerate(axes):
            step = math.prod(shape[lead:]) if lead in kept else 1
            spread = [shape[axis] if axis in kept else 1 for axis in range(lead)]
            place[j] = np.arange(starts[j], starts[j + 1], step).reshape(spread)
            kind[j] = _ALONG if lead in kept else _OWN if len(kept) == lead else _ACROSS
        return cls(place.reshape(len(axes), -1), kind, np.array(starts, np.intp))

    def __len__(self) -> int:
        return len(self.kind)

    def span(self, margin: int) -> slice:
        return slice(self.starts[margin], self.starts[margin + 1])

    def find(self, cell: int) -> tuple[int, int]:
        """The margin of a cell, and its position there."""
        margin = int(np.searchsorted(self.starts, cell, side="right")) - 1
        return margin, int(cell - self.starts[margin])

    def fit(self, start: Floats, target: Floats, tol: float, cycles: int = MAX_CYCLES) -> Fits:
        """Scale to each margin in turn until all are within `tol`, relatively, or for `cycles` cycles.

        `start` (replicates, cells) and `target` (replicates, margin cells) may each have one row for all.
        """
        count = max(len(start), len(target))
        tables, sums = np.empty((count, start.shape[1])), np.empty((count, target.shape[1]))
        used, converged = np.empty(count, np.intp), np.empty(count, np.uint8)
        layout = self.place, self.kind, self.starts
        allocated(kernel.fit_tables(start, target, *layout, tol, cycles, tables, sums, used, converged))
        return Fits(tables, sums, used, converged.view(np.bool_))


def check_tolerance(argument: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(f"{argument} is {value!r}. Give a fraction above 0 and under 1, such as 1e-8.")


def check_cycles(argument: str, value: object) -> None:
    check_count(argument, value, 1, 1_000_000)
