"""The commented `means` job that `fastsae init` prints."""

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

from fastsae.data.errors import DataError, listed
from fastsae.data.files import ReadOptions, open_file
from fastsae.data.sources import Source
from fastsae.workflows.guessing import Guess, guess_columns


def starter_job(register: Path, sample: Path) -> str:
    """A job for these files, with each column guessed from its name and values, and the reason for the guess."""
    population, population_lines = _open(register, "the register")
    drawn, drawn_lines = _open(sample, "the sample")
    guesses = guess_columns(population, drawn)

    def setting(key: str, meaning: str, *, many: bool = False, required: bool = False) -> list[str]:
        return _setting(key, meaning, guesses.get(key, Guess()), many, required)

    lines = [
        *_comment(
            "A job made by `fastsae init`. Every column below is a guess: check each, `variable` and `domain` first. "
            "Save this as job.toml in the folder where you ran init, since paths start from the job file. Then run: "
            "fastsae run job.toml"
        ),
        'workflow = "means"',
        "",
        "[register]",
        *population_lines,
        *setting("id", "The unit's code, by which the sample takes any columns that it lacks from the register."),
        "",
        "[sample]",
        *drawn_lines,
        *setting("weight", "The sampling weight.", required=True),
        *setting("stratum", "The stratum, if the sample is stratified."),
        *setting("stratum_size", "The stratum's units in the population, for the finite population correction."),
        *setting("psu", "The cluster, if units were drawn in clusters."),
        "",
        "[estimate]",
        *setting("variable", "What to estimate the mean of.", required=True),
        *setting("domain", "The small areas: one estimate for each combination.", many=True, required=True),
        *setting("covariates", "Columns of the register that predict the variable.", many=True),
        *setting("size", "For a mean per employee or pupil, not per unit: their number in each unit."),
        *(setting("time", "The period.") if "time" in guesses else []),
        "",
        "[model]",
        *_comment("Others are greg (no model), eblup and you_rao (unit level), and rao_yu (several periods)."),
        'name = "fay_herriot"',
        "",
        "[publication]",
        *_comment("publication.csv has every digit unless you round it."),
        "# decimals = 1",
    ]
    return "\n".join(lines) + "\n"


def _open(path: Path, role: str) -> tuple[Source, list[str]]:
    lines = [f"data = {_quoted(path.as_posix())}"]
    try:
        return open_file(path, role, ReadOptions()), lines
    except DataError as error:
        try:
            source = open_file(path, role, ReadOptions(sheet=1))
        except DataError:
            raise error from None
        return source, [*lines, *_comment(str(error)), "sheet = 1  # guess: the first"]


def _setting(key: str, meaning: str, guess: Guess, many: bool, required: bool) -> list[str]:
    others = f" Could {'also ' * bool(guess.column)}be: {listed(guess.others)}." if guess.others else ""
    value = _quoted(guess.column or (guess.others[0] if guess.others and not required else ""))
    line = f"{key} = {f'[{value}]' if many else value}"
    if guess.column:
        line += f"  # guess: {guess.reason}"
    else:
        line = f"{line}  # FILL IN: no column looks like it" if required else f"# {line}"
    return [*_comment(meaning + others), line]


def _quoted(text: str) -> str:
    """A TOML string. Control characters and backslashes go by their numbers, which no reader takes for a path."""
    return '"' + re.sub(r'[\0-\x1f\x7f\\"]', lambda found: f"\\u{ord(found[0]):04x}", text) + '"'


def _comment(text: str) -> Sequence[str]:
    return [f"# {line}" for line in textwrap.wrap(re.sub(r"[\0-\x1f\x7f]", " ", text), 108, break_on_hyphens=False)]
