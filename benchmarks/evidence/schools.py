"""Every estimator on a real population: California's schools, with samples of 100, 50 and 50 by type.

Run `python -m benchmarks.evidence.schools FOLDER [SAMPLES]`. The folder holds schools_register.csv, schools_sample.csv
and schools_population.csv. The data are the California Department of Education's Academic Performance Index for 1999
and 2000, as distributed with Thomas Lumley's R package survey.
"""

import sys
from pathlib import Path

import pandas as pd

import fastsae as fs
from benchmarks.evidence.studies import figure, show
from fastsae.simulation.study import replicate

DESIGN_BASED = ["greg", "greg_star", "projection", "prediction"]
MODELS = ["fay_herriot", "eblup", "you_rao", "prasad_rao"]


def job(folder, **study):
    return dict(
        workflow="means",
        register=dict(data=folder / "schools_register.csv", id="school"),
        sample=dict(data=folder / "schools_sample.csv", weight="weight", stratum="type", stratum_size="stratum_size"),
        estimate=dict(variable="score_2000", covariates=["score_1999"], size="students", domain=["county"]),
        study=dict(sample_sizes=dict(E=100, M=50, H=50), **study),
    )


def scores(given, samples, seed=0):
    return fs.study(given, samples, seed, workers=1).scores.set_index("estimator")


def main(folder, samples=1000):
    folder, samples = Path(folder), int(samples)
    truth = folder / "schools_population.csv"
    variants = [dict(method="reml"), *(dict(name=name, mse="bootstrap", replicates=100) for name in MODELS)]
    true = scores(job(folder, population=truth, estimators=["direct", *DESIGN_BASED, *MODELS, *variants]), samples)
    made = scores(job(folder), samples)
    rows = []
    for name, row in true.iterrows():
        if "bootstrap" not in name:
            booted = true.filter(regex=f"^{name} bootstrap", axis=0)
            rows.append(
                {
                    "Estimator": f"`{name}`",
                    "RRMSE": figure(row, "rrmse", 2),
                    "Bias": f"{row.arb:.2%}",
                    "Coverage": figure(row, "coverage"),
                    "MSE ratio": f"{row.mse_ratio:.2f}",
                    "Bootstrap coverage": "".join(figure(each, "coverage") for _, each in booted.iterrows()),
                    "Bootstrap MSE ratio": "".join(f"{each:.2f}" for each in booted.mse_ratio),
                    "RRMSE, imputed": figure(made.loc[name], "rrmse", 2) if name in made.index else "",
                }
            )
    show(f"{samples:,} samples", rows)
    print(f"No direct estimate: {true.missing['direct']:.0%}.", end=" ")
    print(f"Zero variance under reml: {true.zero_variance['fay_herriot reml']:.0%}. Failed: {true.failed.max():.1%}.")
    print(f"Rank correlation of the true and the imputed RRMSE: {agreement(true, made):.2f}")

    # One sample may be lucky, so the imputation is repeated from others.
    rows = []
    for number in range(20):
        given = job(folder)
        given["sample"]["data"] = replicate(job(folder, population=truth, estimators=["greg"]), number, 99)[0]
        found = fs.study(given, max(samples // 10, 2), number, workers=1)
        other = found.scores.set_index("estimator")
        loss = true.rrmse[found.recommended] / true.rrmse.min()
        rows.append(dict(correlation=agreement(true, other), loss=loss, **(other.rrmse / true.rrmse[other.index])))
    print("From 20 other samples: the rank correlation, the true error of the recommended estimator over the least,")
    print("and imputed over true RRMSE.")
    print(pd.DataFrame(rows).quantile([0, 0.5, 1]).round(2).to_string())


def agreement(true, made):
    return made.rrmse.rank().corr(true.rrmse[made.index].rank())


if __name__ == "__main__":
    main(*sys.argv[1:])
