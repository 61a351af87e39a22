"""The settings that settle how a file is read. A job gives them beside `data`."""

import msgspec


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    delimiter: str | None = None
