"""The settings that settle how a file is read. A job gives them beside `data`."""

import os
from typing import Literal

import msgspec

from fastsae.data.errors import DataError

MissingCodes = list[str | int | float]


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    missing: MissingCodes | dict[str, MissingCodes] | None = None


class File(ReadOptions, frozen=True):
    """A file's path with the settings that say how to read it, to give wherever a table is expected.

    A bare path is enough unless a message asks for a setting. `encoding` is a name such as "cp1250", `delimiter`
    one character, and `decimal` "." or ",". `date_order`, "dmy" or "mdy", says how to read 01/02/2024. `sheet` is a
    workbook's sheet, by name or counted from 1. `header_row` holds the names, and the data run from `first_row` to
    `last_row`, as an editor or a spreadsheet numbers them. `missing` lists the codes that stand for no value, for
    all columns or in a dict by column.

    >>> import fastsae as fs
    >>> sample = fs.File("sample.csv", decimal=",", missing={"income": [-99]})
    >>> sample.decimal
    ','
    """

    path: str | os.PathLike[str]


def checked(options: ReadOptions, name: str) -> ReadOptions:
    """The reading settings alone, of the right types and with values that can be used."""
    given = {field: getattr(options, field) for field in ReadOptions.__struct_fields__}
    if given["delimiter"] in ("tab", r"\t"):
        given["delimiter"] = "\t"
    try:
        options = msgspec.convert(given, ReadOptions)
    except msgspec.ValidationError as error:
        raise DataError(f"A setting for {name} is wrong: {str(error).replace('`$.', '`')}.") from None
    delimiter = options.delimiter
    if delimiter is not None and (len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0'):
        raise DataError(f'For {name}, delimiter is {delimiter!r}. Give one character, such as ";", or "tab".')
    if options.encoding is not None:
        try:
            b"\0\0\0\0".decode(options.encoding, "replace")
        except (LookupError, ValueError):
            raise DataError(
                f'For {name}, encoding is {options.encoding!r}. Give a name such as "utf-8", "cp1252" or "cp850".'
            ) from None
    for field in ("header_row", "first_row", "last_row"):
        if given[field] is not None and given[field] < 1:
            raise DataError(f"For {name}, {field} is {given[field]}. Rows are counted from 1.")
    return options
