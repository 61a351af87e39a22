"""A `means` job with `time`: read and check its periods, estimate them, and label the levels and changes."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from fastsae.data.errors import DataError, Note, warn
from fastsae.data.keys import Keys
from fastsae.data.results import frame
from fastsae.data.terms import level_terms
from fastsae.survey.regression_composite_fit import CONTROL_TERM
from fastsae.survey.rotation_input import Repeated, read_repeated
from fastsae.workflows.context import Context
from fastsae.workflows.means.benchmarking import Levels, read_levels
from fastsae.workflows.means.job import OVER_TIME, Job
from fastsae.workflows.means.panel_models import estimate_series
from fastsae.workflows.means.panel_series import Series, Surveys
from fastsae.workflows.means.panel_tables import changes_summary, changes_table, published_changes
from fastsae.workflows.means.prepare import Prepared, check_covariates, match_inputs, read_means_inputs
from fastsae.workflows.means.single import labelled
from fastsae.workflows.means.survey import Survey
from fastsae.workflows.outcome import Outcome


@dataclass(frozen=True)
class PreparedPanel:
    job: Job
    read: Repeated
    surveys: Surveys
    levels: Levels | None

    def period(self, t: int) -> Prepared:
        """The job for one period alone."""
        return Prepared(self.job, self.read.matched[t], self.surveys.surveys[t], self.levels)

    @property
    def description(self) -> str:
        label, last = self.read.periods.keys.label, len(self.read.waves) - 1
        lines = [
            f"Periods: {last + 1:,}, from {label(0)} to {label(last)}. In the last:",
            self.period(last).description,
        ]
        if last and self.read.linked:
            before, now = (links.psu for links in self.surveys.links[-2:])
            lines.append(f"Overlap: {np.isin(now, before).mean():.1%} of that sample was in the one before")
        return "\n".join(lines)


def prepare_panel(job: Job, time: str, context: Context) -> PreparedPanel:
    inputs, model = read_means_inputs(job, context), job.model
    id = job.register.id if job.register.id in inputs.sample.data else None
    cure = "Give `id` in [register], and that column in the sample"
    if id is None and model.name == "regression_composite":
        raise DataError(f"The model regression_composite must know each unit from period to period. {cure}.")
    demography = model.name == "regression_composite"
    read = match_inputs(
        read_repeated, job, inputs, context, design=job.sample.design, time=time, id=id, demography=demography
    )
    if model.name in OVER_TIME:
        read.require_two_periods(f"The model {model.name}")
    if not read.linked and model.name == "rao_yu" and model.correlation is None:
        raise DataError(
            f"The model rao_yu needs the samples' overlap. {cure}; or `correlation` in [model], 0 for none."
        )
    if not read.linked and model.name != "rao_yu" and len(read.waves) > 1:
        warn(f"The samples are taken as independent, which overstates the errors of changes if they overlap. {cure}.")
    surveys = [Survey(wave.units, wave.cells, wave.sampling) for wave in read.waves]
    for matched, survey in zip(read.matched, surveys, strict=True):
        check_covariates(matched, survey)
    data = Surveys(surveys, [wave.links for wave in read.waves], read.periods.number)
    return PreparedPanel(job, read, data, read_levels(job.benchmark, read.matched[0].totals, inputs.register, context))


def estimate_panel(prepared: PreparedPanel, context: Context) -> Outcome:
    job, read = prepared.job, prepared.read
    with read.naming():
        series = estimate_series(
            prepared.surveys, job.model, job.seed, context.workers, prepared.levels, context.executor
        )
    read.warn_of_notes(_merged([means.notes for means in series.means]))
    read.matched[0].naming.warn(series.notes)

    periods = [labelled(_with_model_terms(prepared, t), means) for t, means in enumerate(series.means)]
    levels = [each.estimates for each in periods]
    tables, summary = _model_tables(prepared, periods, series), []
    if len(periods) > 1:
        changes = read.stack(changes_table(series, levels, job.publication), read.domains, 1)
        tables = {
            "changes": changes,
            "publication_changes": published_changes(changes, read.keys, job.publication),
        } | tables
        summary = [changes_summary(changes)]
    return Outcome(periods[0].title, read.keys, read.stack(levels, read.domains), tables, summary)


def _merged(notes: list[list[Note]]) -> list[list[Note]]:
    """Make the periods' notes of one kind alike, naming the domains of them all, so that each kind is said once."""
    kinds: dict[tuple[str, str], list[Note]] = {}
    for note in chain(*notes):
        kinds.setdefault((note.text, note.about), []).append(note)

    def merged(note: Note) -> Note:
        named = {tuple(each.which) for each in kinds[note.text, note.about]}
        if len(named) == 1 or note.about not in {"domain", "cell", "group"}:  # units are numbered within a period
            return note
        return replace(note, text=f"{note.text} (Not each of them in each period.)", which=sorted(set(chain(*named))))

    return [list(map(merged, period)) for period in notes]


def _with_model_terms(prepared: PreparedPanel, t: int) -> Prepared:
    """One period, with the names of the terms that a model over time adds to the covariates."""
    period, periods = prepared.period(t), prepared.read.periods
    added = []
    if prepared.job.model.name == "regression_composite":
        added = [CONTROL_TERM]
    elif prepared.job.model.name == "rao_yu":
        added = level_terms(periods.name, periods.keys)[1:]
    terms = replace(period.matched.terms, names=(*period.matched.terms.names, *added))
    return replace(period, matched=replace(period.matched, terms=terms))


def _model_tables(prepared: PreparedPanel, periods: list[Outcome], series: Series) -> dict[str, pd.DataFrame]:
    """Tables by period, but for those of a fit to all periods at once."""
    read, tables = prepared.read, {}
    for name, first in periods[0].tables.items():
        if name == "controls":
            tables[name] = read.stack([each.tables[name] for each in periods], Keys({}, 1))
        elif prepared.job.model.name == "rao_yu":
            tables[name] = first
        else:
            tables[name] = read.stack([each.tables[name] for each in periods], read.matched[0].totals.groups[1])
    if series.correlation is not None:
        lags = {"lag": np.arange(1, len(series.correlation)), "correlation": series.correlation[1:]}
        tables["correlations"] = frame({}, lags)
    return tables
