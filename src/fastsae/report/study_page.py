"""The report of a sampling study."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fastsae.report.document import Headline, Listing, Page, Section
from fastsae.report.study_figures import study_charts
from fastsae.report.wording import file_name

_MEANINGS = {
    "rrmse": "The root mean squared error over the true value, averaged over domains.",
    "rrmse_se": "The Monte Carlo standard error of rrmse.",
    "arb": "The absolute bias over the true value, averaged over domains.",
    "arb_noise": "The arb that an unbiased estimator would show with this many samples.",
    "coverage": "How often the 95% interval held the true value.",
    "mse_ratio": "The estimated MSE over the true one. Under 1, the CVs are too good.",
    "publishable": "The estimates graded better than F.",
    "missing": "How often a domain got no estimate.",
    "failed": "The samples on which the estimator gave up.",
    "zero_variance": "The fits with a variance component at or below zero.",
    "n": "The expected sample size.",
    "share": "The estimates that got this grade.",
    "within": "How often their true relative error was under the grade's limit. An exact CV at the limit gives 68%.",
}
_PERCENT = (
    *("rrmse", "rrmse_se", "arb", "arb_noise", "relative_bias", "coverage", "missing", "failed", "zero_variance"),
    *("unconverged", "publishable", "limit", "share", "within"),
)
_TITLES = {
    "changes": "Changes between periods, with errors relative to the earlier level",
    "by_period": "By period",
    "by_measure": "By measure",
    "by_sample_size": "By expected sample size",
    "by_grade": "By grade",
    "by_domain": "By domain",
}


def study_page(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Page:
    def listing(title: str, table: pd.DataFrame) -> Listing:
        shown = [name for name in table if name in record["keys"] or not str(name).endswith(("_se", "behind"))]
        if "rank" in table:
            shown.insert(shown.index("rrmse") + 1, "rrmse_se")
        meanings = {name: meaning for name, meaning in _MEANINGS.items() if name in shown}
        return Listing(title, table[shown], ["estimator", *record["keys"]], _PERCENT, meanings=meanings)

    scores, headlines = tables["scores"], []
    if (name := record["recommended"]) is not None:
        chosen = scores[scores["estimator"] == name].iloc[0]
        headlines = [
            Headline(name, "is recommended", f"of {len(scores)} compared"),
            Headline(f"{chosen['rrmse']:.2%}", "relative error", f"Monte Carlo error {chosen['rrmse_se']:.2%}"),
            Headline(f"{chosen['coverage']:.0%}", "of its 95% intervals cover"),
        ]
    population = "an imputed population" if record["imputed"] else "the true population"
    facts = [("Seed", str(record["seed"])), ("Version", record["version"]), ("Started", record["started"])]
    facts += [
        (each["role"].capitalize(), f"{file_name(each['path'])}, SHA-256 {each['sha256']}") for each in record["inputs"]
    ]
    sections = [
        Section("Recommendation", record["recommendation"], record["summary"], tables=[listing("Ranking", scores)]),
        Section("Warnings", notes=record["warnings"], alert=True),
        Section("Figures", charts=study_charts(tables)),
        Section("Details", tables=[listing(title, tables[key]) for key, title in _TITLES.items() if key in tables]),
        Section("Record", facts=facts),
    ]
    subtitle = f"{record['replicates']:,} samples from {population}"
    if record["confidential"]:
        return Page(record["title"], subtitle, headlines, sections, "CONFIDENTIAL: not for release.", True)
    return Page(record["title"], subtitle, headlines, sections)
