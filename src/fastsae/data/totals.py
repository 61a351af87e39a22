"""What the estimators need of a register: its sums by domain and model group."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, Floats, Mask, sum_by
from fastsae.data.errors import DataError, Note, listed
from fastsae.data.keys import Keys, code, require_unique
from fastsae.data.options import Names, names_of
from fastsae.data.register import Summands, sum_register
from fastsae.data.sources import Source, TableLike, open_source
from fastsae.data.terms import INTERCEPT, Terms, level_terms


@dataclass(frozen=True, eq=False)
class Cells:
    """A register at array level. A cell is the part of a domain in one model group; cells are sorted by domain.

    `count` is the number of units of positive size (NaN if unknown), `size` ΣE, and `x` (terms, cells) ΣE·x.
    """

    domain: Codes
    group: Codes
    domains: int
    groups: int
    count: Floats
    size: Floats
    x: Floats

    def __len__(self) -> int:
        return len(self.domain)

    def by_domain(self, values: Floats) -> Floats:
        """Sums over each domain's cells."""
        return values if len(self) == self.domains else sum_by(self.domain, values, self.domains)

    def domain_of(self, cell: Codes) -> Codes:
        return cell if len(self) == self.domains else self.domain.take(cell)

    def apart(self) -> "Cells":
        """The same cells, each a domain."""
        return replace(self, domain=np.arange(len(self)), domains=len(self))

    @cached_property
    def divisor(self) -> Floats:
        """What turns a domain's total into its mean: its size, or NaN where that is zero."""
        size = self.by_domain(self.size)
        return np.where(size == 0, np.nan, size)

    @cached_property
    def empty(self) -> Codes:
        """The domains of size zero."""
        return np.flatnonzero(np.isnan(self.divisor))

    @property
    def empty_notes(self) -> list[Note]:
        return [Note("No mean for domain {}: its size is zero.", "domain", self.empty)] if len(self.empty) else []

    def all_of(self, holds: Mask) -> Mask:
        """The domains in all of whose cells something holds."""
        return holds if len(self) == self.domains else np.asarray(sum_by(self.domain, ~holds, self.domains) == 0)


