"""Faults of a register and its sample, traced to the businesses. The register is searched only once one is known."""

from collections.abc import Callable, Sequence

import numpy as np

from fastsae.data import columns
from fastsae.data.arrays import Codes, Mask
from fastsae.data.errors import SHOWN, DataError, listed, warn
from fastsae.data.keys import Keys
from fastsae.data.matching import locate
from fastsae.data.sources import Source
from fastsae.data.table import Table
from fastsae.survey.ratio_fit import TAKE_ALL
from fastsae.survey.ratio_portions import KNOWN_PORTIONS, portion_codes


def refuse_unknown_portions(register: Source, ids: Sequence[str], name: str) -> None:
    if found := _search(register, [*ids, name], [*ids, name], lambda batch: _portions(batch, name) < 0):
        raise DataError(f"In {register.name}, the portion is unknown for {found}. {KNOWN_PORTIONS}") from None


def refuse_missing_take_all(register: Source, sample: Table, ids: Sequence[str], name: str) -> None:
    """`sample` is that of one period, and `ids` end with the period's column if there is one."""

    def missing(batch: Table) -> Mask:
        wrong = locate([sample[each] for each in ids], [batch[each] for each in ids]) < 0
        for time in ids[1:]:
            wrong &= locate([sample[time][:1]], [batch[time]]) == 0
        return np.asarray(wrong & (_portions(batch, name) == TAKE_ALL))

    raise DataError(
        f"In {sample.name}, take_all businesses of the register are missing: "
        f"{_search(register, [*ids, name], ids[:1], missing)}. Add a row for each, with no value if it did not respond."
    )


def compare_copies(sample: Table, register: Table, names: Sequence[str], auxiliary: str) -> None:
    """Warn where the sample's own copy of a column differs from the register's rows for the same businesses."""
    for name in names:
        rows = np.flatnonzero(~columns.missing(sample[name]) & ~columns.missing(register[name]))
        if name == auxiliary:
            differs = ~np.isclose(sample.floats(name), register.floats(name), rtol=1e-6, atol=0)[rows]
        elif len(rows):
            known = [register[name][rows]]
            differs = locate(known, [sample[name][rows]]) != locate(known, known)
        else:
            continue
        if differs.any():
            where = listed(rows[differs], sample.label)
            warn(f"In {sample.name}, column {name!r} differs from {register.name} in {where}. The register's is used.")


def _portions(batch: Table, name: str) -> Codes:
    portion, present = np.full(len(batch), -1), ~columns.missing(batch[name])
    if present.any():
        portion[present] = portion_codes(batch[name][present])
    return portion


def _search(register: Source, names: Sequence[str], shown: Sequence[str], wrong: Callable[[Table], Mask]) -> str:
    """The first few of the register's businesses for which something is wrong, and a count of the rest."""
    labels: list[str] = []
    count = 0
    for batch in register.batches(names):
        rows, keys = np.flatnonzero(wrong(batch)), Keys({name: batch[name] for name in shown}, len(batch))
        labels += map(keys.label, rows[: SHOWN - len(labels)].tolist())
        count += len(rows)
    return listed(range(count), labels.__getitem__)
