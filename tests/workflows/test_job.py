import pandas as pd
import pytest

import fastsae as fs
from tests.helpers import small_survey
from tests.workflows.jobs import TEXT, means_job, write_job


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("covariates", "covariate", r"unknown key 'covariate' in \[estimate\]\. Did you mean 'covariates'"),
        ("[sample]", "[sample]\nvariable = 'y'", r"unknown key 'variable' in \[sample\]\. It belongs in \[estimate\]"),
        ("[sample]", "[samples]", "unknown key 'samples'. Did you mean 'sample'"),
        ('"means"', '"mean"', "Did you mean 'means'"),
        ("workflow", "worklfow", "Did you mean 'workflow'"),
        ('weight = "w"', "", r"the key 'weight' is missing in \[sample\]"),
        ('size = "size"', "size = 3", "estimate.size: Expected text, got whole number"),
        ("[estimate]", '[model]\nname = "fayherriot"\n[estimate]', "Did you mean 'fay_herriot'"),
        ("[estimate]", "[model]\nreplicates = 100_000_000\n[estimate]", "model.replicates"),
        ("[estimate]", '[model]\nname = "rao_yu"\n[estimate]', "needs time"),
        ("[register]", "format = 99\n[register]", "Upgrade"),
        ("[register]", "[register", "not valid TOML"),
        ('["domain"]', "[]", "at least one column"),
        ("sample.csv", "nothing.csv", "nothing.csv"),
    ],
)
def test_a_bad_job_is_named(tmp_path, old, new, message):
    with pytest.raises(fs.DataError, match=message):
        fs.run(write_job(tmp_path, text=TEXT.replace(old, new)))


def test_nothing_in_a_job_is_evaluated():
    odd = "log(x) + __import__('os').getpid()"
    with pytest.raises(fs.DataError, match="There is no column"):
        fs.run(means_job(estimate=dict(covariates=[odd])))
    register, sample = (table.rename(columns=dict(x=odd)) for table in small_survey())
    found = fs.run(means_job(register, sample, dict(covariates=[odd])))
    pd.testing.assert_frame_equal(found.estimates, fs.run(means_job()).estimates)


@pytest.mark.parametrize("data", ['["part-1.csv", "part-2.csv"]', '"part-*.csv"'])
def test_several_files_are_one_table(tmp_path, data):
    expected = fs.run(write_job(tmp_path)).estimates
    register = small_survey()[0]
    register[:200].to_csv(tmp_path / "part-1.csv", index=False)
    register[200:].to_csv(tmp_path / "part-2.csv", index=False)
    found = fs.run(write_job(tmp_path, text=TEXT.replace('"register.csv"', data)))
    pd.testing.assert_frame_equal(found.estimates, expected)
    assert len(found.record["inputs"]) == 4


def test_a_slip_for_a_column_that_only_the_register_has():
    register, sample = small_survey()
    job = means_job(register.rename(columns={"domain": "Région"}), sample.drop(columns="domain"), {"domain": "Region"})
    with pytest.raises(fs.DataError, match=r"no column 'Region' in the register\. Did you mean 'Région'"):
        fs.run(job)
