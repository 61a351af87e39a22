"""A register larger than memory should be: GREG on 100 million units in Parquet."""

import atexit
import shutil
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fastsae as fs
from benchmarks import workloads
from benchmarks.row import Peer, Row

COPIES = 100
DOMAIN = ["industry", "province"]


@cache
def files():
    """The payroll register written over and over, a million rows to a row group, and its sample reweighted."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    register, sample = workloads.payroll()
    table = pa.Table.from_pandas(register[[*DOMAIN, "sector", "employees", "ame"]])
    with pq.ParquetWriter(folder / "register.parquet", table.schema) as file:
        for _ in range(COPIES):
            file.write_table(table)
    sample[["weight", "stratum_size"]] *= COPIES
    sample.to_parquet(folder / "sample.parquet")
    return folder / "sample.parquet", folder / "register.parquet"


def greg(sample, register):
    design = fs.Design("weight", "stratum", stratum_size="stratum_size")
    arguments = dict(domain=DOMAIN, design=design, size="employees", model_group="sector")
    return fs.greg("awe ~ ame", sample, register, **arguments).estimates


def group_by():
    import duckdb

    sample, register = files()
    query = (
        "select industry, province, sector, count(*) as units, sum(employees) as size, sum(employees * ame) as total"
        " from read_parquet($file) group by all"
    )

    def agree(ours, theirs):
        means = theirs.assign(ame=theirs.total / theirs["size"])
        totals = fs.Totals.from_means(means, domain=DOMAIN, size="size", model_group="sector")
        np.testing.assert_allclose(ours.estimate, greg(sample, totals).estimate, rtol=1e-9)

    return Peer(lambda: duckdb.execute(query, {"file": str(register)}).df(), agree)


ROWS = [
    Row(
        "greg_scale",
        "`greg`: 100 million units in Parquet",
        lambda scale: partial(greg, *files()),
        "DuckDB's GROUP BY on the same file",
        group_by,
        0.7,
        grows=False,
    )
]
