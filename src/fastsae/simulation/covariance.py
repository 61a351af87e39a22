"""Sampling covariances taken from replicates, so that an area-level model is judged apart from their estimation."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fastsae.data.arrays import Floats, divide
from fastsae.data.options import MAX_REPLICATES
from fastsae.data.results import Made
from fastsae.data.threads import streams
from fastsae.simulation.means_experiment import Covariances, MeansExperiment
from fastsae.simulation.spread import Work
from fastsae.simulation.tally import FAILURES
from fastsae.survey.overlap import MAX_CORRELATION

Moments = dict[str, tuple[Floats, Floats]]  # by direct estimator: counts (cells, periods), and sums of products


def pilot_block(seed: int, experiment: MeansExperiment, block: range, wanted: Callable[[], bool]) -> Moments:
    """The errors of the direct estimates by cell, in samples other than those that are scored."""
    truth = experiment.cell_truth.T
    found = {name: (np.zeros(truth.shape), np.zeros((*truth.shape, truth.shape[1]))) for name in experiment.directs}
    for replicate in block:
        if not wanted():
            break
        surveys = experiment.draw(streams(seed)(MAX_REPLICATES + replicate)).surveys
        for name, (count, products) in found.items():
            try:
                fits = [survey.by_cell.greg(name).estimates for survey in surveys]
            except FAILURES:
                continue  # such samples are counted when the estimators are scored
            sampled = np.array([fit.made == Made.DIRECT for fit in fits]).T
            error = np.where(sampled, np.array([fit.estimate for fit in fits]).T - truth, 0.0)
            count += sampled
            products += error[:, :, None] * error[:, None]
    return found


def known_covariances(blocks: Iterable[Moments]) -> dict[str, Covariances]:
    """A cell that was sampled fewer than five times has no known variance, and keeps the smoothed one."""
    total: Moments = {}
    for block in blocks:
        for name, (count, products) in block.items():
            total[name] = (total[name][0] + count, total[name][1] + products) if name in total else (count, products)
    known = {}
    for name, (count, products) in total.items():
        squares = np.where(count >= 5, np.einsum("ctt->ct", products), 0.0)
        correlation = MAX_CORRELATION * divide(products, np.sqrt(squares[:, :, None] * squares[:, None]), 0.0)
        np.einsum("ctt->ct", correlation)[:] = 1.0
        known[name] = Covariances(divide(squares, count * (squares > 0)).T.copy(), correlation)
    return known


def with_covariances(
    known: dict[str, Covariances], work: Work, experiment: MeansExperiment, block: range, wanted: Callable[[], bool]
) -> Any:
    return work(replace(experiment, known=known), block, wanted)
