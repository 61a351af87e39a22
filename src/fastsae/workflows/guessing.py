"""Guess what each column of a register and a sample is for, from its name and its values."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats
from fastsae.data.errors import DataError, warn
from fastsae.data.ids import from_register
from fastsae.data.keys import number_rows
from fastsae.data.matching import as_text
from fastsae.data.period_spellings import read_periods
from fastsae.data.sources import Source
from fastsae.data.table import Table

_MOST_COLUMNS = 500
_WORDS = {
    "id": "id|identifier|identifiant|ident|unit|key|uid|siren|siret",
    "weight": r"w|\w*weights?|\w*wg?t|pw|poids|pond\w*|peso|gewicht",
    "stratum": r"strat\w*|estrato|schicht",
    "psu": "psu|cluster|upe|upm|grappe",
    "time": "month|period|date|quarter|year|time|wave|mois|période|periode|trimestre|année|annee|mes",
    "domain": "domain|domaine|area|county|r[eé]gion|province|state|district|municipality|commune|d[eé]partement|"
    "department|zone|metro|city|ville|industry|industrie|naics|nace|sector|secteur|fips|nuts|geo",
    "size": "size|employees|employment|emp|students|pupils|persons|taille|effectifs?|salari[eé]s",
    "code": "code|type|class|category|group|zip|postcode",
}


@dataclass(frozen=True)
class Guess:
    column: str | None = None
    reason: str = ""
    others: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class _Column:
    table: Table
    name: str

    @cached_property
    def complete(self) -> bool:
        return not columns.missing(self.table[self.name]).any()

    @cached_property
    def codes(self) -> Codes:
        return np.unique(columns.ranks(self.table[self.name]), return_inverse=True)[1]

    @cached_property
    def levels(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def values(self) -> Floats | None:
        """Its numbers, or None if it holds text or codes with leading zeros."""
        head = as_text(self.table[self.name][:1000]).drop_null().to_pylist()
        if not self.table.is_numeric(self.name) or any(re.match(r"0\d", text) for text in head):
            return None
        try:
            values = self.table.floats(self.name)
        except DataError as error:
            warn(f"{error} The column was left out of the guesses.")
            return None
        return values if np.isfinite(values).any() else None

    @property
    def fractional(self) -> bool:
        return self.values is not None and bool((self.values[np.isfinite(self.values)] % 1).any())

    def fixes(self, other: "_Column") -> bool:
        """Whether the other column is constant wherever this one is."""
        return len(number_rows([self.codes, other.codes], len(self.codes))[1]) == self.levels


def guess_columns(register: Source, sample: Source) -> dict[str, Guess]:
    """A guess for each setting of a means job that names a column. Only the start of a large register is looked at."""
    drawn = sample.load(_usable(sample))
    start = next(register.batches(_usable(register)), None)
    if start is None:
        raise DataError(f"There are no rows in {register.name}. Check the extract or the filter that made it.")
    known = {name: _Column(start, name) for name in start.data if _plain(start, name)}
    own = {name: _Column(drawn, name) for name in drawn.data if _plain(drawn, name)}
    only = [name for name in own if name not in register.names]
    # A column of both files goes by the register's spelling.
    for name in known:
        if name in sample.names and name not in own:
            own[name] = _Column(sample.load([name]), name)
    own = {name: column for name, column in own.items() if name in only or name in known}
    guesser = _Guesser(known, own, only)
    guesser.identify()
    ids = [guess.column for key in ("id", "time") if (guess := guesser.found.get(key)) and guess.column]
    if guesser.found["id"].column and (lacking := [name for name in known if name not in own]):
        with suppress(DataError):  # `fastsae run` explains ids that do not match
            taken = from_register(sample.load(ids), register, ids, lacking, None)
            own |= {name: _Column(taken, name) for name in lacking}
    guesser.design(sum(len(batch) for batch in register.batches(list(start.data)[:1])))
    guesser.estimate()
    return guesser.found


def _usable(source: Source) -> list[str]:
    return [name for name in source.names[:_MOST_COLUMNS] if name and source.names.count(name) == 1]


def _plain(table: Table, name: str) -> bool:
    """Whether a column holds single values, and not lists, bytes or nothing."""
    kind = str(columns.decoded(columns.to_arrow(table[name][:1])).type)
    return not re.search("list|struct|map|binary|extension", kind) and not columns.missing(table[name]).all()


def _called(name: str, role: str) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub("([a-z])([A-Z])", r"\1 \2", name).lower())
    return any(re.fullmatch(_WORDS[role], word) for word in words)


class _Guesser:
    """`known` are the register's columns, `own` the sample's, and `only` the names that the register lacks."""

    def __init__(self, known: Mapping[str, _Column], own: Mapping[str, _Column], only: Sequence[str]) -> None:
        self.known, self.own, self.only = known, own, only
        self.found: dict[str, Guess] = {}

    def free(self, names: Iterable[str], but: str = "") -> list[str]:
        taken = {guess.column for key, guess in self.found.items() if key != but}
        return [name for name in names if name not in taken]

    def choose(self, key: str, names: Sequence[str], reason: str, merit: Callable[[str], object] | None = None) -> None:
        ranked = list(names) if merit is None else sorted(names, key=merit, reverse=True)  # type: ignore[arg-type]
        if ranked and key in _WORDS and _called(ranked[0], key):
            reason = "from its name"
        self.found[key] = Guess(ranked[0], reason, ranked[1:]) if ranked else Guess()

    def identify(self) -> None:
        shared = [name for name in self.known if name in self.own and self.known[name].complete]
        periods = [name for name in shared if _called(name, "time") and self._is_time(name)]
        for time in [None, *periods]:
            unique = [
                name
                for name in shared
                if name != time
                and not self.known[name].fractional
                and all(self._unique(side[name], side.get(time or "")) for side in (self.known, self.own))
            ]
            if unique:
                if time is not None:
                    self.choose("time", [time], "")
                break
        self.choose("id", unique, "in both files, and never repeated", lambda name: _called(name, "id"))

    def _is_time(self, name: str) -> bool:
        column = self.own[name]
        first = np.unique(column.codes, return_index=True)[1][:100]
        try:
            return column.complete and len(read_periods(as_text(column.table[name][first]).to_pylist())[0]) > 1
        except DataError:
            return False

    @staticmethod
    def _unique(column: _Column, time: _Column | None) -> bool:
        keys = [column.codes] if time is None else [column.codes, time.codes]
        return len(number_rows(keys, len(column.codes))[1]) == len(column.codes)

    def design(self, units: int) -> None:
        own = self.own
        sums = {
            name: float(values.sum())
            for name in self.free(own)
            if (name in self.only or _called(name, "weight"))
            and (values := own[name].values) is not None
            and (values > 0).all()
        }
        gap = {name: abs(np.log(total / units)) for name, total in sums.items()}
        weights = [name for name in sums if gap[name] < 0.1 or _called(name, "weight")]
        self.choose(
            "weight",
            weights,
            f"it adds up to about the register's {units:,} rows",
            lambda name: (_called(name, "weight") + (gap[name] < 0.1), -gap[name]),
        )
        self.choose("psu", [name for name in self.free(own) if _called(name, "psu")], "")
        weight = own.get(self.found["weight"].column or "")
        groups = [
            name
            for name in self.free(own)
            if own[name].complete and 1 < own[name].levels <= len(own[name].codes) / 2 and not own[name].fractional
        ]
        sizes = [name for name in groups if name in self.only and weight and self._counts(own[name], own[name], weight)]
        strata = [
            name
            for name in groups
            if name not in sizes
            and (
                (_called(name, "stratum") and not _called(name, "size"))
                or (weight and weight.levels > 1 and own[name].fixes(weight))
            )
        ]
        self.choose(
            "stratum",
            strata,
            "the weight is constant in each",
            lambda name: (_called(name, "stratum"), -own[name].levels),
        )
        stratum = own.get(self.found["stratum"].column or "")
        sizes = [
            name for name in self.free(self.only) if stratum and weight and self._counts(own[name], stratum, weight)
        ]
        self.choose("stratum_size", sizes, "each stratum's weights add up to it")

    def _counts(self, size: _Column, stratum: _Column, weight: _Column) -> bool:
        """Whether a column holds the sum of the weights of each row's stratum and period."""
        if size.values is None or weight.values is None:
            return False
        time = [self.own[guess.column].codes for key, guess in self.found.items() if key == "time" and guess.column]
        codes = number_rows([stratum.codes, *time], len(stratum.codes))[0]
        return bool(np.allclose(np.bincount(codes, weight.values)[codes], size.values, rtol=0.01))

    def estimate(self) -> None:
        known, own = self.known, self.own
        areas = [
            name
            for name in self.free(known, but="stratum")
            if name in own
            and known[name].complete
            and 1 < known[name].levels <= len(known[name].codes) / 3
            and not known[name].fractional
            and (known[name].values is None or _called(name, "domain") or _called(name, "code"))
        ]
        self.choose(
            "domain",
            areas,
            "a code that many units share",
            lambda name: (
                _called(name, "domain"),
                name != self.found["stratum"].column,
                own[name].levels >= known[name].levels / 2,
                known[name].levels,
            ),
        )
        amounts = [
            name
            for name in self.free(own)
            if name not in areas
            and own[name].values is not None
            and own[name].levels > 1
            and not any(_called(name, role) for role in ("id", "weight", "stratum", "time", "domain", "code"))
        ]
        measured = [name for name in amounts if name in self.only]
        self.choose(
            "variable",
            measured or amounts[::-1],
            "numbers that only the sample has" if measured else "the last column of numbers",
            lambda name: bool(measured) and (own[name].complete, own[name].levels > 10),
        )
        variable = own.get(self.found["variable"].column or "")
        strength = {
            name: _correlation(own[name], variable)
            for name in self.free(amounts)
            if name in known and (values := known[name].values) is not None and np.isfinite(values).all()
        }
        best = f"the most correlated with the variable, {max(strength.values(), key=abs, default=0):.2f}"
        self.choose("covariates", list(strength), best, lambda name: abs(strength[name]))
        # A size changes what is estimated, so it is only offered.
        self.found["size"] = Guess(others=[name for name in strength if _called(name, "size")])


def _correlation(column: _Column, variable: _Column | None) -> float:
    if variable is None or variable.values is None or column.values is None:
        return 0.0
    pair = np.array([column.values, variable.values])
    pair = pair[:, np.isfinite(pair).all(0)]
    return float(np.corrcoef(pair)[0, 1]) if pair.size and np.ptp(pair, axis=1).all() else 0.0
