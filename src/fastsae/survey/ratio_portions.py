"""The take-all, take-some and take-none portions of a business register, read and checked against a sample."""

from collections.abc import Callable

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.columns import Column, words
from fastsae.data.errors import DataError, listed
from fastsae.data.keys import Keys
from fastsae.data.matching import locate
from fastsae.data.table import Table
from fastsae.survey.design import Design, Sampling
from fastsae.survey.ratio_fit import PORTIONS, TAKE_ALL, TAKE_NONE

KNOWN_PORTIONS = f"Use {', '.join(PORTIONS[:-1])} or {PORTIONS[-1]}."


def portion_codes(column: Column) -> Codes:
    """Positions in PORTIONS, or -1 for anything else. No value may be missing."""
    return locate([words(PORTIONS, np.arange(len(PORTIONS)))], [column])


def group_labels(keys: Keys) -> Callable[[int], str]:
    """Names for calibration groups, of which each key has one a portion."""
    return lambda group: f"{keys.label(group // len(PORTIONS))} {PORTIONS[group % len(PORTIONS)]}"


def read_sampling(design: Design, table: Table, portion: Codes, label: Callable[[int], str]) -> Sampling:
    """The sample's design, in which the take-all units form one stratum with no sampling variance.

    `label` names a sampled unit in a message.
    """
    if (portion == TAKE_NONE).any():
        raise DataError(
            f"In {table.name}, businesses are sampled although the register has them as take_none: "
            f"{listed(np.flatnonzero(portion == TAKE_NONE), label)}. Correct their portion, or drop them."
        )
    certain = portion == TAKE_ALL
    weight = table.numbers(design.weight, sign="positive").copy()
    if (wrong := certain & (np.abs(weight - 1) > 1e-9)).any():
        raise DataError(
            f"In {table.name}, column {design.weight!r} is not 1 for the take_all businesses "
            f"{listed(np.flatnonzero(wrong), label)}. Give design weights, not adjusted for non-response."
        )
    weight[certain] = 1
    if certain.all():
        return Sampling.of(weight, np.zeros(len(weight), np.intp), 1, population=weight.sum(keepdims=True))
    return _with_certain(design.read(table.take(np.flatnonzero(~certain))), weight, certain)


def _with_certain(drawn: Sampling, weight: Floats, certain: Mask) -> Sampling:
    """The design of the units that were drawn, with a last stratum of all the others."""
    rows, extra = np.flatnonzero(~certain), np.flatnonzero(certain)
    stratum = np.full(len(weight), len(drawn.factor))
    stratum[rows] = drawn.stratum
    return Sampling(
        weight,
        stratum,
        np.concatenate([rows[drawn.order], extra]),
        np.concatenate([drawn.psu_starts, len(rows) + 1 + np.arange(len(extra))]),
        np.append(drawn.stratum_starts, drawn.stratum_starts[-1] + len(extra)),
        np.append(drawn.factor, 0.0),
        np.append(drawn.lonely, False),
    )
