"""What a cluster costs and what it can save: the overhead of a task, the bytes sent, and the work in a task.

Run `python -m benchmarks.evidence.cluster`. It starts a Dask cluster on this machine, on 127.0.0.1.
"""

import pickle
import statistics
import tempfile
import time
import warnings
from concurrent.futures import Executor, Future
from pathlib import Path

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


def seconds(call, times=1):
    found = []
    for _ in range(times):
        start = time.perf_counter()
        call()
        found.append(time.perf_counter() - start)
    return statistics.median(found)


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
        print(f"An empty task, there and back: {seconds(lambda: client.submit(int, pure=False).result(), 50):.4f} s")
        many = seconds(lambda: client.gather(client.map(int, range(500), pure=False))) / 500
        print(f"An empty task, one of many: {many:.4f} s")
        print(f"A first study of 10 samples, on cold workers: {seconds(lambda: fs.study(job, 10, 0, client)):.1f} s")
        sending = seconds(lambda: client.scatter([experiment], broadcast=True, hash=False), 3)
        print(f"Sending the population to two workers: {sending:.2f} s")
        ways = {
            "one thread": dict(workers=1),
            "two threads": dict(workers=2),
            "two Dask workers": dict(executor=client),
        }
        for name, way in ways.items():
            print(f"1,000 samples on {name}: {seconds(lambda way=way: fs.study(job, 1000, **way)):.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.DataWarning)
    main()
