"""Cell suppression with its audit."""

import contextlib
import io
import logging
import os
import sys

import highspy

import fastsae as fs
from benchmarks.row import Peer, Row
from benchmarks.workloads import sales


def ours(*size):
    records, dimensions = sales(*size)
    rule = fs.PercentRule(20)
    return lambda: fs.suppress(
        records, value="sales", contributor="business", dimensions=dimensions, rule=rule, prior=0.5
    )


@contextlib.contextmanager
def quietly():
    """gconfid logs every step, and its compiled part prints straight to the standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    logging.disable(logging.CRITICAL)
    try:
        with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(io.StringIO()):
            os.dup2(nowhere.fileno(), 1)
            yield
    finally:
        logging.disable(logging.NOTSET)
        os.dup2(saved, 1)
        os.close(saved)


def gconfid_peer():
    with quietly():
        import gconfid
    records, dimensions = sales()
    trees = (": ".join(" ".join([code, *below]) for code, below in tree.items()) for tree in dimensions.values())
    names = dict(unit_id="business", var="sales", dimension="industry place", hierarchy="; ".join(trees) + ";")

    def run():
        # HiGHS keeps one pool of threads for a process, and gconfid fails if it is not of the size that it asks for.
        highspy.Highs.resetGlobalScheduler(True)
        with quietly():
            table = gconfid.sensitiv(indata=records, s_rule="pq 0.2", **names)
            costs = dict(cost_function1="size", cost_function2="information")
            pattern = gconfid.Suppression(table.outcell, table.outconstraint, **costs).outsuppress
            gconfid.Auditing(pattern, table.outconstraint)
        highspy.Highs.resetGlobalScheduler(True)
        return pattern

    return Peer(run, agree)


def agree(result, pattern):
    """The same sensitive cells, and no more value hidden to protect them."""
    theirs, cells = pattern.to_pandas().query("Type == 'C'"), result.cells
    sensitive, primary = theirs[theirs.Status == "S"], cells[cells.status == "primary"]
    assert len(theirs) == len(cells)
    assert set(sensitive.industry + sensitive.place) == set(primary.industry + primary.place)
    secondary = theirs[(theirs.Status != "S") & (theirs.OutStatus == "X")]
    assert cells.value[cells.status == "secondary"].sum() <= secondary.TotalNoise.sum()


ROWS = [
    Row(
        "suppress",
        "`suppress` with its audit: 30,000 businesses, 1,262 cells",
        lambda scale: ours(27, 10, 30_000 * scale),
        "gconfid, two phases and audit",
        gconfid_peer,
        target=20,
        grows=False,
    ),
    Row(
        "suppress_large",
        "the same: 200,000 businesses, 6,357 cells",
        lambda scale: ours(108, 13, 200_000 * scale),
        grows=False,
    ),
]
