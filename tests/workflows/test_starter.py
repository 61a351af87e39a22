import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import fastsae as fs
from fastsae.workflows.starter import starter_job
from tests.helpers import fastsae, public, small_survey


def guessed(folder, register, sample):
    register.to_csv(folder / "r.csv", index=False)
    sample.to_csv(folder / "s.csv", index=False)
    text = starter_job(folder / "r.csv", folder / "s.csv")
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return tomllib.loads(text)


def test_from_two_files_to_estimates_by_init_one_edit_and_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(public("schools_register.csv"), "register.csv")
    shutil.copy(public("schools_sample.csv"), "sample.csv")
    text = fastsae("init", "register.csv", "sample.csv").stdout
    # Windows PowerShell saves what is redirected as UTF-16.
    Path("job.toml").write_text(text.replace("# size =", "size ="), encoding="utf-16")
    job = tomllib.loads(text)
    assert job["register"] == dict(data="register.csv", id="school")
    assert job["sample"] == dict(data="sample.csv", weight="weight", stratum="type", stratum_size="stratum_size")
    assert job["estimate"] == dict(variable="score_2000", domain=["county"], covariates=["score_1999"])
    assert text.count("# guess: ") == 7
    done = fastsae("run", "job.toml", "--out", "out", "--no-report")
    assert done.exit_code == 0, done.output
    assert len(pd.read_csv("out/estimates.csv")) == 57


def test_names_that_say_nothing_and_columns_that_only_the_register_has(tmp_path):
    register, sample = small_survey()
    register["domain"] = "d" + register.domain.astype(str)
    names = dict(unit="a", domain='b "1"\\n', stratum="c", x="d", y="e", w="f", N="g")
    register, sample = register.rename(columns=names), sample.rename(columns=names)
    job = guessed(tmp_path, register[["a", 'b "1"\\n', "c", "size", "d"]], sample[["a", "g", "f", "e"]])
    assert job["register"]["id"] == "a"
    assert [job["sample"][key] for key in ("weight", "stratum", "stratum_size")] == ["f", "c", "g"]
    assert job["estimate"] == dict(variable="e", domain=['b "1"\\n'], covariates=["d"])
    assert "12 domains" in fastsae("check", str(tmp_path / "job.toml")).output


def test_units_that_repeat_by_month(tmp_path):
    register, sample = (pd.concat([each.assign(month=m) for m in ("2024-01", "2024-02")]) for each in small_survey())
    job = guessed(tmp_path, register.drop(columns="y"), sample.rename(columns=str.upper).drop(columns="PSU"))
    assert (job["register"]["id"], job["estimate"]["time"], job["sample"]["stratum_size"]) == ("unit", "month", "N")


def test_what_cannot_be_guessed_is_left_to_fill_in(tmp_path):
    job = guessed(tmp_path, pd.DataFrame({"a": ["x", "y"], "c": 1}), pd.DataFrame({"b": ["z", "z"], "d": "t"}))
    assert (job["sample"]["weight"], job["estimate"]) == ("", dict(variable="", domain=[""]))
    assert (tmp_path / "job.toml").read_text().count("FILL IN") == 3
    with pytest.raises(fs.DataError, match="no column ''"):
        fs.run(tmp_path / "job.toml")
