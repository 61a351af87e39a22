"""The `[confidentiality]` table of a `totals` job."""

from typing import Annotated, Any

from msgspec import Meta

from fastsae.release.confidentiality.rules import MAX_RANKED, USUAL_RULE, DominanceRule, PercentRule, Rule, Rules
from fastsae.workflows.sections import Section


class Dominance(Section, frozen=True, kw_only=True):
    """The (n, k) rule: a cell is sensitive if its `n` largest contributors hold more than `k` per cent of it."""

    n: Annotated[int, Meta(ge=1, le=MAX_RANKED)]
    k: Annotated[float, Meta(ge=1, lt=100)]


class Confidentiality(Section, frozen=True, kw_only=True):
    """A cell is sensitive if any rule says so. With neither `percent` nor `dominance`, the 15% rule applies.

    `contributor` is the register's column of who must be protected, such as the enterprise; by default, its `id`.
    `industries` gives the industry groups that readers see totals of, as {group: [members]}. `pattern` is the
    parents' earlier release, a file or a table with their key columns and `status`, which is kept as it is.
    """

    percent: Annotated[float, Meta(ge=1, le=100)] | None = None
    dominance: tuple[Dominance, ...] = ()
    min_contributors: Annotated[int, Meta(ge=2, le=MAX_RANKED)] | None = None
    prior: Annotated[float, Meta(gt=0, le=1)] = 1.0
    contributor: str | None = None
    industries: dict[str, list[str | int]] | None = None
    pattern: Any = None

    @property
    def rules(self) -> Rules:
        rules: list[Rule] = [] if self.percent is None else [PercentRule(self.percent)]
        rules += [DominanceRule(each.n, each.k) for each in self.dominance]
        return Rules.of(rules or USUAL_RULE, self.min_contributors)
