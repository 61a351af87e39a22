"""The direct estimates under the Fay-Herriot model, over repeated samples of the public population of schools.

python -m benchmarks.evidence.conditional     the table for schools in docs/methods/fay-herriot.md
"""

import numpy as np
import pandas as pd

from benchmarks.evidence.months import honesty
from fastsae.data.arrays import sum_by
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.survey.design import Sampling
from fastsae.workflows.means.job import Model
from fastsae.workflows.means.models import estimate_means
from fastsae.workflows.means.survey import Survey
from tests.helpers import public

SAMPLES, TAKEN = 500, np.array([100, 50, 50])  # elementary, high and middle schools


def main():
    schools, generator = pd.read_csv(public("schools_population.csv")), np.random.default_rng(1)
    (county, counties), (stratum, _) = (pd.factorize(schools[name], sort=True) for name in ("county", "type"))
    size, score, y = (schools[name].to_numpy(float) for name in ("students", "score_1999", "score_2000"))
    x, count, stratum_size = np.array([np.ones(len(y)), score]), len(counties), np.bincount(stratum).astype(float)
    sums = sum_by(county, np.array([x[0], *(size * x), size * y]), count)
    cells = Cells(np.arange(count), np.zeros(count, np.intp), count, 1, sums[0], sums[1], sums[1:3])
    truth, surveys = sums[3] / sums[1], []
    for _ in range(SAMPLES):
        rows = np.concatenate([generator.permutation(np.flatnonzero(stratum == h))[:n] for h, n in enumerate(TAKEN)])
        sampling = Sampling.of((stratum_size / TAKEN)[stratum[rows]], stratum[rows], len(TAKEN), None, stratum_size)
        surveys.append(Survey(Units(y[rows], x.take(rows, axis=1), size[rows], county[rows]), cells, sampling))
    print("| `direct` | RRMSE | MSE ratio | Cover | Samples with the warning |\n" + "| --- " * 5 + "|")
    for direct in ("greg", "greg_star", "conditional"):
        found = [estimate_means(survey, Model(direct=direct)) for survey in surveys]
        error, claimed = np.array([[each.estimate / truth - 1, each.error / truth**2] for each in found]).swapaxes(0, 1)
        warned = np.mean([any("wild" in note.text for note in each.notes) for each in found])
        rrmse = np.sqrt(np.mean(error**2, axis=0)).mean()
        print(f"| `{direct}` | {rrmse:.2%} | {' | '.join(honesty(error, claimed))} | {warned:.1%} |")


if __name__ == "__main__":
    main()
