import csv
import hashlib
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fastsae as fs
from fastsae.workflows import stored
from tests.helpers import small_survey
from tests.workflows.jobs import TEXT, means_job, write_job

GREG = dict(name="greg")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_run_opens_again_whole(tmp_path):
    result = fs.run(write_job(tmp_path), tmp_path / "out", report=False)
    again = pickle.loads(pickle.dumps(fs.read_run(tmp_path / "out")))
    for name in ("estimates", "publication", "parameters", "coefficients"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(result, name), check_exact=True)
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert (record["format"], record["version"]) == (1, fs.__version__)
    assert record["job"]["model"]["name"] == "fay_herriot"
    assert record["parameters"][0]["area_variance"] == result.parameters.area_variance[0]
    sums = {each["role"]: each["sha256"] for each in record["inputs"]}
    assert sums["sample"] == hashlib.sha256((tmp_path / "sample.csv").read_bytes()).hexdigest()
    assert {"read", "estimate"} <= set(record["timings"])
    (tmp_path / "out" / "estimates.csv").write_text("edited")
    with pytest.raises(fs.DataError, match=r"estimates\.csv is not the file"):
        fs.read_run(tmp_path / "out")


def test_nothing_is_written_without_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fs.run(means_job())
    assert not contents(tmp_path)


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "+1", "-A1", "@SUM(A1)", "'=x", " =2", "007", "NA", 'a "b", c', "x;=1", "two\nlines", "Montréal"]
    register, sample = (table.assign(domain=table.domain.map(dict(enumerate(labels)))) for table in small_survey())
    result = fs.run(means_job(register, sample, output=dict(formats=["parquet"])), tmp_path, report=False)
    for name in ("estimates", "publication"):
        with open(tmp_path / f"{name}.csv", newline="", encoding="utf-8") as file:
            written = [row["domain"] for row in csv.DictReader(file)]
        assert len(written) == len(labels)
        assert not any(label.lstrip()[0] in "=+-@" for label in written)
    assert fs.read_run(tmp_path).estimates.domain.tolist() == sorted(labels)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "estimates.parquet"), result.estimates)


def test_publication_figures_are_rounded_as_asked():
    result = fs.run(means_job(publication=dict(decimals=1, limits=[0.001, 0.002, 0.003, 0.004, 0.03])))
    expected = result.estimates.estimate.map("{:.1f}".format).where(result.estimates.cv < 0.03, "F")
    assert result.publication.estimate.tolist() == expected.tolist()
    assert set(result.publication.grade) == {"E", "F"}


@pytest.mark.parametrize("shared", [False, True])
def test_a_new_run_leaves_no_stale_file_and_spares_other_files(tmp_path, shared):
    out = tmp_path / "out"
    fs.run(means_job(), out, report=False)
    if shared:
        (out / "notes.txt").write_text("mine")
    fs.run(means_job(model=GREG), out, report=False)
    assert set(contents(out)) == {"estimates.csv", "publication.csv", "coefficients.csv", "run.json"} | (
        {"notes.txt"} if shared else set()
    )
    assert "variance" in fs.read_run(out).estimates
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("step", ["writing", "renaming"])
def test_a_failed_run_leaves_earlier_output_whole(tmp_path, monkeypatch, step):
    out = tmp_path / "out"
    fs.run(means_job(), out, report=False)
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    owner, name = (stored, "write_csv") if step == "writing" else (os, "replace")
    real = getattr(owner, name)

    def failing(what, path):
        if path.name == "publication.csv":
            raise OSError("No space left on device")
        real(what, path)

    monkeypatch.setattr(owner, name, failing)
    with pytest.raises(OSError, match="No space"):
        fs.run(means_job(model=GREG), out, report=False)
    assert contents(out) == before


def test_a_killed_run_leaves_earlier_output_whole(tmp_path):
    out = tmp_path / "out"
    fs.run(means_job(model=GREG), out, report=False)
    before = contents(out)
    script = "import os, sys, fastsae; os.fsync = lambda _: os._exit(9); fastsae.run(*sys.argv[1:], report=False)"
    assert subprocess.run([sys.executable, "-c", script, write_job(tmp_path), out]).returncode == 9
    assert contents(out) == before


def test_an_input_is_never_replaced(tmp_path):
    job = write_job(tmp_path, text=TEXT.replace("sample.csv", "estimates.csv"))
    (tmp_path / "sample.csv").rename(tmp_path / "estimates.csv")
    before = contents(tmp_path)
    with pytest.raises(fs.DataError, match="would replace the input"):
        fs.run(job, tmp_path, report=False)
    assert contents(tmp_path) == before


def test_a_stored_job_and_run_of_format_1_still_open():
    """These files stand for what users keep. They are never written again."""
    folder = Path(__file__).with_name("format_1")
    stored_run, fresh = fs.read_run(folder / "output"), fs.run(folder / "job.toml")
    assert stored_run.record["format"] == 1
    for name in ("estimates", "parameters", "coefficients"):
        old = getattr(stored_run, name).drop(columns="iterations", errors="ignore")
        pd.testing.assert_frame_equal(getattr(fresh, name)[list(old)], old, rtol=1e-7)
