"""A month of business totals, and the stratification of a register."""

from functools import cache

import numpy as np

import fastsae as fs
from benchmarks.row import Peer, Row
from fastsae.data.errors import collecting
from fastsae.datasets import manufacturing


@cache
def _survey(scale):
    return manufacturing.survey(manufacturing.population(1_000_000 * scale))


def _month(scale):
    register, sample = _survey(scale)
    job = dict(
        workflow="totals",
        register=dict(data=register, id="business", portion="portion"),
        sample=dict(data=sample, weight="weight", stratum="stratum", stratum_size="stratum_size"),
        estimate=dict(variable="sales", auxiliary="tax_sales", industry="industry", parent="province", area="metro"),
    )

    def run():
        with collecting():
            return fs.run(job)

    return run


def _group_by():
    import duckdb

    connection = duckdb.connect()
    connection.register("given", _survey(1)[0])
    connection.execute("CREATE TABLE register AS SELECT * FROM given")
    query = "SELECT industry, province, metro, portion, count(*) units, sum(tax_sales) x FROM register GROUP BY ALL"

    def agree(ours, theirs):
        expected = theirs[theirs.portion == "take_some"].groupby(["industry", "metro"])[["units", "x"]].sum()
        np.testing.assert_allclose(ours.take_some[["units", "auxiliary"]], expected, rtol=1e-12)

    return Peer(lambda: connection.execute(query).df(), agree)


def _strata(scale):
    cells = [sizes for _, sizes in _survey(scale)[0].groupby(["industry", "province"]).revenue]

    def run():
        with collecting():
            return [fs.stratify(sizes, cv=0.03, take_none=0.1) for sizes in cells]

    return run


ROWS = [
    Row(
        "totals",
        "`totals` job: a month on a million businesses, with text keys",
        _month,
        "DuckDB's bare GROUP BY of the register, already loaded",
        _group_by,
        target=0.2,
        quick=True,
    ),
    Row("stratify", "`stratify`: all 270 industry × province cells of that register", _strata),
]
