"""Model formulas and their matrices. A sum of columns is handled here; anything more goes to formulaic."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Floats
from fastsae.data.errors import DataError, listed
from fastsae.data.keys import Keys, code
from fastsae.data.matching import as_text
from fastsae.data.options import MAX_TERMS
from fastsae.data.table import Table

INTERCEPT = "Intercept"

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_TERM = re.compile(rf"\s*([+-])\s*({_NAME}|[01])\s*")
# Skips strings and numbers, and notes whether a name is a function or a keyword argument.
_WORD = re.compile(rf"""'[^']*'|"[^"]*"|\d[\w.]*|({_NAME})(\s*(?:\(|=(?!=)))?""")
_NOT_A_COLUMN = re.compile(r"(np|contr)\..*|True|False|None|and|or|not|in|if|else|Treatment|Sum|Helmert|Poly|Diff")


@dataclass(frozen=True)
class Formula:
    """A response and its covariates. With `expression` None they are plain columns, and nothing is evaluated.

    Text columns are categorical, and so are those in `factors`.
    """

    response: str
    covariates: tuple[str, ...]
    intercept: bool = True
    factors: tuple[str, ...] = ()
    expression: str | None = None


def parse_formula(text: str) -> Formula:
    left, tilde, right = text.partition("~") if isinstance(text, str) else ("", "", "")
    if not tilde or not right.strip() or not re.fullmatch(_NAME, left.strip()):
        raise DataError(
            f"Cannot read the formula {text!r}. Write one column, a tilde and the covariates, as in 'y ~ x + z', "
            "with backticks round a name that has spaces."
        )
    response = left.strip().strip("`")
    signed = right if right.strip()[0] in "+-" else "+" + right
    terms = _TERM.findall(signed)
    if not _TERM.sub("", signed) and all(sign == "+" or name == "1" for sign, name in terms):
        covariates = tuple(dict.fromkeys(name.strip("`") for _, name in terms if name not in "01"))
        return Formula(response, covariates, not {("-", "1"), ("+", "0")} & set(terms))
    import formulaic

    try:
        parsed = formulaic.Formula(right)
    except Exception as error:
        raise DataError(f"Cannot read the formula {text!r}: {error}") from None
    words = (name for name, called in _WORD.findall(right) if name and not called)
    variables = tuple(dict.fromkeys(name.strip("`") for name in words if not _NOT_A_COLUMN.fullmatch(name)))
    return Formula(response, variables, any(str(term) == "1" for term in parsed), expression=right)


def level_terms(column: str, levels: Keys) -> list[str]:
    """The names of a categorical covariate's indicators."""
    if len(levels) > MAX_TERMS:
        raise DataError(
            f"Covariate {column!r} is not numeric and has {len(levels):,} categories, over the limit of "
            f"{MAX_TERMS:,}. If it is meant to hold numbers, convert it."
        )
    return [f"{column}[T.{level}]" for level in as_text(levels.data[column]).to_pylist()]


@dataclass(frozen=True)
class Terms:
    """The columns of a model matrix. The intercept, if any, comes first.

    `levels` names every indicator of each categorical column, those left out of the matrix too. `spec` is
    formulaic's record of how to build the same matrix from another table.
    """

    formula: Formula
    names: tuple[str, ...]
    levels: dict[str, list[str]] = field(default_factory=dict)
    spec: Any = None

    @property
    def intercept(self) -> bool:
        return self.formula.intercept

    def label(self, position: int) -> str:
        return repr(self.names[position])

    def evaluate(self, table: Table) -> Floats:
        """The matrix (terms, rows) of a formula with an expression, on another table."""
        for name, known in self.levels.items():
            codes, levels = code(table, [name])
            if (unseen := ~np.isin(level_terms(name, levels), known)).any():
                table.reject(
                    name, unseen[codes], "has a category that the sample lacks", "Merge it with another.", show=True
                )
        return _evaluate(self.spec, self.formula, table)[0]


def model_matrix(formula: Formula, table: Table) -> tuple[Floats, Terms]:
    """The covariates as a matrix (terms, rows), checked to be finite."""
    if formula.expression is not None:
        return _expression_matrix(formula, table)
    rows: dict[str, Any] = {INTERCEPT: 1.0} if formula.intercept else {}
    levels: dict[str, list[str]] = {}
    for name in formula.covariates:
        if name not in formula.factors and table.is_numeric(name):
            rows[name] = table.numbers(name)
            continue
        codes, keys = code(table, [name])
        first = 1 if formula.intercept or levels else 0
        levels[name] = level_terms(name, keys)
        rows |= {term: codes == level for level, term in enumerate(levels[name]) if level >= first}
    _check_terms(list(rows))
    matrix = np.empty((len(rows), len(table)))
    for row, values in zip(matrix, rows.values(), strict=True):
        row[:] = values
    return matrix, Terms(formula, tuple(rows), levels)


def _check_terms(names: Sequence[str]) -> None:
    if not 1 <= len(names) <= MAX_TERMS:
        raise DataError(f"The model has {len(names):,} terms. It needs from 1 to {MAX_TERMS:,}.")


def _expression_matrix(formula: Formula, table: Table) -> tuple[Floats, Terms]:
    matrix, spec = _evaluate(formula.expression, formula, table)
    _check_terms(spec.column_names)
    categorical = {
        str(name) for factor in spec.factor_contrasts for name in spec.factor_variables[factor] if name in table.data
    }
    levels = {
        name: level_terms(name, code(table, [name])[1]) for name in categorical if _is_factor(name, formula, table)
    }
    return matrix, Terms(formula, tuple(spec.column_names), levels, spec)


def _is_factor(name: str, formula: Formula, table: Table) -> bool:
    written = re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula.expression or "")
    return written is not None or not table.is_numeric(name)


def _evaluate(spec: Any, formula: Formula, table: Table) -> tuple[Floats, Any]:
    import formulaic

    data = {}
    for name in formula.covariates:
        if _is_factor(name, formula, table):
            codes, keys = code(table, [name])
            levels = columns.decoded(columns.to_arrow(keys.data[name])).to_pylist()
            data[name] = pd.Series(pd.Categorical.from_codes(codes.tolist(), levels))
        else:
            data[name] = pd.Series(table.numbers(name))
    frame = pd.DataFrame(data, index=range(len(table)))
    try:
        with np.errstate(all="ignore"):
            built = formulaic.model_matrix(spec, frame, context={}, output="numpy", na_action="ignore")
        matrix = np.ascontiguousarray(np.asarray(built, dtype=np.float64).T)
    except Exception as error:
        raise DataError(f"Cannot evaluate {str(formula.expression).strip()!r} on {table.name}: {error}") from None
    for term, values in zip(built.model_spec.column_names, matrix, strict=True):
        if not np.isfinite(values).all():
            rows = listed(np.flatnonzero(~np.isfinite(values)), table.label)
            raise DataError(f"In {table.name}, the term {term!r} is not finite in {rows}. Check the values it uses.")
    return matrix, built.model_spec
