"""GREG, direct and Fay-Herriot estimates, and the whole process."""

import atexit
import shutil
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np

import fastsae as fs
from benchmarks import workloads
from benchmarks.row import Peer, Row

DESIGN = fs.Design("weight", "stratum", stratum_size="stratum_size")
DOMAIN = ["industry", "province"]
FORMULA = "y ~ x1 + x2 + x3"
REGISTER = [*DOMAIN, "sector", "employees", "ame"]
JOB = """
workflow = "means"
register = { data = "register.parquet" }
sample = { data = "sample.parquet", weight = "weight", stratum = "stratum", stratum_size = "stratum_size" }
[estimate]
variable = "awe"
covariates = ["ame"]
size = "employees"
domain = ["industry", "province"]
model_group = "sector"
"""


@cache
def payroll(scale=1, text=False):
    tables = workloads.payroll(1_000_000 * scale)
    if text:
        names = dict(industry="industry {}", province="P{}", sector="sector {}")
        tables = [
            t.assign(**{k: t[k].map(v.format).astype("string[pyarrow]") for k, v in names.items()}) for t in tables
        ]
    return tables


def greg(scale, text=False):
    register, sample = payroll(scale, text)
    arguments = dict(domain=DOMAIN, design=DESIGN, size="employees", model_group="sector")
    return lambda: fs.greg("awe ~ ame", sample, register, **arguments).estimates


def group_by(text=False, times=1):
    """DuckDB's bare GROUP BY of the register, which it has already loaded."""
    import duckdb

    connection = duckdb.connect()
    connection.register("frame", payroll(1, text)[0][REGISTER])
    connection.execute("create table register as select * from frame")
    query = (
        "select industry, province, sector, count(*), sum(employees), sum(employees * ame) from register group by all"
    )

    def agree(ours, theirs):
        assert len(ours) == len(theirs["industry"])

    return Peer(lambda: connection.execute(query).fetchnumpy(), agree if times == 1 else None, times)


def read_once():
    """Merely reading the register's five columns, on one core."""
    columns = [payroll()[0][name].to_numpy() for name in REGISTER]
    return lambda: [column.max() for column in columns]


def direct(scale):
    sample = payroll()[1]
    if scale > 1:
        sample = sample.loc[sample.index.repeat(scale)].assign(stratum_size=lambda t: t.stratum_size * scale)
    return lambda: fs.direct(sample, "awe", domain=DOMAIN, design=DESIGN).estimates


def svy_direct():
    import polars as pl
    import svy

    table = pl.from_pandas(payroll()[1].assign(cell=lambda t: t.industry * 13 + t.province))
    design = svy.Design(stratum="stratum", wgt="weight", pop_size="stratum_size")

    def agree(ours, theirs):
        theirs = theirs.sort(pl.col("cell").cast(int))
        np.testing.assert_allclose(ours.estimate, theirs["est"], rtol=1e-9)
        np.testing.assert_allclose(ours.variance**0.5, theirs["se"], rtol=1e-7, atol=1e-7)

    return Peer(lambda: svy.Sample(table, design).estimation.mean("awe", by="cell").to_polars(), agree)


def fay_herriot(m, scale, **arguments):
    areas = workloads.areas(m * scale)
    return lambda: fs.fay_herriot(FORMULA, areas, variance="psi", domain="area", **arguments).estimates


def numpy_fay_herriot(m, times=1):
    areas = workloads.areas(m)
    arrays = areas.y.to_numpy(), np.column_stack([np.ones(m), areas.x1, areas.x2, areas.x3]), areas.psi.to_numpy()

    def agree(ours, theirs):
        np.testing.assert_allclose(ours.estimate, theirs[0], rtol=1e-7, atol=1e-8)
        np.testing.assert_allclose(ours.mse.mean(), theirs[1].mean(), rtol=1e-7 if times == 1 else 0.01)

    return Peer(lambda: workloads.numpy_fay_herriot(*arrays), agree, times)


def svy_fay_herriot():
    import polars as pl
    from svy_sae import AreaLevel

    table = pl.from_pandas(workloads.areas(3143))

    def agree(ours, theirs):
        theirs = theirs.to_polars("predictions").sort(pl.col("area").cast(int))
        np.testing.assert_allclose(ours.estimate, theirs["pred"], atol=1e-3)
        np.testing.assert_allclose(ours.mse, theirs["mse"], rtol=1e-3)

    return Peer(lambda: AreaLevel(table).fh("y", x=["x1", "x2", "x3"], area="area", variance="psi"), agree)


@cache
def job_folder(scale):
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    register, sample = payroll(scale)
    register.drop(columns="awe").to_parquet(folder / "register.parquet")
    sample.to_parquet(folder / "sample.parquet")
    (folder / "job.toml").write_text(JOB)
    return folder


def process(scale, *arguments):
    return partial(subprocess.run, [sys.executable, *arguments], cwd=job_folder(scale), check=True, capture_output=True)


ROWS = [
    Row(
        "greg",
        "`greg`: a million units, 3,900 domains, 100 model groups",
        greg,
        "DuckDB's GROUP BY of the register",
        group_by,
        2,
        quick=True,
        limit=read_once,
    ),
    Row("greg_text", "the same with text keys", partial(greg, text=True), "the same", partial(group_by, True), 1.5),
    Row("direct", "`direct`: 15,000 sampled units", direct, "svy", svy_direct, 1000),
    Row("fay_herriot", "`fay_herriot`: 3,143 areas", partial(fay_herriot, 3143), "svy-sae, warm", svy_fay_herriot, 500),
    Row(
        "fay_herriot_large",
        "`fay_herriot`: 100,000 areas",
        partial(fay_herriot, 100_000),
        "the same fit in NumPy",
        partial(numpy_fay_herriot, 100_000),
        5,
        quick=True,
    ),
    Row(
        "fay_herriot_bootstrap",
        "`fay_herriot`: 3,143 areas, 1,000 bootstrap replicates",
        partial(fay_herriot, 3143, mse="bootstrap", replicates=1000, rng=1),
        "1,000 fits in NumPy",
        partial(numpy_fay_herriot, 3143, 1000),
        8,
        quick=True,
    ),
    Row(
        "process",
        "`fastsae run --no-report`: a million units in Parquet, whole process",
        lambda scale: process(scale, "-m", "fastsae", "run", "job.toml", "--no-report"),
        "a process that imports pandas and reads those columns",
        lambda: Peer(process(1, "-c", f"import pandas; pandas.read_parquet('register.parquet', columns={REGISTER})")),
        0.75,
        in_process=False,
    ),
]
