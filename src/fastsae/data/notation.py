"""Numbers written as text."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsae.data.arrays import Floats, Mask

_MISSING = ["", "na", "n/a", "nan", "null", "none", "."]
_NUMBER = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"


@dataclass(frozen=True)
class Notation:
    """How a source writes its numbers."""

    def parse(self, text: Any) -> tuple[Floats, Mask]:
        """The values of an Arrow text array, NaN where missing, and a mask of the entries that are not numbers."""
        try:
            return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False), np.zeros(len(text), np.bool_)
        except pa.ArrowInvalid:
            text = pc.utf8_lower(pc.utf8_trim_whitespace(text)).fill_null("")
        number = pc.match_substring_regex(text, _NUMBER)
        wrong = pc.invert(pc.or_(number, pc.is_in(text, pa.array(_MISSING, text.type))))
        values = pc.cast(pc.if_else(number, text, None), pa.float64())
        return values.to_numpy(zero_copy_only=False), wrong.to_numpy(zero_copy_only=False)
