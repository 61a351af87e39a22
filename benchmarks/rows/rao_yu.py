"""The Rao-Yu model, with its MSE and labels, against a bare NumPy fit without them."""

from functools import partial

import numpy as np

import fastsae as fs
from benchmarks import workloads
from benchmarks.row import Peer, Row

DOMAINS = 3900


def ours(months, scale):
    panel = workloads.panel(DOMAINS * scale, months)
    arguments = dict(variance="psi", domain="area", time="month", correlation=0.5, method="ml")
    return lambda: fs.rao_yu("y ~ x", panel, **arguments).estimates


def numpy_peer(months):
    panel, t = workloads.panel(DOMAINS, months), np.arange(months)
    y, x, root = (column.to_numpy().reshape(-1, months) for column in (panel.y, panel.x, panel.psi**0.5))
    psi = root[:, :, None] * root[:, None] * 0.5 ** abs(t[:, None] - t)
    return Peer(partial(workloads.numpy_rao_yu, y, np.stack([np.ones_like(x), x], axis=-1), psi), agree)


def agree(estimates, theirs):
    np.testing.assert_allclose(estimates.estimate, theirs.ravel(), rtol=1e-8, atol=1e-8)


ROWS = [
    Row(
        f"rao_yu_{months}_months",
        f"`rao_yu`, `ml`, {DOMAINS:,} domains and {months} months",
        partial(ours, months),
        "a NumPy fit without an MSE",
        partial(numpy_peer, months),
        target,
        quick=True,
    )
    for months, target in ((2, 5), (12, 3))
]
