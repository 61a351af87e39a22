"""The tables of a `means` job."""

from typing import Annotated, Literal

from msgspec import Meta

from fastsae.data.options import names_of
from fastsae.data.terms import Formula
from fastsae.workflows.sections import BaseJob, Columns, Outliers, Register, ReplicateCount, Sample, Section, level_of

DESIGN_BASED = ("greg", "greg_star", "projection", "prediction")
UNIT_LEVEL = ("eblup", "you_rao", "prasad_rao")
OVER_TIME = ("rao_yu", "regression_composite")

_MODELS = ("fay_herriot", "rao_yu", *UNIT_LEVEL)
_USED_BY = {
    "method": _MODELS,
    "mse": _MODELS,
    "replicates": _MODELS,
    "direct": ("fay_herriot", "rao_yu"),
    "outliers": ("fay_herriot",),
    "transform": ("fay_herriot",),
    "process": ("rao_yu",),
    "correlation": ("rao_yu",),
    "alpha": ("regression_composite",),
}


class Estimate(Section, frozen=True, kw_only=True):
    """`categorical` lists covariates whose numbers are codes. Text covariates are always categorical."""

    variable: str
    domain: Columns
    covariates: Columns = ()
    categorical: Columns = ()
    size: str | None = None
    model_group: Columns = ()
    time: str | None = None

    def __post_init__(self) -> None:
        names_of(self.domain, "domain")

    @property
    def formula(self) -> Formula:
        factors = names_of(self.categorical)
        return Formula(self.variable, names_of(names_of(self.covariates) + factors), factors=factors)


class Model(Section, frozen=True, kw_only=True):
    name: Literal[
        "fay_herriot",
        "greg",
        "greg_star",
        "projection",
        "prediction",
        "regression_composite",
        "rao_yu",
        "eblup",
        "you_rao",
        "prasad_rao",
    ] = "fay_herriot"
    method: Literal["reml", "ml", "moments", "aml", "areml"] = "areml"
    mse: Literal["analytic", "bootstrap"] = "analytic"
    replicates: ReplicateCount = 500
    direct: Literal["greg", "greg_star", "conditional"] = "greg"
    outliers: Outliers = False
    transform: Literal["log", "arcsine"] | None = None
    process: Literal["random_walk", "ar1"] = "random_walk"
    correlation: float | tuple[float, ...] | None = None
    alpha: Annotated[float, Meta(ge=0, le=1)] = 2 / 3

    @property
    def outlier_level(self) -> float | None:
        return level_of(self.outliers)

    def idle_settings(self) -> list[str]:
        """The settings given that this model makes no use of."""
        default = Model()
        return [
            key
            for key, users in _USED_BY.items()
            if self.name not in users and getattr(self, key) != getattr(default, key)
        ]


class Benchmark(Section, frozen=True, kw_only=True):
    """Each entry of `by` is a level to agree at: some columns, or none for the overall mean."""

    by: Annotated[tuple[Columns, ...], Meta(min_length=1)]
    method: Literal["ratio", "difference", "mse"] = "ratio"


class Job(BaseJob, frozen=True, kw_only=True):
    register: Register
    sample: Sample
    estimate: Estimate
    model: Model = Model()
    benchmark: Benchmark | None = None

    def __post_init__(self) -> None:
        if self.model.name in OVER_TIME and self.estimate.time is None:
            raise ValueError(f"the model {self.model.name} needs `time` in [estimate].")
