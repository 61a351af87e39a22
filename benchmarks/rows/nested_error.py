"""The nested-error model, from the sample and the register's sums."""

import shutil
import subprocess
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import fastsae as fs
from benchmarks.row import Peer, Row
from benchmarks.rows.core import DOMAIN, payroll

REPLICATES = 200
LME4 = """
suppressMessages(library(lme4))
sample <- read.csv("sample.csv")
fit <- function() lmer(awe ~ ame + (1 | cell), sample, weights = employees)
model <- fit()
seconds <- median(replicate(3, system.time(fit())[["elapsed"]]))
cat(format(c(seconds, as.data.frame(VarCorr(model))$vcov, fixef(model)), digits = 15))
"""


@cache
def tables(scale, size):
    """The sample and the Totals, with `scale` copies of every industry."""
    register, sample = payroll()
    totals = fs.Totals.from_register(register, domain=DOMAIN, covariates="ame", size=size)
    if scale == 1:
        return sample, totals
    means = totals.to_frame().eval("ame = ame / size").drop(columns="units")
    sample, means = (
        pd.concat([t.assign(industry=t.industry + 300 * k) for k in range(scale)]) for t in (sample, means)
    )
    return sample, fs.Totals.from_means(means, domain=DOMAIN, size="size")


def nested_error(scale, size, **arguments):
    sample, totals = tables(scale, size)
    return lambda: fs.nested_error("awe ~ ame", sample, totals, domain=DOMAIN, size=size, **arguments)


def with_cell(table):
    return table.assign(cell=table.industry * 13 + table.province)


def lme4():
    """The bare fit, timed inside R once the data are loaded."""
    probe = ["Rscript", "-e", "library(lme4)"]
    if shutil.which("Rscript") is None or subprocess.run(probe, capture_output=True).returncode:
        raise ImportError("R with lme4 is not installed")

    def run():
        with tempfile.TemporaryDirectory() as folder:
            with_cell(payroll()[1]).to_csv(Path(folder) / "sample.csv", index=False)
            (Path(folder) / "fit.R").write_text(LME4)
            printed = subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True, capture_output=True).stdout
        seconds, *answer = map(float, printed.split())
        return seconds, answer

    def agree(ours, theirs):
        variances = ours.parameters[["area_variance", "unit_variance"]].iloc[0]
        np.testing.assert_allclose([*variances, *ours.coefficients.estimate], theirs, rtol=1e-5)

    return Peer(run, agree, self_timed=True)


def svy_bootstrap():
    """svy-sae has no unit sizes, so both sides fit the model with equal unit variances."""
    import polars as pl
    from svy_sae import UnitLevel

    sample, totals = tables(1, None)
    sample, means = (pl.from_pandas(with_cell(t)) for t in (sample, totals.to_frame().eval("ame = ame / size")))
    arguments = dict(area="cell", pop_data=means, pop_size="size", mse="bootstrap", n_reps=REPLICATES, rstate=1)

    def agree(ours, theirs):
        theirs = theirs.to_polars("predictions").to_pandas().astype({"area": int}).set_index("area")
        ours = with_cell(ours.estimates).set_index("cell").loc[theirs.index]
        # svy-sae predicts the model's mean, and not that of the finite population.
        np.testing.assert_allclose(ours.synthetic + ours.area_effect, theirs.pred, rtol=1e-4)
        np.testing.assert_allclose(ours.mse.mean(), theirs.mse.mean(), rtol=0.05)

    return Peer(lambda: UnitLevel(sample).eblup(y="awe", x=["ame"], **arguments), agree)


ROWS = [
    Row(
        "nested_error",
        "`nested_error`: 15,000 sampled units, 3,900 domains",
        partial(nested_error, size="employees"),
        "R lme4's bare fit",
        lme4,
        40,
    ),
    Row(
        "nested_error_bootstrap",
        f"the same without unit sizes, {REPLICATES} bootstrap replicates",
        partial(nested_error, size=None, mse="bootstrap", replicates=REPLICATES, rng=1),
        "svy-sae, warm",
        svy_bootstrap,
        75,
    ),
]
