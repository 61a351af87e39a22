"""The few lines that end a run."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastsae.data.results import SOURCES
from fastsae.release.grades import GRADES, direct_cv
from fastsae.workflows.outcome import Outcome


def summary_lines(outcome: Outcome) -> list[str]:
    estimates = outcome.estimates
    shown = estimates["grade"].to_numpy() != "F"
    if outcome.suppressed is not None:
        shown &= ~outcome.suppressed
    lines = [
        f"Estimates: {len(estimates):,}, of which {shown.sum():,} can be published",
        f"By grade: {_counts(estimates['grade'], GRADES)}",
        f"By source: {_counts(estimates['source'], SOURCES)}",
        *_gain(estimates),
        *outcome.summary,
    ]
    return lines + (["No disclosure control was applied."] if outcome.suppressed is None else [])


def _counts(column: "pd.Series[str]", order: Sequence[str]) -> str:
    counts = column.value_counts()
    return ", ".join(f"{name} {counts[name]:,}" for name in order if name in counts)


def _gain(estimates: pd.DataFrame) -> list[str]:
    if not {"direct", "direct_variance"} <= set(estimates):
        return []
    direct = direct_cv(estimates["direct"].to_numpy(), estimates["direct_variance"].to_numpy())
    final = estimates["cv"].to_numpy()
    both = ~np.isnan(direct) & np.isfinite(final)
    if not both.any():
        return ["Gain: no direct estimate has a usable variance to compare with"]
    before, after = np.median(direct[both]), np.median(final[both])
    return [f"Gain: median CV {after:.1%}, against {before:.1%} for the {both.sum():,} direct estimates"]
