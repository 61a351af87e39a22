import pandas as pd
import pytest

import fastsae as fs
from fastsae.data.periods import code_periods, respell
from fastsae.data.sources import open_source

MONTHS = pd.to_datetime(["2024-02-01", "2023-11-01", "2023-12-01"])
FORMATS = (
    "%Y-%m|%Y%m|%Y%m%d|%Y-%m-%d|%Y/%m/%d|%Y-%m-%d %H:%M:%S|%YM%m|%Ym%m|%Y.%m|%Y_%m|%m/%Y|%m.%Y|%b %Y|%B %Y|%b-%y|"
    "%Y %b|%Y-%b|%b%Y|%d%b%Y|%d%b%Y:00:00:00|%d-%b-%y|%B %d, %Y|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%d/%m/%y|%m/%d/%Y 0:00"
)


def table(values):
    return open_source(pd.DataFrame({"month": values}), "the panel").load(["month"])


@pytest.mark.parametrize(
    "values",
    [
        *(MONTHS.strftime(spelling) for spelling in FORMATS.split("|")),
        MONTHS,
        MONTHS.date,
        MONTHS.to_period("M"),
        MONTHS.tz_localize("Asia/Tokyo"),
        [202402, 202311, 202312],
        [202402.0, 202311.0, 202312.0],
        ["févr.-24", "nov.-23", "déc.-23"],
        ["1er février 2024", "Novembre 2023", "DÉCEMBRE 2023"],
        ["febrero de 2024", "Nov 2023", "Dez. 2023"],
        ["29/02/2024", "30/11/2023", "31/12/2023"],
    ],
    ids=lambda values: str(values[0]),
)
def test_months_in_any_spelling(values):
    number, periods = code_periods(table(values), "month")
    assert number.tolist() == [3, 0, 1]
    assert periods.ordinal.tolist() == [2023 * 12 + 10, 2023 * 12 + 11, 2024 * 12 + 1]


@pytest.mark.parametrize(
    "values",
    [
        ["2024Q2", "2023-Q3", "T4 2023"],
        ["2024-04-01", "2023-07-01", "2023-10-01"],
        [2024, 2021, 2022],
        ["12", "9", "10"],
        ["juin", "mars", "avr."],
    ],
)
def test_other_periods(values):
    assert code_periods(table(values), "month")[0].tolist() == [3, 0, 1]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/2023", "01/02/2024"], "month=01/02/2023.*date_order"),
        (["Nov", "Dec", "Jan"], "new year"),
        ([45292, 45323, 45352], "counts of days"),
        (["2024-01", "2024-13"], "cannot read month=2024-13"),
        ([202412, 202413], "cannot read month=202413"),
        ([2024.09, 2024.1], "cannot read month=2024.1 "),
        (["jui 2024", "mai 2024"], "cannot read month=jui 2024"),
        (["2024-01", "Jan 2024"], "the same period"),
        ([1, 5000], "over the limit"),
    ],
)
def test_what_cannot_be_put_in_order(values, message):
    with pytest.raises(fs.DataError, match=message):
        code_periods(table(values), "month")


def test_two_files_may_spell_months_differently():
    periods = code_periods(table([202401, 202402]), "month")[1]
    assert respell(table(["Feb-24", "Jan-24"]), periods, "the register")["month"].tolist() == [202402, 202401]
    with pytest.raises(fs.DataError, match="a period that the register lacks in row 0"):
        respell(table(["Mar-24"]), periods, "the register")
