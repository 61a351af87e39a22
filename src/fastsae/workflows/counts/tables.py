"""From the arrays of a `counts` job to its tables."""

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.errors import DataError
from fastsae.data.results import frame
from fastsae.survey.freedom import student_columns
from fastsae.workflows.context import Context
from fastsae.workflows.counts.models import MODELS, estimate_counts
from fastsae.workflows.counts.prepare import Prepared
from fastsae.workflows.outcome import Outcome, graded
from fastsae.workflows.publication import publication_table

MEASURE = "measure"


def estimate(prepared: Prepared, context: Context) -> Outcome:
    """A row for each area and measure: the count of each status, and then each rate."""
    job, areas, measures = prepared.job, prepared.census.areas, prepared.known.measures
    if MEASURE in areas.names:
        raise DataError(f"The key column {MEASURE!r} has the name of a result column. Rename it.")
    model, arrays = job.model, (prepared.known, prepared.people, prepared.status)
    with prepared.naming as naming:
        found = estimate_counts(*arrays, model.name, repair=model.repair, change=model.change, workers=context.workers)
    naming.warn(found.notes)

    area, measure = np.indices((len(areas), len(measures))).reshape(2, -1)
    values = found.estimates.columns() if found.freedom is None else student_columns(found.estimates, found.freedom)
    values |= {name: column[area] for name, column in found.by_area.items()}
    if model.name != "direct":
        direct = estimate_counts(*arrays, "direct").estimates
        values |= {"direct": direct.estimate, "direct_variance": direct.variance}
        values["synthetic"] = estimate_counts(*arrays, "synthetic", variances=False).estimates.estimate
    keys = areas.take(area).data | {MEASURE: columns.words(prepared.measure_names, measure)}
    estimates = graded(frame(keys, values), job.publication)

    rate = measures.rate[measure]
    parts = (~rate, job.publication.decimals), (rate, job.publication.rate_decimals)
    published = [publication_table(estimates[rows], list(keys), None, digits) for rows, digits in parts if rows.any()]
    summary = []
    if repaired := np.count_nonzero(found.by_area.get("repaired", 0)):
        summary.append(f"Areas with one PSU, whose variance is scaled from their strata: {repaired:,}")
    return Outcome(
        f"{MODELS[model.name]} counts by {job.estimate.variable}",
        tuple(keys),
        estimates,
        {"parameters": pd.DataFrame([found.parameters])} if found.parameters else {},
        summary,
        publication=pd.concat(published).sort_index(),
    )
