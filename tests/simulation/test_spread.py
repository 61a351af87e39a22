"""The same answers on threads, processes and a local Dask cluster."""

import multiprocessing
import pickle
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

import fastsae as fs
from fastsae.data.progress import listening
from fastsae.simulation import spread
from fastsae.simulation.means_experiment import MeansExperiment
from tests.helpers import fastsae
from tests.simulation import jobs
from tests.workflows.jobs import TEXT, write_job

pytestmark = pytest.mark.filterwarnings("ignore::fastsae.DataWarning")


def assert_same(ours, theirs):
    assert list(ours.tables) == list(theirs.tables)
    for name in ours.tables:
        pd.testing.assert_frame_equal(ours.tables[name], theirs.tables[name], check_exact=True)


def job():
    return jobs.means(dict(estimators=["greg", "you_rao", "fay_herriot"]))


@pytest.fixture(scope="module")
def alone():
    return fs.study(job(), 60, 7, workers=1)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    scheduler = dict(dashboard=False, dashboard_address="127.0.0.1:0")
    local = dict(host="127.0.0.1", dashboard_address=None, worker_dashboard_address=None, scheduler_kwargs=scheduler)
    with (
        # A worker that fetches from a dead one would otherwise wait half a minute.
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "3s"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_threads_and_processes(alone):
    assert_same(fs.study(job(), 60, 7, workers=3), alone)
    with ThreadPoolExecutor(2) as threads:
        assert_same(fs.study(job(), 60, 7, threads), alone)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert_same(fs.study(job(), 60, 7, processes), alone)
    assert not fs.study(job(), 60, 8).scores.equals(alone.scores)


class Elsewhere(Executor):
    """One worker that shares neither memory nor files with the study, and notes the size of each task."""

    def __init__(self, monkeypatch):
        self.sizes, self.monkeypatch = [], monkeypatch

    def submit(self, work, *arguments):
        self.sizes.append(len(sent := pickle.dumps((work, arguments))))
        work, arguments = pickle.loads(sent)
        future = Future()
        with self.monkeypatch.context() as patch:
            patch.setattr(spread, "_lent", {})
            patch.setattr(spread.Path, "is_file", lambda path: False)
            future.set_result(work(*arguments))
        return future


def test_the_population_is_sent_once(alone, monkeypatch):
    executor = Elsewhere(monkeypatch)
    assert_same(fs.study(job(), 60, 7, executor), alone)
    assert sum(size > 2_000 for size in executor.sizes) == 1


def test_an_interrupt_stops_the_work_and_leaves_earlier_output(tmp_path, monkeypatch):
    fs.study(job(), 10, out=tmp_path, report=False)
    before, drawn, draw = (tmp_path / "scores.csv").read_bytes(), [], MeansExperiment.draw
    monkeypatch.setattr(MeansExperiment, "draw", lambda *given: drawn.append(1) or draw(*given))

    def interrupt(task, done, total):
        if task == "Drawing samples" and done:
            raise KeyboardInterrupt

    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        fs.study(job(), 100_000, out=tmp_path, workers=2)
    assert len(drawn) <= 5 * 25
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("fastsae")]
    assert (tmp_path / "scores.csv").read_bytes() == before


def test_each_design_on_dask(client):
    for each in (jobs.totals(), jobs.counts(), jobs.months(estimators=["rao_yu"], sampling_covariance="replicates")):
        assert_same(fs.study(each, 6, 1, client.get_executor()), fs.study(each, 6, 1))


def test_a_partitioned_register_and_the_commands_on_dask(client, tmp_path):
    path = write_job(tmp_path, text=TEXT.replace("register.csv", "register"))
    pd.read_csv(tmp_path / "register.csv").to_parquet(tmp_path / "register", partition_cols=["stratum"])
    ours = fs.run(path, executor=client.get_executor(pure=False))
    pd.testing.assert_frame_equal(ours.estimates, fs.run(path).estimates, check_exact=True)
    for command, file in ((["run"], "estimates.csv"), (["study", "--replicates", "10"], "by_domain.csv")):
        written = []
        for extra in ([], ["--cluster", client.scheduler.address]):
            out = tmp_path / f"{command[0]}{len(extra)}"
            done = fastsae(*command, str(path), "--no-report", "--out", str(out), *extra)
            assert done.exit_code == 0, done.output
            written.append((out / file).read_bytes())
        assert written[0] == written[1]


def test_a_back_series_of_totals_on_dask(client):
    series = jobs.totals()
    for name, column in (("register", "tax_sales"), ("sample", "sales")):
        table = series[name]["data"]
        months = [table.assign(month=f"2024-0{t}", **{column: table[column] + 100 * t}) for t in (1, 2, 3)]
        series[name]["data"] = pd.concat(months, ignore_index=True)
    series["estimate"]["time"] = "month"
    ours, theirs = fs.run(series, executor=client.get_executor(pure=False)), fs.run(series)
    pd.testing.assert_frame_equal(ours.estimates, theirs.estimates, check_exact=True)
    assert_same(ours, theirs)
    assert len(fs.study(series, 2, 1, client).by_period) == 9


@pytest.mark.parametrize("victims", [1, 2])
def test_workers_killed_half_way(client, alone, victims):
    client.wait_for_workers(2)
    nannies = list(client.cluster.workers.values())[:victims]

    def kill(task, done, total):
        if task == "Drawing samples" and done == total // 2 - 1:
            for nanny in nannies:
                nanny.process.process.kill()

    before = {nanny.pid for nanny in nannies}
    with listening(kill):
        assert_same(fs.study(job(), 60, 7, client.get_executor()), alone)
    assert not before & {nanny.pid for nanny in nannies}
