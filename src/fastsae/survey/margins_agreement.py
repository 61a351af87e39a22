"""Margins must agree wherever they count the same people. Rounding is reconciled, and anything more refused."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fastsae._core import ipf as kernel
from fastsae.data.arrays import Codes, Floats, sum_by
from fastsae.data.errors import Fault, Note
from fastsae.survey.margins import Margins


@dataclass(frozen=True, eq=False)
class CommonBlocks:
    """Two margins cut into `count` blocks, each of which covers the same cells of the table in both."""

    blocks: dict[int, Codes]
    count: int

    def sums(self, margin: int, margins: Margins, target: Floats) -> Floats:
        return sum_by(self.blocks[margin], target[margins.span(margin)], self.count)


def cell_overlaps(margins: Margins) -> list[CommonBlocks]:
    """For a list of cells. Blocks are the sets of margin cells that the table joins, so nested keys are found too."""
    overlaps = []
    for pair in combinations(range(len(margins)), 2):
        block = np.arange(margins.starts[-1])
        kernel.join_cells(margins.place[pair[0]], margins.place[pair[1]], block)
        first, second = (block[margins.span(j)] for j in pair)
        distinct, codes = np.unique(np.concatenate([first, second]), return_inverse=True)
        overlaps.append(CommonBlocks(dict(zip(pair, np.split(codes, [len(first)]), strict=True)), len(distinct)))
    return overlaps


def array_overlaps(shape: Sequence[int], axes: Sequence[Sequence[int]]) -> list[CommonBlocks]:
    """For an array. Blocks are the cells of the axes that both margins keep."""
    overlaps = []
    for pair in combinations(range(len(axes)), 2):
        common = set(axes[pair[0]]) & set(axes[pair[1]])
        blocks, count = {}, math.prod(shape[axis] for axis in common)
        for j in pair:
            block = np.zeros([shape[axis] for axis in axes[j]], np.intp)
            if common:
                block += np.arange(count).reshape([shape[axis] if axis in common else 1 for axis in axes[j]])
            blocks[j] = block.ravel()
        overlaps.append(CommonBlocks(blocks, count))
    return overlaps


def reconcile(
    margins: Margins, overlaps: Sequence[CommonBlocks], target: Floats, names: Sequence[str], tol: float
) -> tuple[Floats, list[Note]]:
    """Targets that agree. As in the fitting itself, a later margin prevails over an earlier one."""
    notes, differing = [], False
    totals = np.add.reduceat(target, margins.starts[:-1]).tolist()
    for overlap in overlaps:
        i, j = overlap.blocks
        if overlap.count == 1 and math.isclose(totals[i], totals[j], rel_tol=0.01 * tol):
            continue
        first, second = overlap.sums(i, margins, target), overlap.sums(j, margins, target)
        gap, size = np.abs(first - second), np.maximum(first, second)
        if (gap <= 0.01 * tol * size).all():
            continue
        differing = True
        # Rounding to whole numbers moves a sum by up to half a unit a cell. Coarser rounding is given 0.1%.
        cells = sum(np.bincount(block, minlength=overlap.count) for block in overlap.blocks.values())
        excess = gap - np.maximum(1e-3 * size, np.minimum(cells / 2, 0.02 * size))
        block = int(np.argmax(excess if excess.max() > 0 else gap))
        sums = f"{names[i]} adds to {first[block]:,.10g} and {names[j]} to {second[block]:,.10g}"
        which = np.concatenate([margins.starts[k] + np.flatnonzero(overlap.blocks[k] == block) for k in (i, j)])
        where = " over {}" if overlap.count > 1 else ""
        if excess[block] > 0:
            raise Fault(f"{sums}{where}. That is more than rounding: make them count the same people.", "margin", which)
        if (gap > tol * size).any():
            text = f"The margins differ by rounding: {sums}{where}. The earlier one was scaled to the later."
            notes.append(Note(text, "margin", which))
    if differing:
        order = sorted({j for overlap in overlaps for j in overlap.blocks}, reverse=True)
        target = align(margins, overlaps, target[None].copy(), order[:1], order[1:], tol)[0]
    return target, notes


def align(
    margins: Margins,
    overlaps: Sequence[CommonBlocks],
    targets: Floats,
    fixed: Sequence[int],
    free: Sequence[int],
    tol: float,
) -> Floats:
    """Fit each `free` margin, in place, to the `fixed` ones and those before it. `targets` has a row a replicate."""
    settled = list(fixed)
    for j in free:
        shared = [(overlap, k) for overlap in overlaps for k in settled if overlap.blocks.keys() == {j, k}]
        if shared:
            blocks = Margins.of_cells([o.blocks[j] for o, _ in shared], [o.count for o, _ in shared])
            sums = np.hstack([sum_by(o.blocks[k], targets[:, margins.span(k)], o.count) for o, k in shared])
            start = np.ascontiguousarray(targets[:, margins.span(j)])
            fits = blocks.fit(start, sums, max(0.01 * tol, 1e-14))
            targets[:, margins.span(j)] = fits.tables
        settled.append(j)
    return targets
