"""Results to draw."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import fastsae as fs
from fastsae.data.run_result import RunResult
from tests.helpers import small_survey
from tests.workflows.jobs import means_job

ODD_LABELS = [
    "=1+1",
    "<b>bold</b>",
    "</script><i>",
    "$x$",
    r"$\nonsense{$",
    "{{ 7 * 7 }}",
    "{0}",
    "_under",
    '"a" & <!--',
    "Montréal",
    "007",
    "NA",
]


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.DataWarning)
        warnings.simplefilter("ignore", fs.ConvergenceWarning)
        return function(*args, **kwargs)


@cache
def means_run(domains=60):
    """Domain 0 has been moved far from the others, and is an outlier."""
    register, sample = small_survey(units=50 * domains, domains=domains, per_stratum=2 * domains)
    sample["y"] += 60 * (sample.domain == 0)
    return quietly(fs.run, means_job(register, sample, dict(model_group="group"), model=dict(outliers=0.999)))


def odd_job(**tables):
    """The domains, their column and the title all look like formulas or markup."""
    register, sample = (
        table.assign(**{"<u>$d$": np.array(ODD_LABELS)[table.domain]}) for table in small_survey(per_stratum=40)
    )
    return means_job(register, sample, dict(domain=["<u>$d$"]), title="</title><b>$t$", **tables)


def with_estimates(result, estimates, **record):
    """A run with other estimates, all of which count as its publication too."""
    return RunResult(result.title, result.keys, estimates, estimates, result.tables, result.record | record)


def panel(domains=12, months=("2024-11", "2024-12", "2025-02", "2025-03")):
    """Direct estimates by area and month, in no order. January is skipped."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([range(domains), months], names=["area", "month"]).to_frame(index=False)
    table["psi"] = rng.uniform(0.5, 2, domains)[table.area]
    table["y"] = 20 + rng.normal(0, 2, domains)[table.area] + rng.normal(size=len(table))
    return table.sample(frac=1, random_state=0)
