"""One column of a table, a NumPy or a pandas array, in the forms that the kernels and the results need."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastsae.data.arrays import Codes, Mask

Column: TypeAlias = Any  # an ndarray or a pandas ExtensionArray; both slice, and both have take
KernelKey: TypeAlias = tuple[NDArray[np.uint8], int, NDArray[np.uint8] | None]

_TEXT_DTYPE = pd.Series([""]).dtype
_STORED_AS_IS = (np.ndarray, pd.Categorical, pd.arrays.ArrowExtensionArray)


def from_series(series: "pd.Series[Any]") -> Column:
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def from_frame(frame: pd.DataFrame, position: int) -> Column:
    """A frame's column. Making a Series of it costs more than a small model's pass over it, so that is avoided."""
    stored = getattr(frame, "_get_column_array", None)
    column = stored(position) if stored is not None else None
    return column if isinstance(column, _STORED_AS_IS) else from_series(frame.iloc[:, position])


def from_arrow(array: Any) -> Column:
    """An Arrow array as a column, without a copy where that is possible."""
    kind = array.type
    if (pa.types.is_integer(kind) or pa.types.is_floating(kind)) and not array.null_count:
        return array.to_numpy(zero_copy_only=False)
    if pa.types.is_string_view(kind):
        array = array.cast(pa.large_string())
    elif pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        array = array.cast(pa.dictionary(pa.int32(), pa.large_string()))
    return pd.arrays.ArrowExtensionArray(array)


def to_arrow(column: Column) -> Any:
    """The column as one Arrow array. Objects of mixed types become their text."""
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
        array = pa.array([str(value) for value in column], mask=pd.isna(column))
    if isinstance(array, pa.ChunkedArray):
        return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    return array


def decoded(array: Any) -> Any:
    """An Arrow array without its dictionary, if it has one."""
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def is_text(array: Any) -> bool:
    return bool(pa.types.is_string(array.type) or pa.types.is_large_string(array.type))


def is_numeric(column: Column) -> bool:
    if isinstance(column.dtype, pd.ArrowDtype):
        return column.dtype.kind in "biuf" or bool(pa.types.is_decimal(column.dtype.pyarrow_dtype))
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
    return column.dtype.kind in "biuf"


def surely_present(column: Column) -> bool:
    """Whether the column's type or null count shows, without a look at its values, that none is missing."""
    if isinstance(column, pd.arrays.ArrowExtensionArray):
        return column.dtype.kind != "f" and not pa.array(column).null_count
    return isinstance(column, np.ndarray) and column.dtype.kind in "biu"


def missing(column: Column) -> Mask:
    return np.asarray(pd.isna(column), dtype=np.bool_)


def concatenate(parts: Sequence[Column]) -> Column:
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    if all(isinstance(part.dtype, pd.StringDtype) and part.dtype == parts[0].dtype for part in parts):
        return type(parts[0])._concat_same_type(parts)
    if any(isinstance(part.dtype, pd.ArrowDtype) for part in parts):
        arrays = [to_arrow(part) for part in parts]
        if len({array.type for array in arrays}) == 1:
            return from_arrow(pa.chunked_array(arrays))
    return from_series(pd.concat([pd.Series(part, copy=False) for part in parts], ignore_index=True))


def ordinary(column: Column) -> Column:
    """A column read through Arrow, in the type that pandas would give it."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    array = decoded(to_arrow(column))
    return from_series(array.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get if array.null_count else None))


def words(vocabulary: Sequence[str], codes: NDArray[Any]) -> Column:
    """`vocabulary[code]` for each code, in pandas' own text type."""
    if isinstance(_TEXT_DTYPE, np.dtype):
        return np.array(vocabulary, dtype=object)[codes]
    if len(codes) and (word := vocabulary[codes[0]].encode()) and (codes == codes[0]).all():
        offsets = np.arange(0, len(word) * len(codes) + 1, len(word), dtype=np.int64)
        text = pa.LargeStringArray.from_buffers(len(codes), pa.py_buffer(offsets), pa.py_buffer(word * len(codes)))
    else:
        text = pa.array(vocabulary, pa.large_string()).take(codes)
    return pd.array(text, dtype=_TEXT_DTYPE)


def kernel_key(column: Column) -> KernelKey:
    """A column as the coding kernels read it. What they make of a missing value is not defined."""
    if isinstance(column, pd.Categorical):
        column = column.codes
    elif not isinstance(column, np.ndarray) or column.dtype.kind in "OUST":
        array = to_arrow(column)
        if is_text(array):
            width = 8 if pa.types.is_large_string(array.type) else 4
            _, offsets, text = array.buffers()
            start = np.frombuffer(offsets, np.uint8)[array.offset * width :]
            return start, width, np.frombuffer(text if text is not None and text.size else b"\0", np.uint8)
        if pa.types.is_dictionary(array.type):
            array = array.indices
        column = array.to_numpy() if pa.types.is_integer(array.type) and not array.null_count else ranks(column)
    if column.dtype.kind == "f":
        column = column.astype(np.float64) + 0.0  # so that -0.0 is 0.0
    return np.ascontiguousarray(column).view(np.uint8), column.dtype.itemsize, None


def ranks(column: Column) -> NDArray[Any]:
    """Numbers that sort as the column does, and are equal where it is. Categories keep their order."""
    if isinstance(column, pd.Categorical):
        return np.asarray(column.codes)
    if isinstance(column, np.ndarray) and column.dtype.kind in "biufMm":
        return column
    array = decoded(to_arrow(column))
    if isinstance(array, pa.ExtensionArray):  # such as pandas' periods
        array = array.storage
    if pa.types.is_nested(array.type):
        array = pa.array([str(value) for value in column])  # such as pandas' intervals
    array = array.dictionary_encode(null_encoding="encode")
    rank: Codes = np.argsort(pc.sort_indices(array.dictionary).to_numpy())
    return np.asarray(rank[array.indices.to_numpy()])
