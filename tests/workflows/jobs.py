"""Small jobs for tests."""

from tests.helpers import small_survey

TEXT = """
workflow = "means"
[register]
data = "register.csv"
id = "unit"
[sample]
data = "sample.csv"
weight = "w"
stratum = "stratum"
stratum_size = "N"
[estimate]
variable = "y"
covariates = ["x"]
size = "size"
domain = ["domain"]
"""


def means_job(register=None, sample=None, estimate=(), **tables):
    """The same job as a dict, on tables in memory."""
    if register is None:
        register, sample = small_survey()
    return dict(
        workflow="means",
        register=dict(data=register, id="unit"),
        sample=dict(data=sample, weight="w", stratum="stratum", stratum_size="N"),
        estimate=dict(variable="y", covariates=["x"], size="size", domain=["domain"]) | dict(estimate),
        **tables,
    )


def write_job(folder, register=None, sample=None, text=TEXT):
    if register is None:
        register, sample = small_survey()
    register.drop(columns="y").to_csv(folder / "register.csv", index=False)
    sample.to_csv(folder / "sample.csv", index=False)
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return folder / "job.toml"
