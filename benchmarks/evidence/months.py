"""Levels and month-to-month changes over repeated rotating samples of twelve months of the payroll population.

python -m benchmarks.evidence.months [--samples N]     the tables of docs/methods/rotating-samples.md
python -m benchmarks.evidence.months --job FOLDER      writes the twelve months and a job, and runs `fastsae run`
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np

from fastsae.data.arrays import divide, sum_by
from fastsae.data.results import Z95
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.datasets import payroll
from fastsae.workflows.means.job import Model
from fastsae.workflows.means.panel_models import estimate_series
from fastsae.workflows.means.panel_series import Surveys
from fastsae.workflows.means.survey import Survey

MODELS = (
    *("greg", "regression_composite", "rao_yu", "rao_yu on greg_star", "rao_yu on conditional"),
    *("fay_herriot", "fay_herriot on conditional", "eblup"),
)


class Population:
    """A history at array level, with the true means (months, domains)."""

    def __init__(self, history, domain, sample_size=8000):
        self.history, self.rotation = history, history.rotation(sample_size)
        self.domain = history.units.groupby(domain, observed=True).ngroup().to_numpy()
        count = self.domain.max() + 1
        group = np.zeros(count, np.intp)
        group[self.domain] = history.units.sector.cat.codes
        self.cells, truth = [], []
        for t in range(len(history.months)):
            units = self.units(t, history.alive(t))
            sums = sum_by(units.cell, np.array([units.x[0], *(units.size * units.x), units.size * units.y]), count)
            self.cells.append(Cells(np.arange(count), group, count, group.max() + 1, sums[0], sums[1], sums[1:3]))
            truth.append(divide(sums[3], sums[1]))
        self.truth = np.array(truth)

    def units(self, t, rows):
        history = self.history
        x = np.array([np.ones(len(rows)), history.monthly_earnings[t, rows]])
        return Units(history.weekly_earnings[t, rows], x, history.employees[t, rows].astype(float), self.domain[rows])

    def draw(self, generator):
        drawn = list(enumerate(self.rotation.draw(generator)))
        surveys = [Survey(self.units(*each), self.cells[each[0]], self.rotation.sampling(*each)) for each in drawn]
        return Surveys(surveys, [self.rotation.links(*each) for each in drawn], np.arange(len(drawn)))


def simulate(population, models, samples):
    """For each model, (samples, 2, 2, months − 1, domains): the error and the claimed squared error, relative to the
    true level, of the level and of the change. Also whether the GREG had two or more units in both months.
    """
    generator, truth = np.random.default_rng(1), population.truth
    found, sampled = {name: [] for name in models}, []
    for _ in range(samples):
        data = population.draw(generator)
        reliable = np.array([survey.greg().estimates.reliable for survey in data.surveys])
        sampled.append(reliable[1:] & reliable[:-1])
        for name in models:
            model, _, direct = name.partition(" on ")
            series = estimate_series(data, Model(name=model, direct=direct or "greg"))
            change, change_error = series.changes
            errors = [(series.estimate - truth)[1:], change - np.diff(truth, axis=0)] / truth[1:]
            claimed = [[means.error for means in series.means[1:]], change_error] / truth[1:] ** 2
            found[name].append([errors, claimed])
    return {name: np.array(each) for name, each in found.items()}, np.array(sampled)


def honesty(error, claimed):
    """The estimated MSE over the true one, and the cover of 95% intervals."""
    if not len(error):
        return "none", "none"
    return f"{claimed.mean() / np.mean(error**2):.2f}", f"{np.mean(error**2 <= Z95**2 * claimed + 1e-20):.0%}"


def show(found, sampled):
    """RRMSEs are averaged over domains. The other figures are for domains with a usable GREG in both months, and
    in brackets for the rest.
    """
    print("| Model | Level: RRMSE | MSE ratio | Cover | Change: RRMSE | MSE ratio | Cover |")
    print("| --- " * 7 + "|")
    for name, values in found.items():
        figures = []
        for error, claimed in np.moveaxis(values, 2, 0).swapaxes(1, 2):
            rrmse = np.sqrt(divide(np.nansum(error**2, axis=(0, 1)), np.isfinite(error).sum(axis=(0, 1))))
            parts = [honesty(error[rows], claimed[rows]) for rows in (sampled, ~sampled & np.isfinite(error))]
            figures += [f"{np.nanmean(rrmse):.2%}", *(f"{a} ({b})" for a, b in zip(*parts, strict=True))]
        print(f"| `{name.replace(' on ', '` on `')}` | {' | '.join(figures)} |")
    pooled = (f"{name} {np.sqrt(np.nanmean(values[:, 0, 1] ** 2)):.2%}" for name, values in found.items())
    print(f"\nUsable: {sampled.mean():.0%}. Changes, squares pooled over domains: {', '.join(pooled)}\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=12)
    parser.add_argument("--job", type=Path)
    options = parser.parse_args()
    if options.job is not None:
        job = payroll.write_job(options.job, payroll.history(1_000_000, 12))
        subprocess.run([sys.executable, "-m", "fastsae", "run", job, "--out", options.job / "output"], check=True)
        return
    history = payroll.history(200_000, 12)
    for domain, models in ((["industry", "province"], MODELS), (["industry"], MODELS[:2])):
        print(f"By {' and '.join(domain)}, {options.samples} samples\n")
        show(*simulate(Population(history, domain), models, options.samples))


if __name__ == "__main__":
    main()
