"""Slow, dense twins of the design-based estimators, written from their formulas."""

import numpy as np
import pandas as pd


def design_variance(z, sample, design):
    """The variance of the sum of z, which includes the weights."""
    stratum = sample[design.stratum].to_numpy() if design.stratum else np.zeros(len(sample))
    psu = sample[design.psu].to_numpy() if design.psu else np.arange(len(sample))
    totals = pd.Series(np.asarray(z)).groupby([stratum, psu]).sum()
    variance = 0.0
    for h in np.unique(stratum):
        t = totals[h].to_numpy()
        n = len(t)
        left = 1 - n / sample[design.stratum_size].to_numpy()[stratum == h][0] if design.stratum_size else 1
        variance += left * (n / (n - 1) * ((t - t.mean()) ** 2).sum() if n > 1 else (t[0] - totals.mean()) ** 2)
    return variance


def greg(sample, register, design, estimator, grouped=True):
    """Means of y on (1, x) with sizes, by domain: the estimate and its variance."""
    x, big_x = (np.column_stack([np.ones(len(t)), t.x]) for t in (sample, register))
    y, size, w = sample.y.to_numpy(), sample["size"].to_numpy(), sample[design.weight].to_numpy()
    v = (w - 1 if estimator == "prediction" else w) * size
    rows = []
    for domain in np.unique(register.domain):
        total, z = 0.0, np.zeros(len(sample))
        for group in np.unique(register.group[register.domain == domain]) if grouped else [None]:
            in_group = (sample.group == group).to_numpy() if grouped else np.ones(len(sample), bool)
            cell = ((register.domain == domain) & ((register.group == group) if grouped else True)).to_numpy()
            own = in_group & (sample.domain == domain).to_numpy()
            if (size[own] > 0).sum() == (register["size"][cell] > 0).sum():
                total += size[own] @ y[own]
                continue
            fitted = in_group if (v[in_group] > 0).sum() > 2 else np.ones(len(sample), bool)
            inverse = np.linalg.inv((x.T * v * fitted) @ x)
            beta = inverse @ (x.T * v * fitted) @ y
            e = y - x @ beta
            known = register["size"].to_numpy()[cell] @ big_x[cell]
            score = (x @ inverse) * (v * e * fitted)[:, None]
            total += known @ beta
            if estimator == "projection" or not (size[own] > 0).any():
                z += score @ known
            elif estimator == "greg":
                total += (w * size * e)[own].sum()
                z += own * w * size * e + score @ (known - (w * size * own) @ x)
            elif estimator == "greg_star":
                share = w * size * own / (w * size)[own].sum()
                total += known[0] * share @ e
                z += known[0] * (share * (e - share @ e) + score @ (known / known[0] - share @ x))
            else:
                total += (size * e)[own].sum()
                z += own * size * e + score @ (known - (size * own) @ x)
        whole = register["size"][register.domain == domain].sum()
        rows.append((total / whole, design_variance(z / whole, sample, design)))
    return np.array(rows).T
