"""A register whose area column is empty outside the areas, in a form that can be summed by key."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fastsae.data import columns
from fastsae.data.arrays import Mask
from fastsae.data.columns import Column
from fastsae.data.keys import Keys
from fastsae.data.matching import as_text
from fastsae.data.sources import Part, Source
from fastsae.data.table import Table

HAS_AREA = "(has an area)"


class MarkedSource(Source):
    """A register with `marked` applied to whatever is read of it. The area and HAS_AREA are read together."""

    def __init__(self, source: Source, area: str) -> None:
        self.source, self.area, self.name, self.paths = source, area, source.name, source.paths

    def require(self, names: Iterable[str | None]) -> list[str]:
        return self.source.require(name for name in names if name != HAS_AREA)

    def read(self, names: Sequence[str]) -> Table:
        return marked(self.source.read(names), self.area)

    def split(self, names: Sequence[str]) -> list[Part]:
        return [partial(_batches, part, self.area) for part in self.source.split(names)]


def marked(table: Table, area: str) -> Table:
    """The table with a stand-in of the column's own type for each missing area, and HAS_AREA to tell them apart."""
    column = table[area]
    filled: Column
    if isinstance(column, pd.Categorical) and len(column.categories):
        present = column.codes >= 0
        filled = pd.Categorical.from_codes(np.maximum(column.codes, 0), dtype=column.dtype, validate=False)
    elif isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        present = column == column
        filled = column if present.all() else np.where(present, column, 0)
    else:
        present, filled = _filled(columns.to_arrow(column))
    return table.with_columns({area: filled, HAS_AREA: present})


def inside(keys: Keys, area: str) -> Mask:
    """Which marked keys lie in an area. Blank text is no area."""
    named = pc.not_equal(pc.utf8_trim_whitespace(as_text(keys.data[area])), "").to_numpy(zero_copy_only=False)
    return np.asarray(named & np.asarray(keys.data[HAS_AREA], dtype=np.bool_))


def _batches(part: Part, area: str) -> Iterator[Table]:
    return (marked(batch, area) for batch in part())


def _filled(array: pa.Array) -> tuple[Mask, Column]:
    present = array.is_valid().to_numpy(zero_copy_only=False)
    if pa.types.is_dictionary(array.type) and columns.is_text(array.dictionary):
        known = pa.concat_arrays([array.dictionary, pa.array([""], array.dictionary.type)])
        array = pa.DictionaryArray.from_arrays(array.indices.cast(pa.int32()).fill_null(len(known) - 1), known)
    elif pa.types.is_integer((array := columns.decoded(array)).type) or pa.types.is_floating(array.type):
        present &= ~pc.is_null(array, nan_is_null=True).to_numpy(zero_copy_only=False)
        array = pc.if_else(present, array, pa.scalar(0, array.type))
    else:
        array = _blanked(array if columns.is_text(array) else array.cast(pa.string()), present)
    return present, columns.from_arrow(array)


def _blanked(text: pa.Array, present: Mask) -> pa.Array:
    """Text with "" for null. Nulls nearly always have no length already, and then nothing need be copied."""
    bare = pa.Array.from_buffers(text.type, len(text), [None, *text.buffers()[1:]], 0, text.offset)
    return text.fill_null("") if ((pc.binary_length(bare).to_numpy() > 0) > present).any() else bare
