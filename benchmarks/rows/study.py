"""A sampling study of the six estimators of the unit-level paper."""

import warnings
from functools import partial

import fastsae as fs
from benchmarks.row import Row
from benchmarks.rows.core import DOMAIN, group_by, payroll

SAMPLES = 1000
ESTIMATORS = ["greg", "greg_star", "projection", "prediction", "you_rao", "prasad_rao"]


def job(scale=1):
    population, sample = payroll(scale)
    return dict(
        workflow="means",
        register=dict(data=population.drop(columns="awe"), id="unit"),
        sample=dict(data=sample, weight="weight", stratum="stratum", stratum_size="stratum_size"),
        estimate=dict(variable="awe", covariates=["ame"], size="employees", domain=DOMAIN, model_group="sector"),
        model=dict(name="you_rao", method="moments"),  # the paper's variance components
        study=dict(population=population[["unit", "awe"]], estimators=ESTIMATORS),
    )


def study(scale):
    given = job(scale)

    def run():
        with warnings.catch_warnings(action="ignore", category=fs.DataWarning):
            scores = fs.study(given, SAMPLES, 1).scores
        assert not scores["failed"].any()
        return scores

    return run


ROWS = [
    Row(
        "study",
        "`study`: 1,000 samples of a million units, six estimators",
        study,
        "1,000 × DuckDB's GROUP BY of the register",
        partial(group_by, times=SAMPLES),
        target=6,
    )
]
