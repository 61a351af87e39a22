"""The tables of a `counts` job."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, field

from fastsae.data.options import names_of
from fastsae.workflows.sections import BaseJob, Columns, Input, Publication, Sample, Section

Statuses: TypeAlias = str | int | Annotated[tuple[str | int, ...], Meta(min_length=1)]


class HouseholdSample(Sample, frozen=True, kw_only=True):
    """`psu_weight` is the column of the PSUs' selection weights. The census must then list the PSUs."""

    psu_weight: str | None = None


class Rate(Section, frozen=True, kw_only=True):
    """The people `of` some statuses, `among` those of others or, by default, among everybody."""

    of: Statuses
    among: Statuses | None = None


class Estimate(Section, frozen=True, kw_only=True):
    """`variable` is the column of statuses, and `statuses` those to count: by default all."""

    variable: str
    domain: Columns
    group: Columns = ()
    region: Columns = ()
    statuses: Statuses | None = None
    rates: dict[str, Rate] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.variable in names_of(self.domain, "domain") + names_of(self.group) + names_of(self.region):
            raise ValueError(f"{self.variable!r} is the variable, so it cannot be in domain, group or region too.")


class Model(Section, frozen=True, kw_only=True):
    name: Literal["sample_size_dependent", "modified_regression", "post_stratified", "synthetic", "spree", "direct"] = (
        "sample_size_dependent"
    )
    repair: bool = True
    change: Annotated[float, Meta(gt=0, lt=1)] | None = None

    def idle_settings(self) -> list[str]:
        """The settings given that this model makes no use of."""
        idle = {
            "repair": not self.repair and self.name in {"synthetic", "spree", "direct"},
            "change": self.change is not None and self.name != "spree",
        }
        return [key for key, unused in idle.items() if unused]


class Rake(Section, frozen=True, kw_only=True):
    """Each of `margins` is a path or, in Python, a table."""

    margins: Annotated[tuple[Any, ...], Meta(min_length=1)]
    cycles: Annotated[int, Meta(ge=1, le=1_000_000)] | None = None


class CountsPublication(Publication, frozen=True, kw_only=True):
    """`decimals` is for the counts."""

    rate_decimals: Annotated[int, Meta(ge=0, le=15)] = 4


class Job(BaseJob, frozen=True, kw_only=True):
    census: Input
    sample: HouseholdSample
    estimate: Estimate
    population: Input | None = None
    rake: Rake | None = None
    model: Model = Model()
    publication: CountsPublication = CountsPublication()
