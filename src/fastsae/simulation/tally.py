"""Sums over replicates. They add, so blocks can be worked anywhere, and their size is fixed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastsae._core import replicates as kernel
from fastsae.data.arrays import Floats
from fastsae.data.errors import DataError, Fault, Note
from fastsae.data.results import Z95
from fastsae.data.threads import streams
from fastsae.simulation.experiment import Experiment, Trial

SAMPLED, ESTIMATED, ERROR, SQUARED, WITH_MSE, MSE, COVERED = range(7)
REPLICATES, FAILED, FITS, ZERO, UNCONVERGED = range(5)
FAILURES = DataError, ArithmeticError, np.linalg.LinAlgError


@dataclass(frozen=True, eq=False)
class Tally:
    """By estimator: `sums` (rows, 7), `grades` (grades, 3), `events` (5), and the `reasons` for a first failure."""

    sums: Floats
    grades: Floats
    events: Floats
    reasons: dict[int, Note]

    @classmethod
    def empty(cls, experiment: Experiment, limits: Floats) -> "Tally":
        count, rows = len(experiment.estimators), len(experiment.truth)
        return cls(np.zeros((count, rows, 7)), np.zeros((count, len(limits) + 1, 3)), np.zeros((count, 5)), {})

    def add(self, other: "Tally") -> None:
        for ours, theirs in ((self.sums, other.sums), (self.grades, other.grades), (self.events, other.events)):
            ours += theirs
        self.reasons.update(other.reasons | self.reasons)

    def record(self, which: int, trial: Trial, truth: Floats, limits: Floats) -> None:
        given = trial.estimate, trial.error, trial.n, trial.reliable.view(np.uint8), trial.interval
        kernel.add_errors(*given, truth, limits, Z95, self.sums[which], self.grades[which])
        if trial.fits:
            self.events[which, FITS:] += trial.fits, trial.zero, trial.unconverged


def tally_block(seed: int, limits: Floats, experiment: Experiment, block: range, wanted: Callable[[], bool]) -> Tally:
    """Work some replicates, for as long as they are `wanted`.

    Each has its own stream, so it is the same sample whoever draws it, and however many are drawn.
    """
    tally, stream = Tally.empty(experiment, limits), streams(seed)
    for replicate in block:
        sample = experiment.draw(stream(replicate))
        for which, estimator in enumerate(experiment.estimators):
            if not wanted():
                return tally
            try:
                trial = experiment.estimate(sample, estimator)
            except FAILURES as error:
                tally.events[which, FAILED] += 1
                tally.reasons.setdefault(which, error.note if isinstance(error, Fault) else Note(str(error)))
            else:
                tally.record(which, trial, experiment.truth, limits)
    tally.events[:, REPLICATES] = len(block)
    return tally
