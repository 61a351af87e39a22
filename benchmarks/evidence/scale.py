"""Whole jobs on a register of 100 million units in Parquet: their time and their peak memory.

Run `python -m benchmarks.evidence.scale`, on Linux. It needs 3 GB of temporary disk space.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import workloads
from benchmarks.evidence.studies import show
from benchmarks.rows.core import JOB, REGISTER
from fastsae.datasets import manufacturing

COPIES = 100
MEANS = JOB.replace('"register.parquet"', '"register.parquet", id = "unit"')
TOTALS = """
workflow = "totals"
register = { data = "register.parquet", id = "business", portion = "portion" }
sample = { data = "sample.parquet", weight = "weight", stratum = "stratum", stratum_size = "stratum_size" }
estimate = { variable = "sales", auxiliary = "tax_sales", industry = "industry", parent = "province", area = "metro" }
"""
# VmHWM, unlike getrusage, does not count what the parent held when it forked.
COMMAND = """
import atexit, re
from fastsae.cli import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main()
"""


def write(folder, job, sample, first, others, ids):
    """The register is `first`, and then `others` over and over under new ids. `ids` maps a row's number to its id."""
    name = first.columns[0]
    first, others = (pa.table(each).replace_schema_metadata(None) for each in (first, others))
    with pq.ParquetWriter(folder / "register.parquet", first.schema) as file:
        for copy in range(COPIES):
            table = others if copy else first
            file.write_table(table.set_column(0, name, pa.array(ids(table[name].to_numpy() + copy * len(table)))))
    sample.assign(**{name: ids(sample[name].to_numpy())}).to_parquet(folder / "sample.parquet")
    (folder / "job.toml").write_text(job)


def means(folder, ids):
    register, sample = workloads.payroll()
    sample[["weight", "stratum_size"]] *= COPIES
    write(folder, MEANS, sample, *[register[["unit", *REGISTER]]] * 2, ids)


def totals(folder, ids):
    register, sample = manufacturing.survey(manufacturing.population(1_000_000))
    register = register[["business", "industry", "province", "metro", "portion", "tax_sales"]]
    small = register.assign(portion="take_none", tax_sales=np.round(register.tax_sales.clip(upper=2e4) / 100))
    write(folder, TOTALS, sample, register, small, ids)


def main():
    rows = []
    for prepare in (means, totals):
        for order, ids in {"rising": lambda row: row, "in no order": lambda row: row * 387_420_489 % 10**9}.items():
            with tempfile.TemporaryDirectory() as folder:
                prepare(Path(folder), ids)
                start = time.perf_counter()
                printed = subprocess.check_output([sys.executable, "-c", COMMAND, "run", "job.toml"], cwd=folder)
                peak = int(printed.split()[-1]) * 1024
                figures = {"Time": f"{time.perf_counter() - start:.0f} s", "Peak memory": f"{peak / 1e6:,.0f} MB"}
            rows.append({"Workflow": f"`{prepare.__name__}`", "Ids": order, **figures})
    show(f"{COPIES} million units", rows)


if __name__ == "__main__":
    main()
