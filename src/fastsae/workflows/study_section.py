"""The `[study]` table of a job file."""

from typing import Any

from msgspec import Struct


class Study(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    population: Any = None
    sample_sizes: dict[str, int] | None = None
    estimators: tuple[str, ...] = ()
