"""The text of a job file, as a dict. It is TOML, with allowance for Windows paths and for word processors."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from fastsae.data.errors import DataError
from fastsae.data.files.text import read_text
from fastsae.data.options import MAX_JOB_BYTES

# Strings and comments are matched whole, so that nothing inside them is taken for anything else.
_TOKEN = re.compile(
    r"""
      \#.* | "{3}(?:\\[\s\S]|[^\\])*?(?:"{3}|\\?\Z) | '{3}[\s\S]*?(?:'{3}|\Z) | '[^'\n]*'
    | ^[ ]*title[ ]*=[ ]*"(?!"")(?:\\["\\ntu]|[^"\\\n])*"
    | "(?P<folder>[^"\n]*\\)"(?=[ \t]*(?:,\s*["'“\]]|[\]}]\s*$|\#|$))
    | "(?P<basic>(?:\\.|[^"\\\n])*)"
    | (?:[“„”]|"(?=[^"\n]*[”“]))(?P<curly>[^"“”\n]{0,5000})["“”]
    | [‘’](?P<single>[^‘\n]{0,5000}?)['’](?!\w)
    | «(?P<french>[^»\n]{0,5000})»
    | (?P<space>[\xa0\u2007\u2009\u202f\u200b\u3000] | ^```\w*$)
    """,
    re.VERBOSE | re.MULTILINE,
)
_MEANT_ESCAPES = re.compile(r'\\t|(?:[^\\]|\\[\\"]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*')


def read_job_file(path: Path) -> dict[str, Any]:
    if path.is_file() and path.stat().st_size > MAX_JOB_BYTES:
        raise DataError(f"The job file {path} is over the limit of {MAX_JOB_BYTES:,} bytes. Is it a data file?")
    text = read_text(path, "the job file")
    try:
        return tomllib.loads(_TOKEN.sub(_mended, text))
    except (ValueError, RecursionError) as error:
        raise DataError(f"The job file {path} is not valid TOML: {error}.{_advice(str(error), text)}") from None


def _mended(token: re.Match[str]) -> str:
    """A token as TOML wants it. In "C:\\new\\table.csv", nobody means a new line and a tab."""
    kind = token.lastgroup
    if kind == "space":
        return " "
    if kind is None or (_MEANT_ESCAPES.fullmatch(token[kind]) and kind in ("basic", "folder")):
        return token[0]
    content = token[kind].strip() if kind == "french" else token[kind]
    return json.dumps(content, ensure_ascii=False)


def _advice(message: str, text: str) -> str:
    """The line at fault, and the cure for the commonest slip."""
    place = re.search(r"at line (\d+)", message)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()
    cure = ' Text needs quotes, as in variable = "income"; true and false are in small letters.'
    return f" The line is: {line[:100]!r}.{cure * message.startswith('Invalid value')}"
