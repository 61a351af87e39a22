"""A business register and its sample at array level: all that the chain of estimates needs."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, sum_by
from fastsae.release.caps_factors import Nesting
from fastsae.survey.design import Sampling
from fastsae.survey.ratio_fit import PORTIONS, TAKE_ALL, TAKE_NONE, TAKE_SOME, Pieces
from fastsae.survey.ratio_noise import count_of


@dataclass(frozen=True, eq=False)
class Businesses:
    """Sampled businesses: the value `y` (NaN for non-response), the auxiliary `x`, and the register cell of each."""

    y: Floats
    x: Floats
    cell: Codes
    sampling: Sampling


@dataclass(frozen=True, eq=False)
class Layout:
    """One period's register, summed. It does not depend on the sample, so a study makes it once.

    A parent is an industry in a province, and a domain an industry in an area. A cell holds the businesses of one
    `parent`, one `domain` (-1 outside the areas) and one `portion`, and lies in the calibration `group`
    3·parent + portion. `sums` holds the sums of the `powers_of` x by portion and domain. `group_x` and `industry`
    are by group. `nesting` says in which parents each domain has take-some or take-none businesses.
    """

    parent: Codes
    domain: Codes
    portion: Codes
    group: Codes
    sums: Floats
    group_x: Floats
    industry: Codes
    parent_count: Floats
    parents: Pieces
    areas: Pieces
    subdomains: Pieces
    take_some: Pieces
    nesting: Nesting

    @classmethod
    def of(cls, parent: Codes, domain: Codes, portion: Codes, sums: Floats, industry: Codes) -> "Layout":
        """From the codes of each cell, its `sums` of the `powers_of` x, and the `industry` of each parent."""
        parents, domains, width = len(industry), int(domain.max()) + 1, len(PORTIONS)
        group, inside, x = parent * width + portion, domain >= 0, sums[1]
        subdomain = np.where(inside, portion * domains + domain, -1)
        capped = inside & (portion != TAKE_ALL)
        return cls(
            parent,
            domain,
            portion,
            group,
            sum_by(subdomain[inside], sums[:, inside], width * domains).reshape(-1, width, domains),
            sum_by(group, x, width * parents),
            industry.repeat(width),
            sum_by(parent, count_of(sums), parents),
            Pieces.of(parent, parents, group, x),
            Pieces.of(domain, domains, group, x),
            Pieces.of(np.where(portion == TAKE_NONE, -1, subdomain), 2 * domains, group, x),
            Pieces.of(np.where(portion == TAKE_SOME, domain, -1), domains, group, x),
            Nesting.of(domain[capped], parent[capped], domains),
        )

    @property
    def domains(self) -> int:
        return self.take_some.domains

    @property
    def count(self) -> Floats:
        """The number of businesses by portion and domain."""
        return count_of(self.sums)

    @property
    def x(self) -> Floats:
        """The auxiliary total by portion and domain."""
        return np.asarray(self.sums[1])

    def by_subdomain(self, cell: Codes, values: Floats) -> Floats:
        """Sums of sampled businesses' values (..., units) by portion, take-all then take-some, and domain."""
        subdomain = self.subdomains.unit_domain(self.subdomains.of_cell)[cell]
        return sum_by(subdomain + 1, values, 2 * self.domains + 1)[..., 1:].reshape(*values.shape[:-1], 2, -1)
