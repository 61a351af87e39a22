"""From the sums over replicates to scores, with Monte Carlo errors from a jackknife over groups of replicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, divide, sum_by
from fastsae.data.columns import Column
from fastsae.data.keys import Keys
from fastsae.data.results import frame
from fastsae.release.grades import GRADES
from fastsae.simulation import tally as at
from fastsae.simulation.experiment import Plan
from fastsae.simulation.tally import Tally

_SIZE_EDGES = (0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


def _jackknife(sums: Sequence[Floats]) -> Floats:
    """Along a new first axis: the sum of all the groups, then the sums without each."""
    stack = np.stack([np.zeros_like(sums[0]), *sums])
    np.subtract(stack.sum(axis=0), stack, out=stack)
    return stack


def _error(values: Floats) -> Floats:
    """The standard error of `values[0]`, from the same figure without each group."""
    groups = len(values) - 1
    return np.asarray(np.sqrt((groups - 1) * values[1:].var(axis=0)))


def _with_errors(figures: dict[str, Floats]) -> dict[str, Column]:
    found = {name: values[0] for name, values in figures.items()}
    return found | {f"{name}_se": _error(values) for name, values in figures.items()}


@dataclass(frozen=True, eq=False)
class _Rows:
    """One estimator's figures (jackknife, rows), relative to each row's base. NaN where there is none.

    `weight` makes a squared error relative to the mean estimate, where that is larger than the base. Without it, a
    domain whose truth happens to be near zero would count without limit in the MSE ratio of all.
    """

    bias: Floats
    squared: Floats
    claimed: Floats
    coverage: Floats
    missing: Floats
    noise: Floats
    weight: Floats

    @classmethod
    def of(cls, sums: Floats, worked: Floats, truth: Floats, base: Floats) -> "_Rows":
        count, with_mse = sums[..., at.ESTIMATED], sums[..., at.WITH_MSE]
        bias, squared = divide(sums[..., at.ERROR], count * base), divide(sums[..., at.SQUARED], count * base**2)
        claimed, squared = divide(sums[..., at.MSE], with_mse * base**2), np.maximum(squared, 0)
        missing = np.where(np.isnan(truth), np.nan, 1 - divide(count, worked[:, None]))
        # The mean of |N(0, s²)| is s·√(2/π): the absolute bias that an unbiased estimator would show.
        noise = np.sqrt(divide(np.maximum(squared[:1] - bias[:1] ** 2, 0), count[:1]) * 2 / np.pi)
        weight = np.where(np.isnan(claimed), np.nan, np.maximum(np.abs(divide(truth, base) + bias), 1) ** -2.0)
        return cls(bias, squared, claimed, divide(sums[..., at.COVERED], with_mse), missing, noise, weight)

    def each(self) -> dict[str, Column]:
        figures = {"relative_bias": self.bias, "rrmse": np.sqrt(self.squared), "coverage": self.coverage}
        figures["mse_ratio"] = divide(self.claimed, self.squared)
        return _with_errors(figures) | {"missing": self.missing[0]}

    def averaged(self, part: Codes, parts: int) -> dict[str, Floats]:
        """Means (jackknife, parts) over the rows of each part."""

        def mean(values: Floats) -> Floats:
            known = np.isfinite(values)
            return divide(sum_by(part, np.where(known, values, 0), parts), sum_by(part, known, parts))

        return {
            "rrmse": mean(np.sqrt(self.squared)),
            "arb": mean(np.abs(self.bias)),
            "coverage": mean(self.coverage),
            "mse_ratio": divide(mean(self.claimed * self.weight), mean(self.squared * self.weight)),
            "missing": mean(self.missing),
            "arb_noise": mean(self.noise),
        }


def _summary(figures: dict[str, Floats]) -> dict[str, Column]:
    plain = {name: figures.pop(name)[0] for name in ("arb_noise", "missing")}
    return _with_errors(figures) | plain


def _size_classes(n: Floats) -> tuple[Codes, list[str]]:
    used, part = np.unique(np.searchsorted(_SIZE_EDGES, n, side="right"), return_inverse=True)
    edges = [f"{edge:,g}" for edge in _SIZE_EDGES]
    names = [f"under {edges[0]}", *(f"{low} to {high}" for low, high in pairwise(edges)), f"{edges[-1]} or more"]
    return part, [names[each] for each in used]


def score(plan: Plan, groups: Sequence[Tally], limits: Floats) -> dict[str, pd.DataFrame]:
    """All the tables of a study, with the estimators from the least error to the most."""
    truth, count = plan.experiment.truth, len(plan.keys)
    events = _jackknife([group.events for group in groups])
    worked = events[..., at.REPLICATES] - events[..., at.FAILED]
    sampled = sum(group.sums[..., at.SAMPLED].sum(axis=0) for group in groups)
    n = divide(np.asarray(sampled), worked[0].sum(keepdims=True))
    size, sizes = _size_classes(n[:count])
    breakdowns = {"by_sample_size": (size, Keys({"sample_size": np.array(sizes, dtype=object)}, len(sizes)))}
    breakdowns |= {name: plan.keys.coarsen([key]) for name, key in plan.breakdown.items()}

    found: list[dict[str, pd.DataFrame]] = []
    errors = []
    for which in range(len(plan.labels)):
        sums = _jackknife([group.sums[which] for group in groups])
        rows = _Rows.of(sums[:, :count], worked[:, which], truth[:count], np.abs(truth[:count]))
        overall = rows.averaged(np.zeros(count, np.intp), 1)
        errors.append(overall["rrmse"][:, 0])
        grades = _jackknife([group.grades[which] for group in groups])
        published = {"publishable": divide(grades[:, :-1, 0].sum(axis=1), grades[..., 0].sum(axis=1))[:, None]}
        tables = {
            "scores": frame({}, _summary(overall) | _with_errors(published) | _events(events[:, which])),
            "by_domain": frame(plan.keys.data, {"truth": truth[:count].copy(), "n": n[:count].copy()} | rows.each()),
            "by_grade": _grades(grades, limits),
        }
        for name, (part, keys) in breakdowns.items():
            extent = {"domains": np.bincount(part), "n": np.bincount(part, n[:count]) / np.bincount(part)}
            tables[name] = frame(keys.data, extent | _summary(rows.averaged(part, len(keys))))
        if plan.change_base is not None:
            rows = _Rows.of(sums[:, count:], worked[:, which], truth[count:], plan.change_base)
            tables["changes"] = frame({}, _summary(rows.averaged(np.zeros(len(plan.change_base), np.intp), 1)))
        found.append(tables)

    order = np.argsort([each[0] for each in errors], kind="stable")
    ranked = {name: _stacked([found[i][name] for i in order], [plan.labels[i] for i in order]) for name in found[0]}
    behind = (np.array(errors)[order] - errors[order[0]]).T
    ranked["scores"] = ranked["scores"].assign(**_with_errors({"behind": behind}))
    ranked["scores"].insert(1, "rank", np.arange(1, len(order) + 1))
    return ranked


def _stacked(tables: Sequence[pd.DataFrame], labels: Sequence[str]) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True)
    table.insert(0, "estimator", columns.words(labels, np.arange(len(labels)).repeat(len(tables[0]))))
    return table


def _events(events: Floats) -> dict[str, Column]:
    replicates, fits = events[:, [at.REPLICATES]], events[:, [at.FITS]]
    shares = {
        "failed": (at.FAILED, replicates),
        "zero_variance": (at.ZERO, fits),
        "unconverged": (at.UNCONVERGED, fits),
    }
    return _with_errors({name: divide(events[:, [event]], among) for name, (event, among) in shares.items()})


def _grades(sums: Floats, limits: Floats) -> pd.DataFrame:
    count, within, squared = np.moveaxis(sums, -1, 0)
    limit = np.append(limits, np.nan)
    figures = {
        "share": divide(count, count.sum(axis=1, keepdims=True)),
        "within": np.where(np.isnan(limit), np.nan, divide(within, count)),
        "rrmse": np.sqrt(divide(np.maximum(squared, 0), count)),
    }
    return frame({"grade": columns.words(GRADES, np.arange(len(GRADES)))}, {"limit": limit} | _with_errors(figures))
