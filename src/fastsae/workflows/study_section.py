"""The `[study]` table of a job file."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct


class Study(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An estimator is a name, or a table of `[model]` settings with an optional `label`."""

    population: Any = None
    sample_sizes: dict[Any, Annotated[int, Meta(ge=0, le=2**53)]] | None = None
    estimators: tuple[str | dict[str, Any], ...] = ()
    rotation: Annotated[float, Meta(ge=0, le=1)] | None = None
    sampling_covariance: Literal["estimated", "replicates"] = "estimated"
    non_response: bool = True
    household: str | None = None
    rake: tuple[str | tuple[str, ...], ...] = ()
    psu_size: Annotated[int, Meta(ge=1)] | None = None
