"""The household count estimators and their variances over repeated samples of the labour force population.

Run `python -m benchmarks.evidence.counts [SAMPLES]`.
"""

import sys
from dataclasses import replace

import numpy as np

from fastsae.data.results import Z95
from fastsae.datasets import labour
from fastsae.survey.composite_census import Census, CensusRows
from fastsae.survey.composite_fit import People
from fastsae.survey.freedom import half_width
from fastsae.workflows.counts.models import Association, Known, Measures, estimate_counts

MEASURES = ("employed", "unemployed", "unemployment rate")
COMPOSITES = ("post_stratified", "sample_size_dependent", "modified_regression")


def codes(table, name):
    return table[name].cat.codes.to_numpy(np.intp) if name != "stratum" else table[name].to_numpy(np.intp) - 1


class Experiment:
    """The population as arrays. A run is a model and its settings; `adjusted=False` leaves out the population."""

    def __init__(self):
        self.labour = labour.population()
        table, people = self.labour.census(), self.labour.people
        self.columns = {name: codes(people, name) for name in ("area", "group", "stratum", "status")}
        counts = np.bincount(3 * self.columns["area"] + self.columns["status"]).reshape(13, 3).astype(float)
        rows = CensusRows(
            *(codes(table, name) for name in ("stratum", "area", "group")), table["count"].to_numpy(float)
        )
        census = Census.of(rows, 13, 6, counts.sum(axis=1))
        of, among = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 0]], bool), np.array([[1, 1, 1], [1, 1, 1], [1, 1, 0]], bool)
        measures = Measures(of, among, np.array([False, False, True]))
        self.known = Known(census, measures, Association.of(rows, codes(table, "status"), 3, census))
        self.regional = Census.of(replace(rows, region=codes(table, "region")), 13, 6, counts.sum(axis=1))
        self.truth = measures.from_counts(counts)
        self.partial = np.bincount(census.whole + 1, minlength=14)[1:] == 0

    def run(self, runs, samples, seed=0):
        """For each run, its estimates, variances and the half widths of their intervals (samples, areas, measures)."""
        rng, found = np.random.default_rng(seed), {name: [] for name in runs}
        for _ in range(samples):
            draw = self.labour.design.draw(rng)
            area, group, stratum, status = (column[draw.rows] for column in self.columns.values())
            for name, settings in runs.items():
                counts = self.estimate(People(area, group, stratum, draw.sampling), status, **settings)
                estimate, variance = counts.estimates.estimate, counts.estimates.variance
                half = Z95 * np.sqrt(variance) if counts.freedom is None else half_width(variance, counts.freedom)
                found[name].append((estimate, variance, half))
        return {name: np.array(rows).reshape(samples, 3, 13, -1).swapaxes(0, 1) for name, rows in found.items()}

    def estimate(self, people, status, model, adjusted=True, regional=False, **settings):
        census = self.regional if regional else self.known.census
        known = replace(self.known, census=census if adjusted else replace(census, population=None))
        return estimate_counts(known, people, status, model, **settings)


def error_ratio(estimate, variance):
    """The root of the mean estimated variance over the Monte Carlo standard error, by area and measure."""
    return np.sqrt(np.nanmean(variance, axis=0)) / np.nanstd(estimate, axis=0, ddof=1)


def coverage(estimate, half, truth):
    """By area and measure, over the samples that give an estimate."""
    return np.nanmean(np.where(np.isnan(estimate), np.nan, np.abs(estimate - truth) <= half), axis=0)


def main(samples=1000):
    experiment = Experiment()
    runs = {model: dict(model=model) for model in ("direct", *COMPOSITES, "synthetic", "spree")}
    runs["synthetic, by region"] = dict(model="synthetic", regional=True)
    runs |= {f"{model}, no repair": dict(model=model, repair=False) for model in COMPOSITES}
    runs |= {f"{model}, no population": dict(model=model, adjusted=False) for model in (*COMPOSITES, "synthetic")}
    print(f"{samples:,} samples. Means over areas, for: {', '.join(MEASURES)}.\n")
    names = "Absolute relative bias", "Relative RMSE", "Standard error ratio", "In partial areas", "Coverage"
    print(f"| Model | {' | '.join(names)} | With 1.96 |\n{'| --- ' * 7}|")
    for name, (estimate, variance, half) in experiment.run(runs, samples).items():
        error, ratio = estimate / experiment.truth - 1, error_ratio(estimate, variance)
        figures = (
            (np.abs(np.nanmean(error, axis=0)), ".1%"),
            (np.sqrt(np.nanmean(error**2, axis=0)), ".1%"),
            (ratio, ".2f"),
            (ratio[experiment.partial], ".2f"),
            (coverage(estimate, half, experiment.truth), ".0%"),
            (coverage(estimate, Z95 * np.sqrt(variance), experiment.truth), ".0%"),
        )
        cells = (", ".join(format(value, style) for value in values.mean(axis=0)) for values, style in figures)
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
