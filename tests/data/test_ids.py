import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from fastsae.data import ids
from fastsae.data.sources import open_source


@pytest.mark.parametrize("spell", [int, str, "business number {}".format])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_repeated_id_is_found_across_batches_and_shares(tmp_path, monkeypatch, spell, shuffled):
    monkeypatch.setattr(ids, "_HELD", 300)
    numbers = np.random.default_rng(0).permutation(1000) if shuffled else np.arange(1000)
    table = pd.DataFrame(dict(unit=[spell(number) for number in numbers]))
    table.to_parquet(tmp_path / "r.parquet", row_group_size=100)
    ids.require_unique_ids(open_source(tmp_path / "r.parquet", "the register"), ["unit"])
    table.loc[500, "unit"] = table.unit[499]
    table.to_parquet(tmp_path / "r.parquet", row_group_size=100)
    with pytest.raises(fs.DataError, match=rf"unit={table.unit[499]} \(row 500 and row 501\)"):
        ids.require_unique_ids(open_source(tmp_path / "r.parquet", "the register"), ["unit"])


def test_an_id_may_recur_in_another_period():
    table = pd.DataFrame(dict(unit=[1, 2, 1, 2, 2], month=[1, 1, 2, 2, 2]))
    ids.require_unique_ids(open_source(table[:4], "the register"), ["unit", "month"])
    with pytest.raises(fs.DataError, match=r"\(unit=2, month=2\)"):
        ids.require_unique_ids(open_source(table, "the register"), ["unit", "month"])
