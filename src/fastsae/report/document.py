"""One self-contained HTML file, from headline figures, notes, charts and tables.

>>> import numpy as np, pandas as pd
>>> from fastsae.report.chart import Axis, Bars, Chart
>>> scores = pd.DataFrame({"estimator": ["greg", "eblup"], "rrmse": [0.044, 0.014]})
>>> bars = Bars(scores.rrmse.to_numpy(), np.arange(2.0))
>>> chart = Chart("rrmse", "Error", "Shorter is better.", Axis(percent=True), Axis(names=["greg", "eblup"]), [bars])
>>> section = Section("Scores", charts=[chart], tables=[Listing("All", scores, ["estimator"], percent=["rrmse"])])
>>> "1.4%" in Page("A study", "200 samples", [Headline("eblup", "has the least error")], [section]).html()
True
"""

import base64
import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined, Template
from markupsafe import Markup

from fastsae.report.chart import Chart
from fastsae.report.svg import Drawer
from fastsae.report.wording import decimals_for, numbers, rounded, texts

MOST_ROWS = 20_000
PAGE_ROWS = 15

_DECIMALS = {"shrinkage": 2, "alpha": 2, "residual": 2, "factor": 3, "p_value": 4}
_LIKE_ESTIMATE = ("lower", "upper", "direct", "synthetic")
_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Headline:
    """A large figure, the words that go with it, and a line of detail."""

    figure: str
    label: str
    detail: str = ""


@dataclass(frozen=True)
class Listing:
    """A table that can be sorted and, if it is longer than a screen, searched.

    `keys` are shown as codes even if they are numbers, and `percent` as percentages. `meanings` explains columns.
    """

    title: str
    table: pd.DataFrame
    keys: Collection[str] = ()
    percent: Collection[str] = ()
    note: str = ""
    meanings: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Section:
    """Under its title: a paragraph, a list of notes, pairs of a name and a value, charts, and tables.

    An empty section is left out. `alert` marks its notes.
    """

    title: str
    text: str = ""
    notes: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Listing] = ()
    alert: bool = False

    @property
    def empty(self) -> bool:
        return not (self.text or self.notes or self.facts or self.charts or self.tables)


@dataclass(frozen=True)
class Page:
    """Every text is taken as text, never as HTML. `notice` says who may see the page."""

    title: str
    subtitle: str
    headlines: Sequence[Headline]
    sections: Sequence[Section]
    notice: str = "Internal: this report is not for release."
    confidential: bool = False

    def html(self) -> str:
        script = _read("page.js")
        return _template().render(
            page=self,
            sections=[each for each in self.sections if not each.empty],
            drawer=Drawer(),
            cells=_cells,
            page_rows=PAGE_ROWS,
            style=Markup(_read("page.css")),
            script=Markup(script),
            script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
        )

    def write(self, path: Path) -> None:
        path.write_bytes(self.html().encode(errors="replace"))


def _cells(listing: Listing) -> dict[str, Any]:
    """The columns as text, and which of them are numbers."""
    table = listing.table.iloc[:MOST_ROWS]
    numeric = [name not in listing.keys and dtype.kind in "fiu" for name, dtype in table.dtypes.items()]
    values = {name: table[name].to_numpy(np.float64, na_value=np.nan) for name in table.columns[numeric]}

    def written(name: str) -> list[str]:
        if name in values:
            if name in listing.percent:
                return rounded(100 * values[name], 1, "%")
            if name in _DECIMALS:
                return rounded(values[name], _DECIMALS[name])
            like = "estimate" if name in _LIKE_ESTIMATE and "estimate" in values else name
            return numbers(values[name], decimals_for(values[like]))
        flag = table[name].dtype.kind == "b" and name not in listing.keys
        return texts(table[name].map({True: "yes", False: "no"}) if flag else table[name])

    columns = [written(name) for name in table.columns]
    return {"rows": list(zip(*columns, strict=True)), "numeric": numeric}


def _read(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")


@cache
def _template() -> Template:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"ensure_ascii": False, "separators": (",", ":")}
    return environment.from_string(_read("page.html"))
