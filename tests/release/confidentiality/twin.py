"""A slow, dense audit written from the definitions, with SciPy. It shares no code with the package."""

from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import fastsae as fs


def leaves(tree, code):
    return set().union(*(leaves(tree, child) for child in tree[code])) if code in tree else {code}


def codes(tree):
    return sorted({*tree, *(child for children in tree.values() for child in children)}, key=str)


def sensitivity(firms, values, rules):
    """Of one cell's records. A firm of -1 is anonymous."""
    sums = np.abs(np.bincount(firms[firms >= 0], values[firms >= 0], 1))
    x, noise = np.sort(sums)[::-1], values[(firms < 0) & (values > 0)].sum()
    return max(
        rule.p / 100 * x[0] - x[2:].sum() - noise
        if isinstance(rule, fs.PercentRule)
        else 100 / rule.k * x[: rule.n].sum() - x.sum() - noise
        for rule in rules
    )


class Twin:
    """The table of `records` (the dimensions, firm, sales). The unknowns are its inner cells."""

    def __init__(self, records, dimensions, rules):
        self.dimensions, self.rules = dimensions, rules
        self.firms, self.values = pd.factorize(records.firm)[0], records.sales.to_numpy(float)
        inside = [
            {code: records[name].isin(leaves(tree, code)).to_numpy() for code in codes(tree)}
            for name, tree in dimensions.items()
        ]
        held = {key: np.all([d[c] for d, c in zip(inside, key, strict=True)], axis=0) for key in product(*inside)}
        self.keys = [key for key, rows in held.items() if rows.any()]
        self.rows = np.array([held[key] for key in self.keys])
        first = ~records.duplicated(list(dimensions)).to_numpy()
        self.sums = self.rows[:, first].astype(float)
        self.value = self.rows @ self.values
        self.sensitivity = np.array([self.measure([cell]) for cell in range(len(self.keys))])

    def measure(self, cells):
        rows = self.rows[list(cells)].any(0)
        return sensitivity(self.firms[rows], self.values[rows], self.rules)

    def need(self, cells):
        return min(self.measure(cells), abs(self.value[list(cells)].sum()))

    def aligned(self, cells):
        """The rows of a result, in the order of `keys`."""
        position = {key: row for row, key in enumerate(zip(*(cells[name] for name in self.dimensions), strict=True))}
        assert set(position) == set(self.keys)
        return cells.iloc[[position[key] for key in self.keys]]

    def lines(self):
        number = {key: cell for cell, key in enumerate(self.keys)}
        for key in self.keys:
            for axis, tree in enumerate(self.dimensions.values()):
                below = [(*key[:axis], child, *key[axis + 1 :]) for child in tree.get(key[axis], [])]
                yield [number[cell] for cell in below if cell in number]

    def targets(self, among):
        """Every sensitive cell, and every sensitive union, of any size, of the cells `among` in a line."""
        found = {(cell,) for cell in np.flatnonzero(self.sensitivity > 1e-9)}
        for line in self.lines():
            cells = [cell for cell in line if among[cell]]
            found.update(u for size in range(2, len(cells) + 1) for u in combinations(cells, size))
        return [cells for cells in sorted(found) if self.need(cells) > 1e-9]

    def reach(self, cells, hidden, prior, sign=1, unit=1.0):
        """How far the sum of some cells can go up (or down), solved in the given unit."""
        room = np.minimum(prior * np.abs(self.value[hidden]) / unit, 1e6)
        solution = linprog(
            -sign * self.sums[list(cells)].sum(0),
            A_ub=np.vstack([self.sums[hidden], -self.sums[hidden]]),
            b_ub=np.tile(room, 2),
            A_eq=self.sums[~hidden],
            b_eq=np.zeros((~hidden).sum()),
            bounds=(None, None),
        )
        assert solution.status == 0
        return -solution.fun * unit

    def assert_protected(self, cells, prior=1.0):
        hidden = (self.aligned(cells).status != "published").to_numpy()
        assert hidden[self.sensitivity > 1e-9].all()
        for target in self.targets(hidden):
            need = prior * self.need(target)
            for sign in (1, -1) if len(target) == 1 else (1,):
                reach = self.reach(target, hidden, prior, sign, need)
                assert reach >= need * (1 - 1e-6), [self.keys[cell] for cell in target]


def random_table(seed, shape=(4, 4), records=60, *, firms=None, spread=1.5, negative=0.0, anonymous=0.0):
    """Records, and hierarchies that have subtotals wherever a dimension has four codes or more."""
    rng = np.random.default_rng(seed)
    table, dimensions = {}, {}
    for name, size in zip("abc", shape, strict=False):
        own = [f"{name}{k}" for k in range(size)]
        table[name] = rng.choice(own, records, p=rng.dirichlet(np.full(size, 3.0)))
        halves = {"T": ["L", "R"], "L": own[: size // 2], "R": own[size // 2 :]}
        dimensions[name] = halves if size >= 4 else {"T": own}
    firm = np.arange(records) if firms is None else rng.integers(firms, size=records)
    table["firm"] = np.where(rng.random(records) < anonymous, np.nan, firm)
    table["sales"] = np.ceil(rng.lognormal(3, spread, records)) * np.where(rng.random(records) < negative, -1, 1)
    return pd.DataFrame(table), dimensions
