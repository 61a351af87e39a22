import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from fastsae.data.table import Table

pytestmark = pytest.mark.kernel
SIGNS = {"any": lambda x: x == x, "not negative": lambda x: x >= 0, "positive": lambda x: x > 0}
ODD = st.sampled_from([0.0, -0.0, 5e-324, -5e-324, np.nan, -np.nan, np.inf, -np.inf, np.finfo(float).max])


@given(st.lists(ODD, max_size=2), st.integers(0, 20), st.sampled_from(list(SIGNS)), st.booleans())
def test_numbers_are_refused_exactly_when_one_breaks_the_rule(odd, place, sign, missing):
    values = np.insert(np.ones(20), place, odd)
    table = Table("the table", {"x": values}, pd.RangeIndex(len(values)))
    if ((np.isfinite(values) & SIGNS[sign](values)) | (np.isnan(values) & missing)).all():
        np.testing.assert_array_equal(table.numbers("x", missing=missing, sign=sign), values)
    else:
        with pytest.raises(fs.DataError, match="column 'x' is"):
            table.numbers("x", missing=missing, sign=sign)
