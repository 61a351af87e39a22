"""What a workflow needs from the run around it: its files, its threads, and a clock."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastsae.data.errors import DataError
from fastsae.data.files import ReadOptions, open_file
from fastsae.data.sources import Source, open_source
from fastsae.data.stacked import StackedSource


@dataclass
class Context:
    """`inputs` gathers the files opened, for their checksums, and `timings` the seconds of each step."""

    folder: Path
    workers: int | None = None
    executor: Executor | None = None
    inputs: dict[Path, str] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)

    def open(self, data: Any, role: str, options: ReadOptions | None = None, time: str | None = None) -> Source:
        """Open a job's `data`. Paths by period fill in the column `time`."""
        options = options or ReadOptions()
        if isinstance(data, Mapping):
            if time is None:
                raise DataError(f"The job gives {role} as files by period, and names no time column. Add `time`.")
            return self._stack(role, data.values(), [{time: str(period)} for period in data], options)
        if isinstance(data, str) and "*" in data and not self._path(data).exists():
            pattern = Path(data.replace("\\", "/")).expanduser()
            base = Path(pattern.anchor) if pattern.anchor else self.folder
            if not (found := sorted(base.glob(str(pattern.relative_to(pattern.anchor))))):
                raise DataError(f"Cannot read {role}: no file matches {self.folder / pattern}.")
            data = [path.absolute() for path in found]
        if isinstance(data, list | tuple):
            return self._stack(role, data, [{}] * len(data), options)
        return self._open_one(data, role, options)

    @contextmanager
    def timed(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[step] = round(self.timings.get(step, 0) + time.perf_counter() - start, 4)

    def _path(self, written: str | os.PathLike[str]) -> Path:
        """A path from the job's folder. A job written on Windows has backslashes."""
        path = self.folder / Path(written).expanduser()
        return path if path.exists() else self.folder / Path(os.fspath(written).replace("\\", "/")).expanduser()

    def _open_one(self, data: Any, role: str, options: ReadOptions) -> Source:
        source = (
            open_file(self._path(data), role, options)
            if isinstance(data, str | os.PathLike)
            else open_source(data, role)
        )
        self.inputs |= {path: role.removeprefix("the ") for path in source.paths if path not in self.inputs}
        return source

    def _stack(
        self, role: str, data: Iterable[Any], constants: Sequence[Mapping[str, str]], options: ReadOptions
    ) -> Source:
        members = [self._open_one(each, role, options) for each in data]
        if not members:
            raise DataError(f"The job lists no file for {role}.")
        return StackedSource(f"{role} ({len(members)} files)", members, constants)
