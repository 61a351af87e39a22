"""One period's estimates on arrays: the parents, the three portions of each domain, their sum, and the caps."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, sum_by
from fastsae.data.errors import Note, notes_where
from fastsae.data.results import Made
from fastsae.release.caps_factors import cap_factors
from fastsae.survey.estimates import DesignEstimates
from fastsae.survey.ratio_fit import (
    TAKE_ALL,
    TAKE_NONE,
    TAKE_SOME,
    calibrated_totals,
    carry_take_none,
    impute,
    observed_totals,
    ratio_estimates,
)
from fastsae.workflows.totals.layout import Businesses, Layout
from fastsae.workflows.totals.take_some import Settings, TakeSome, estimate_take_some
from fastsae.workflows.totals.unit_model import unit_model_mse


@dataclass(frozen=True, eq=False)
class TotalsFit:
    """By domain: `parts` (portions, domains) after the caps' `factor`, which add to `estimate`, and its `mse`.

    `part_mse` is that of each portion on its own, before the caps. `n` counts the sampled businesses and `imputed`
    those without a value. `direct` is the total from the survey's own weights: zero where there is no sample.
    `values` has each sampled business's reported or imputed value. Notes are about a "domain" or a calibration "group".
    """

    estimate: Floats
    mse: Floats
    made: Codes
    reliable: Mask
    parts: Floats
    part_mse: Floats
    factor: Floats
    n: Codes
    imputed: Codes
    direct: Floats
    direct_variance: Floats
    take_some: TakeSome
    parents: DesignEstimates
    parent_take_all: Floats
    values: Floats
    notes: list[Note]


def estimate_totals(layout: Layout, sample: Businesses, settings: Settings) -> TotalsFit:
    cell, count, x = sample.cell, layout.count, layout.x
    imputed = impute(sample.y, sample.x, layout.group[cell], layout.industry, sample.sampling)
    carried = carry_take_none(layout.group_x, imputed)
    parents, notes = ratio_estimates(
        imputed, carried, layout.parents, layout.parents.of_cell[cell], layout.parent_count
    )
    certain = imputed.y * (layout.portion[cell] == TAKE_ALL)
    parent_take_all = sum_by(layout.parent[cell], certain, layout.parents.domains)

    n, answers = layout.by_subdomain(cell, np.array([np.ones(len(cell)), imputed.responded]))
    observed = observed_totals(imputed, layout.subdomains, layout.subdomains.of_cell[cell])
    some = estimate_take_some(layout, imputed, cell, n[TAKE_SOME], settings)
    whole = n[TAKE_SOME] == count[TAKE_SOME]
    parts, part_mse = np.empty((2, *x.shape))
    parts[:TAKE_NONE], part_mse[:TAKE_NONE] = (values.reshape(n.shape) for values in observed)
    parts[TAKE_SOME, ~whole], part_mse[TAKE_SOME, ~whole] = some.estimate[~whole], some.mse[~whole]
    parts[TAKE_NONE], part_mse[TAKE_NONE] = some.slope * x[TAKE_NONE], some.ratio_mse * x[TAKE_NONE] ** 2
    summed = settings.original or some.parameters is None
    mse = part_mse.sum(axis=0) if summed else unit_model_mse(layout, sample, imputed, parts)

    adjustable = parts[TAKE_SOME:].sum(axis=0)
    factor = cap_factors(adjustable, np.maximum(parents.estimate - parent_take_all, 0), layout.nesting)
    parts[TAKE_SOME:] *= factor
    mse += (adjustable * (1 - factor)) ** 2
    estimate = parts.sum(axis=0)

    made, reliable, blind_notes = _sources(layout, some, answers, whole, adjustable * (1 - factor) != 0, estimate)
    direct, direct_variance = calibrated_totals(imputed, carried, layout.areas, layout.areas.of_cell[cell])
    return TotalsFit(
        estimate=estimate,
        mse=mse,
        made=made,
        reliable=reliable,
        parts=parts,
        part_mse=part_mse,
        factor=factor,
        n=n.sum(axis=0).astype(np.intp),
        imputed=(n - answers).sum(axis=0).astype(np.intp),
        direct=direct,
        direct_variance=direct_variance,
        take_some=some,
        parents=parents,
        parent_take_all=parent_take_all,
        values=imputed.y,
        notes=imputed.notes + notes + blind_notes + some.notes,
    )


def _sources(
    layout: Layout, some: TakeSome, answers: Floats, whole: Mask, capped: Mask, estimate: Floats
) -> tuple[Codes, Mask, list[Note]]:
    """How each domain's estimate was made, and whether its error can be relied on.

    A row is described by its take-some part, unless that was sampled `whole`. It is a census only if every business
    reported and no cap moved it. `answers` counts the respondents by portion and domain.
    """
    count, x = layout.count, layout.x
    reported = answers.sum(axis=0)
    made = np.where((reported == count.sum(axis=0)) & ~capped, Made.CENSUS, Made.DIRECT)
    made[(count[TAKE_SOME] == 0) & (count[TAKE_NONE] > 0)] = Made.SYNTHETIC
    made[~whole] = some.made[~whole]
    made[reported == 0] = Made.SYNTHETIC
    blind = (x == 0) & (count > 0)
    blind[:TAKE_NONE] &= answers == 0
    notes = notes_where(
        blind[TAKE_NONE] & (estimate == 0), "domain", "The auxiliary total is zero in {}: it gets zero and the grade F."
    )
    reliable = ~(blind[TAKE_SOME] | (blind.any(axis=0) & (estimate == 0)))
    if some.parameters is None:
        reliable &= (made != Made.SYNTHETIC) & (whole | ((some.made == Made.DIRECT) & (answers[TAKE_SOME] > 1)))
    return made, reliable, notes