@dataclass(frozen=True, eq=False, repr=False)
class Totals:
    """A register's sums by domain and model group, to use in its place as often as needed.

    Make one with `from_register` or `from_means`.

    >>> import pandas as pd, fastsae as fs
    >>> register = pd.DataFrame({"area": ["a", "a", "b"], "x": [1.0, 3.0, 5.0]})
    >>> fs.Totals.from_register(register, domain="area", covariates="x").to_frame()
      area  units  size    x
    0    a    2.0   2.0  4.0
    1    b    1.0   1.0  5.0
    """

    name: str
    keys: Keys
    domain: tuple[str, ...]
    model_group: tuple[str, ...]
    count: Floats
    size: Floats
    sums: dict[str, Floats]
    levels: dict[str, list[str]] = field(default_factory=dict)
    size_column: str | None = None
    counted: bool = True

    @classmethod
    def from_register(
        cls,
        register: TableLike,
        *,
        domain: Names,
        covariates: Names | None = None,
        size: str | None = None,
        model_group: Names | None = None,
        workers: int | None = None,
        executor: Executor | None = None,
    ) -> "Totals":
        """Sum a register, a table with a row for each unit of the population.

        `covariates` are column names; a text column gives a sum for each of its categories. `size` is the
        economic weight E. With `executor`, the parts of the register are summed there and not on local threads.
        """
        source = open_source(register, "the register")
        names = names_of(covariates)
        head = next(source.batches(names)) if names else None
        factors = [name for name in names if head is not None and not head.is_numeric(name)]
        values = [name for name in names if name not in factors]
        keys = names_of(domain, "domain"), names_of(model_group)
        return _sum_columns(source, *keys, values, factors, size, workers, executor)

    @classmethod
    def from_means(cls, table: TableLike, *, domain: Names, size: str, model_group: Names | None = None) -> "Totals":
        """Take known means: a row for each domain, with its `size` (its units, or ΣE) and each covariate's mean."""
        source = open_source(table, "the table of means")
        domains, groups = names_of(domain, "domain"), names_of(model_group)
        names = names_of(domains + groups)
        means = source.load([*names, size, *source.names])
        codes, keys = code(means, names)
        require_unique(means, names, "Give one row for each domain.")
        order = np.argsort(codes)
        sizes = means.numbers(size, sign="not negative")[order]
        # A column that the model does not use may have gaps, so the means are checked when they are asked for.
        covariates = [name for name in means.data if name not in (*names, size) and means.is_numeric(name)]
        sums = {name: means.floats(name)[order] * sizes for name in covariates}
        return cls(source.name, keys, domains, groups, np.full(len(keys), np.nan), sizes, sums, counted=False)

    def to_frame(self) -> pd.DataFrame:
        """The keys, the number of `units`, the `size` ΣE, and ΣE·x under each covariate's name."""
        sums = pd.DataFrame({"units": self.count, "size": self.size})
        return pd.concat([pd.DataFrame(self.keys.data), sums, pd.DataFrame(self.sums)], axis=1)

    def __repr__(self) -> str:
        return f"Totals of {self.name}: {len(self.domains[1]):,} domains; sums of {listed(list(self.sums)) or 'size'}"

    @cached_property
    def domains(self) -> tuple[Codes, Keys]:
        """Each cell's domain, and the domains."""
        if self.domain == self.keys.names:
            return np.arange(len(self.keys)), self.keys
        return self.keys.coarsen(self.domain)

    @cached_property
    def groups(self) -> tuple[Codes, Keys]:
        """Each cell's model group, and the groups."""
        return self.keys.coarsen(self.model_group)

    def regroup(self, domain: tuple[str, ...], model_group: tuple[str, ...]) -> "Totals":
        """The same sums by these of its key columns."""
        if (domain, model_group) == (self.domain, self.model_group):
            return self
        names = names_of(domain + model_group)
        if lacking := [name for name in names if name not in self.keys.names]:
            raise DataError(f"The Totals are not kept by {listed(lacking, repr)}. Make them again with that key.")
        codes, keys = self.keys.coarsen(names)
        count, size, *sums = (sum_by(codes, each, len(keys)) for each in (self.count, self.size, *self.sums.values()))
        named = dict(zip(self.sums, sums, strict=True))
        return Totals(
            self.name, keys, domain, model_group, count, size, named, self.levels, self.size_column, self.counted
        )

    def cells(self, terms: Terms) -> Cells:
        """The arrays for a model with these terms."""
        for column, known in terms.levels.items():
            if unseen := [level for level in self.levels.get(column, ()) if level not in known]:
                raise DataError(
                    f"In {self.name}, covariate {column!r} has categories that the sample lacks: {listed(unseen)}. "
                    "Merge them with others."
                )
        sums = {INTERCEPT: self.size} | self.sums
        for term in terms.names:
            if term not in sums:
                raise DataError(
                    f"No sums of {term!r} are kept for {self.name}, only of {listed(list(sums), repr)}. "
                    "Add the covariate, with the same categories as in the sample if it has any."
                )
            if not np.isfinite(sums[term]).all():
                where = listed(np.flatnonzero(~np.isfinite(sums[term])), self.keys.label)
                raise DataError(f"In {self.name}, column {term!r} is missing or infinite for {where}. Fill it in.")
        (domain, domains), (group, groups) = self.domains, self.groups
        x = np.array([sums[term] for term in terms.names])
        return Cells(domain, group, len(domains), len(groups), self.count, self.size, x)


def totals_for(
    register: "TableLike | Totals",
    terms: Terms,
    domain: tuple[str, ...],
    model_group: tuple[str, ...],
    size: str | None,
    workers: int | None,
    executor: Executor | None = None,
) -> Totals:
    """The sums that a model needs, from a register or from sums made earlier."""
    if isinstance(register, Totals):
        if register.counted and register.size_column != size:
            raise DataError(
                f"The Totals were summed with size={register.size_column!r}, and this call has size={size!r}. "
                "Use the same size in both."
            )
        return register.regroup(domain, model_group)
    source = open_source(register, "the register")
    covariates = terms.formula.covariates
    if terms.spec is None:
        values = [name for name in covariates if name not in terms.levels]
        return _sum_columns(source, domain, model_group, values, list(terms.levels), size, workers, executor)
    summands = Summands(names_of(domain + model_group), covariates, size, terms.evaluate)
    keys, (count, sizes, *sums) = sum_register(source, summands, workers, executor)
    named = dict(zip(terms.names, sums, strict=True))
    return Totals(source.name, keys, domain, model_group, count, sizes, named, size_column=size)


def _sum_columns(
    source: Source,
    domain: tuple[str, ...],
    model_group: tuple[str, ...],
    values: Sequence[str],
    factors: Sequence[str],
    size: str | None,
    workers: int | None,
    executor: Executor | None,
) -> Totals:
    """Categorical covariates join the key for the pass, which so costs the same for any number of categories."""
    names = names_of((*domain, *model_group, *factors))
    keys, (count, sizes, *sums) = sum_register(source, Summands(names, tuple(values), size), workers, executor)
    named, levels = dict(zip(values, sums, strict=True)), {}
    for factor in factors:
        codes, categories = keys.coarsen([factor])
        levels[factor] = level_terms(factor, categories)
        named |= {term: np.where(codes == level, sizes, 0.0) for level, term in enumerate(levels[factor])}
    totals = Totals(source.name, keys, domain, (*model_group, *factors), count, sizes, named, levels, size)
    return totals.regroup(domain, model_group)
