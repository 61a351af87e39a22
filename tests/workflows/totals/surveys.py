"""A small manufacturing survey, and jobs on it."""

from functools import cache

import fastsae as fs
from fastsae.data.errors import collecting
from fastsae.datasets import manufacturing

PAPER = dict(direct="calibrated", scale="constant")


@cache
def population():
    businesses = manufacturing.population(20_000, rng=1, cv=0.04)
    return businesses[businesses.industry < 316].reset_index(drop=True)


@cache
def _drawn(seed):
    return manufacturing.survey(population(), seed)


def survey(seed=0, complete=False):
    register, sample = (table.copy() for table in _drawn(seed))
    if complete:
        sample["sales"] = sample.business.map(population().set_index("business").sales)
    return register, sample


def job(register, sample, model=None, **estimate):
    columns = dict(variable="sales", auxiliary="tax_sales", industry="industry", parent="province", area="metro")
    return dict(
        workflow="totals",
        register=dict(data=register, id="business", portion="portion"),
        sample=dict(data=sample, weight="weight", stratum="stratum", stratum_size="stratum_size"),
        estimate={key: name for key, name in (columns | estimate).items() if name is not None},
        model=model or {},
    )


def run(register, sample, model=None, executor=None, **estimate):
    """The result, whose `warnings` are not raised."""
    with collecting():
        return fs.run(job(register, sample, model, **estimate), executor=executor)
