"""The ways in which people, spreadsheets and statistical programs write a month or a quarter."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from fastsae.data.arrays import Codes
from fastsae.data.errors import Fault, warn

CURE = "Write periods as 2024-01, 202401, 2024-01-31, Jan 2024, 2024Q1, or whole numbers that count them."

# English, French, Spanish, German, Portuguese and Italian. Any start of three letters will do, if it fits one month.
_NAMES = (
    "JANUARY JANVIER ENERO JANUAR JANEIRO GENNAIO",
    "FEBRUARY FEVRIER FEBRERO FEVEREIRO FEBBRAIO",
    "MARCH MARS MARZO MARCO MRZ",
    "APRIL AVRIL ABRIL APRILE",
    "MAY MAI MAYO MAIO MAGGIO",
    "JUNE JUIN JUNIO JUNHO GIUGNO",
    "JULY JUILLET JULIO JULHO LUGLIO",
    "AUGUST AOUT AGOSTO",
    "SEPTEMBER SEPTEMBRE SEPTIEMBRE SETEMBRO SETTEMBRE",
    "OCTOBER OCTOBRE OCTUBRE OKTOBER OUTUBRO OTTOBRE",
    "NOVEMBER NOVEMBRE NOVIEMBRE NOVEMBRO",
    "DECEMBER DECEMBRE DICIEMBRE DEZEMBER DEZEMBRO DICEMBRE",
)
_YEAR = r"(?P<year>(?:19|2[01])\d\d)"
_ANY_YEAR = r"(?P<year>(?:19|2[01])?\d\d)"
_MONTH = r"(?P<month>0?[1-9]|1[0-2])"
_NAME = r"(?P<month>[A-Z]{3,})\.?"
_GAP = r"(?:[-/, ]*| DE )"
_TIME = r"(?:[ T:]\d\d?:.*)?"
_MONTHS = (
    rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?:[0-3]\d)?",
    rf"{_YEAR}(?:[-/_ ]|[- ]?M){_MONTH}",
    rf"{_YEAR}[-/.]{_MONTH}[-/.]\d\d?{_TIME}",
    rf"{_YEAR}\.(?P<month>0[1-9]|1[0-2])",  # not 2024.1, which may be October saved as a number
    rf"{_MONTH}[-/. ]{_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}",
    rf"(?:\d\d?(?:ER|\.)?{_GAP})?{_NAME}{_GAP}{_ANY_YEAR}{_TIME}",
    rf"{_NAME} \d\d?,? {_YEAR}",
)
_QUARTERS = (rf"{_YEAR}[-/ ]?[QT](?P<month>[1-4])", rf"[QT](?P<month>[1-4])[-/ ]?{_YEAR}")
_YEAR_LAST = rf"(\d\d?)[-/.](\d\d?)[-/.]{_ANY_YEAR}{_TIME}"


def read_periods(written: Sequence[str]) -> tuple[Codes, bool, int]:
    """Places on the calendar for distinct spellings, whether they are months, and how many of those make a period."""
    texts = [_plain(text) for text in written]
    months = [_month(text, _MONTHS, 1) for text in texts]
    for place, month in _year_last(texts).items():
        months[place] = month
    quarters = [_month(text, _QUARTERS, 3) for text in texts]
    for found, step in ((months, 1), (quarters, 3)):
        if None not in found:
            return np.array(found), True, step
    names = [_named(text.rstrip(".")) for text in texts]
    if None not in names:
        return _within_a_year(np.array(names)), False, 1
    whole = [int(text) if re.fullmatch(r"-?\d{1,9}", text) else None for text in texts]
    if None not in whole and not any(months):
        return _counted(np.array(whole)), False, 1
    most = months if None not in whole else min((months, quarters, whole, names), key=lambda found: found.count(None))
    odd = [place for place, each in enumerate(most) if each is None]
    raise Fault(f"cannot read {{}} as a period{' like the others' * (len(odd) < len(most))}. {CURE}", "period", odd)


def _plain(text: str) -> str:
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).replace("–", "-")
    return re.sub(r"^(-?\d+)\.0$", r"\1", " ".join(bare.upper().split()))


def _named(word: str) -> int | None:
    found = [month for month, names in enumerate(_NAMES, 1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) >= 3 and " " not in word else None


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def _month(text: str, patterns: Sequence[str], step: int) -> int | None:
    for pattern in patterns:
        if (found := re.fullmatch(pattern, text)) and (
            month := int(found["month"]) if found["month"].isdigit() else _named(found["month"])
        ):
            return 12 * _year(found["year"]) + step * (month - 1)
    return None


def _year_last(texts: Sequence[str]) -> dict[int, int]:
    """The months of the dates like 01/02/2024, in the order of day and month that gives each a month of its own."""
    dates = {place: found for place, text in enumerate(texts) if (found := re.fullmatch(_YEAR_LAST, text))}
    readings = [
        {place: 12 * _year(date["year"]) + int(date[part]) - 1 for place, date in dates.items()}
        for part in (1, 2)
        if all(1 <= int(date[part]) <= 12 and int(date[3 - part]) <= 31 for date in dates.values())
    ]
    apart = [reading for reading in readings if len(set(reading.values())) == len(dates)] or readings
    if apart and apart[0] != apart[-1]:
        raise Fault(
            'the day or the month may come first in {}. Set date_order = "dmy" or "mdy" beside the file\'s name.',
            "period",
            [place for place in dates if apart[0][place] != apart[-1][place]],
        )
    return apart[0] if apart else {}


def _within_a_year(months: Codes) -> Codes:
    distinct = np.unique(months)
    if len(distinct) == 12:
        warn("The periods are months without a year, and were taken to run from January to December.")
    elif np.diff(distinct).max(initial=0) > 12 - np.ptp(distinct):
        raise Fault("the months {} may run into a new year. Add the year to each.", "period", np.argsort(months))
    return months


def _counted(numbers: Codes) -> Codes:
    gaps = np.diff(np.unique(numbers)).astype(np.float64)
    if len(gaps) and numbers.min() > 10_000 and (np.abs(gaps - 30.44 * np.maximum(np.rint(gaps / 30.44), 1)) < 3).all():
        raise Fault(f"{{}} look like dates that were saved as counts of days. {CURE}", "period", np.argsort(numbers))
    return numbers
