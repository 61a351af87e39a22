"""What a cluster costs and what it can save: the overhead of a task, the bytes sent, and the work in a task.

Run `python -m benchmarks.evidence.cluster`. It starts a Dask cluster on this machine, on 127.0.0.1.
"""

import pickle
import statistics
import tempfile
import time
import warnings
from concurrent.futures import Executor, Future
from functools import partial
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import fastsae as fs
from benchmarks.evidence.studies import show
from benchmarks.rows import study
from benchmarks.rows.core import DOMAIN, payroll
from fastsae.simulation.means import plan
from fastsae.workflows.context import Context
from fastsae.workflows.job import load_job


class Meter(Executor):
    """Runs each task here, and notes its CPU seconds and the bytes that would travel."""

    def __init__(self):
        self.tasks = []

    def submit(self, work, *arguments):
        future, start = Future(), time.process_time()
        future.set_result(work(*arguments))
        spent = time.process_time() - start
        self.tasks.append((spent, len(pickle.dumps((work, arguments))), len(pickle.dumps(future.result()))))
        return future

    def row(self, name):
        seconds, sent, returned = map(statistics.median, zip(*self.tasks, strict=True))
        sizes = {"Sent": f"{sent / 1e3:,.1f} kB", "Returned": f"{returned / 1e3:,.0f} kB"}
        return {"Task": name, "CPU": f"{seconds * 1e3:,.0f} ms", **sizes}


def cost(client, name, call, times=1):
    """The seconds of a call over `times`: on the clock, and of CPU in the client, the scheduler and the workers."""

    def clocks():
        return np.array([time.perf_counter(), time.process_time() + sum(client.run(time.process_time).values())])

    start = clocks()
    call()
    elapsed, cpu = (clocks() - start) / times
    return {"Step": name, "CPU": f"{cpu:.3g} s", "Elapsed": f"{elapsed:.3g} s"}


def main():
    job, rows = study.job(), []
    with tempfile.TemporaryDirectory() as folder:
        payroll()[0].to_parquet(path := Path(folder) / "register.parquet", row_group_size=250_000)
        keys = dict(domain=DOMAIN, model_group="sector")
        fs.Totals.from_register(path, covariates="ame", size="employees", executor=(meter := Meter()), **keys)
        rows.append(meter.row(f"A part of a Parquet register: {1_000_000 // len(meter.tasks):,} rows"))
    fs.study(job, 250, executor=(meter := Meter()))
    rows.append(meter.row("25 replicates of a study: 15,000 units, 3,900 domains, six estimators"))
    show("The work in a task", rows)

    loaded = load_job(job).job
    start = time.process_time()
    experiment = plan(loaded, loaded.study, Context(Path()), None).experiment
    print(f"\nPreparing the study: {time.process_time() - start:.2f} CPU seconds")
    print(f"Its population: {len(pickle.dumps(experiment)) / 1e6:.0f} MB")

    scheduler = dict(dashboard=False, dashboard_address="127.0.0.1:0")
    local = dict(host="127.0.0.1", dashboard_address=None, scheduler_kwargs=scheduler)
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        measure = partial(cost, client)
        rows = [
            measure("A first study of 10 samples, on cold workers", lambda: fs.study(job, 10, 0, client)),
            measure("An empty task", lambda: client.gather(client.map(int, range(500), pure=False)), 500),
            measure(
                "The population to one worker", lambda: client.scatter([experiment], broadcast=True, hash=False), 2
            ),
            measure("250 samples on one thread", lambda: fs.study(job, 250, workers=1)),
            measure("250 samples on two threads", lambda: fs.study(job, 250, workers=2)),
            measure("250 samples on two Dask workers", lambda: fs.study(job, 250, executor=client)),
        ]
    show("The overheads", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.DataWarning)
    main()
