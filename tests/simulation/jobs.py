"""Small jobs with true populations."""

from functools import cache

import pandas as pd

from fastsae.datasets import labour, manufacturing, payroll
from tests.helpers import small_survey
from tests.workflows.jobs import means_job


def means(study=(), crossed=False, **tables):
    population, sample = small_survey(crossed=crossed)
    job = means_job(population.drop(columns="y"), sample, **tables)
    return job | dict(study=dict(population=population[["unit", "y"]]) | dict(study))


@cache
def _months():
    history = payroll.history(6_000, 3, start="2024-10")
    return pd.concat([history.table(t) for t in range(3)], ignore_index=True), history.sample(900)


def months(**study):
    population, sample = _months()
    return dict(
        workflow="means",
        register=dict(data=population.drop(columns="weekly_earnings"), id="establishment"),
        sample=dict(data=sample, weight="weight", stratum=["sector", "size_class"], stratum_size="stratum_size"),
        estimate=dict(
            variable="weekly_earnings", covariates="monthly_earnings", size="employees", domain="sector", time="month"
        ),
        study=dict(population=population) | study,
    )


@cache
def _businesses():
    population = manufacturing.population(5_000)
    return population, *manufacturing.survey(population)


def totals(**study):
    population, register, sample = _businesses()
    return dict(
        workflow="totals",
        register=dict(data=register, id="business", portion="portion"),
        sample=dict(data=sample, weight="weight", stratum="stratum", stratum_size="stratum_size"),
        estimate=dict(variable="sales", auxiliary="tax_sales", industry="industry", parent="province", area="metro"),
        study=dict(population=population[["business", "sales"]]) | study,
    )


people = cache(labour.population)


def counts(psus=False, **study):
    found = people()
    listed = dict(psu_weight="psu_weight") if psus else {}
    rates = dict(unemployment=dict(of="unemployed", among=["employed", "unemployed"]))
    return dict(
        workflow="counts",
        census=dict(data=found.census(psus=psus)),
        population=dict(data=found.counts("area")),
        sample=dict(data=found.sample(), weight="weight", stratum="stratum", psu="psu") | listed,
        estimate=dict(variable="status", domain="area", group="group", rates=rates),
        study=dict(population=found.people, household="household", rake=["region", "group"]) | study,
    )


def imputed(job):
    return job | dict(study={k: v for k, v in job["study"].items() if k not in ("population", "household")})
