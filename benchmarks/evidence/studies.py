"""The studies of three papers, repeated on the synthetic populations of the demos.

Run `python -m benchmarks.evidence.studies unit_level|likelihood|labour [SAMPLES]`.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import fastsae as fs
from fastsae.datasets import labour, payroll

UNIT_LEVEL = ["greg", "greg_star", "projection", "prediction", "you_rao", "prasad_rao"]
STATUSES = ("employed", "unemployed")
COUNTS = dict(
    EXP="direct",
    PSD="post_stratified",
    SYN="synthetic",
    SSD="sample_size_dependent",
    MRE="modified_regression",
    SPREE="spree",
)


def figure(row, name, digits=1):
    """A score in percent, with its Monte Carlo error."""
    return f"{100 * row[name]:.{digits}f} ± {100 * row[f'{name}_se']:.{digits}f}%"


def show(title, rows):
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)


def payroll_job(population, sample, **study):
    wanted = dict(variable="weekly_earnings", covariates="monthly_earnings", size="employees", model_group="sector")
    return dict(
        workflow="means",
        register=dict(data=population.drop(columns="weekly_earnings"), id="establishment"),
        sample=dict(data=sample, weight="weight", stratum=["sector", "size_class"], stratum_size="stratum_size"),
        estimate=wanted | dict(domain=["industry", "province"]),
        model=dict(method="moments"),
        study=dict(population=population, **study),
    )


def unit_level(samples=1000):
    history = payroll.history(months=2, start="2024-11")
    drawn, rows = history.sample(), []
    for t, month in enumerate(history.months):
        population = history.table(t)
        found = fs.study(payroll_job(population, drawn[drawn.month == month], estimators=UNIT_LEVEL), samples)
        for _, row in found.scores.iterrows():
            scores = {name: figure(row, name, 2) for name in ("rrmse", "arb", "coverage")}
            rows.append(dict(month=month, estimator=row.estimator, **scores, noise=f"{row.arb_noise:.2%}"))
    show(f"{samples:,} samples", rows)

    sector = population.groupby("industry", observed=True).sector.first()
    by_domain = found.by_domain.assign(sector=lambda table: table.industry.map(sector).astype(str))
    error = by_domain.pivot_table("rrmse", "sector", "estimator")
    sectors = population.groupby("sector", observed=True)[["weekly_earnings", "monthly_earnings"]]
    correlation = sectors.apply(lambda table: table.corr().iloc[0, 1]).sort_values()
    rows = [
        dict(sector=name, correlation=f"{value:.2f}", **error.loc[name, UNIT_LEVEL].map("{:.1%}".format))
        for name, value in correlation.iloc[np.linspace(0, len(correlation) - 1, 4).round().astype(int)].items()
    ]
    show("December: the sectors of least and greatest correlation, and two evenly between", rows)
    print(f"Sectors where prasad_rao beats you_rao: {(error.prasad_rao < error.you_rao).sum()} of {len(error)}")


def likelihood(samples=200):
    history = payroll.history(months=2, start="2024-10")
    estimators = ["greg", *(dict(name="rao_yu", method=each, label=each) for each in ("moments", "reml", "aml"))]
    population = pd.concat([history.table(t) for t in range(2)], ignore_index=True)
    job = payroll_job(population, history.sample(), estimators=estimators, sampling_covariance="replicates")
    job["estimate"]["time"] = "month"
    found = fs.study(job, samples)
    by_size = found.by_sample_size.set_index(["estimator", "sample_size"])
    rows = [
        dict(estimator=row.estimator, rrmse=figure(row, "rrmse", 2), arb=f"{row.arb:.2%} ({row.arb_noise:.2%})")
        | {name: figure(row, name) for name in ("zero_variance", "coverage", "failed")}
        | {
            size: "{rrmse:.2%} / {arb:.2%}".format(**by_size.loc[row.estimator, size])
            for size in ("2 to 5", "20 to 50")
        }
        | dict(behind=figure(row, "behind", 3))
        for _, row in found.scores.iterrows()
    ]
    show(f"{samples:,} samples, and as many for the sampling covariances", rows)


def labour_force(samples=1000):
    made = labour.population()

    def study(estimators, **estimate):
        job = dict(
            workflow="counts",
            census=dict(data=made.census(psus=True)),
            population=dict(data=made.counts("area")),
            sample=dict(data=made.sample(), weight="weight", stratum="stratum", psu="psu", psu_weight="psu_weight"),
            estimate=dict(variable="status", domain="area", statuses=STATUSES, **estimate),
            model=dict(name="post_stratified", repair=False),  # the paper's variance has no repair
            study=dict(population=made.people, household="household", rake=["region", "group"]),
        )
        job["study"]["estimators"] = [dict(name=name, label=label) for label, name in estimators.items()]
        return fs.study(job, samples, workers=1)

    studies = [study(COUNTS, group="group"), study({"SYN*": "synthetic"}, group="group", region="region")]
    scores = pd.concat(each.by_measure for each in studies).set_index(["estimator", "measure"])
    rows = [
        {"method": label}
        | {f"{name} {of}": figure(scores.loc[label, of], name, 2) for name in ("arb", "rrmse") for of in STATUSES}
        for label in [*COUNTS, "SYN*"]
    ]
    show(f"Table 1: {samples:,} samples, by age and sex", rows)

    areas = study({label: COUNTS[label] for label in ("PSD", "SYN", "SSD", "MRE")}).by_domain
    mean = 1 + areas.relative_bias
    areas["keyfitz"] = areas.rrmse * np.sqrt(areas.mse_ratio) / mean
    areas["monte_carlo"] = np.sqrt(areas.rrmse**2 - areas.relative_bias**2) / mean
    table = areas.pivot_table(["keyfitz", "monte_carlo"], "estimator", "measure")
    table.columns = [" ".join(pair) for pair in table.columns]
    show("Table 2: by total population", [{"method": k, **row.map("{:.2%}".format)} for k, row in table.iterrows()])
    worst = (areas.keyfitz / areas.monte_carlo - 1)[areas.estimator == "PSD"].groupby(areas.measure).min()
    print("The worst understatement for PSD:", worst.round(3).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.DataWarning)
    dict(unit_level=unit_level, likelihood=likelihood, labour=labour_force)[sys.argv[1]](*map(int, sys.argv[2:]))
