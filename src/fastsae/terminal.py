"""What a command shows: progress on long work, then its lines and warnings, or one clear error."""

import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, NoReturn, TextIO

from fastsae.data.errors import DataError, collecting
from fastsae.data.progress import listening

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_PATIENCE = 0.5  # seconds that a task may take before it is shown
_LOG_EVERY = 10.0  # seconds between lines where there is no terminal to redraw


def printable(text: object, stream: TextIO | None = None) -> str:
    """Text with nothing in it that a terminal would obey or could not encode."""
    encoding = (stream or sys.stdout).encoding or "utf-8"
    plain = "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in str(text))
    return plain.encode(encoding, "backslashreplace").decode(encoding)


@contextmanager
def session(stream: TextIO | None = None) -> Iterator[list[str]]:
    """Run a command's work. The lines put in the list are printed after it, followed by its warnings."""
    lines: list[str] = []
    try:
        with closing(_Display()) as display, collecting() as warnings, listening(display.update):
            yield lines
    except DataError as error:
        _fail(str(error), 2)
    except (OSError, MemoryError) as error:
        _fail(str(error) or "Out of memory.", 1)
    except KeyboardInterrupt:
        _fail("Interrupted. Earlier output is as it was.", 1)
    for line in [*lines, *dict.fromkeys(f"Warning: {each}" for each in warnings)]:
        print(printable(line, stream), file=stream)


def _fail(message: str, status: int) -> NoReturn:
    print(printable(f"Error: {message}", sys.stderr), file=sys.stderr)
    raise SystemExit(status) from None


class _Display:
    """Progress bars on a terminal, and occasional lines in a log. Quick tasks show nothing and import nothing."""

    def __init__(self) -> None:
        self.due: dict[str, float] = {}
        self.bars: Progress | None = None
        self.ids: dict[str, TaskID] = {}

    def update(self, task: str, done: int, total: int) -> None:
        now = time.monotonic()
        if done == 0:
            self.due[task] = now + _PATIENCE
        elif sys.stderr.isatty() and (task in self.ids or (now >= self.due[task] and done < total)):
            self._draw(task, done, total)
        elif now >= self.due[task] and done < total:
            self.due[task] = now + _LOG_EVERY
            print(printable(f"{task}: {done / total:.0%}", sys.stderr), file=sys.stderr, flush=True)

    def _draw(self, task: str, done: int, total: int) -> None:
        if self.bars is None:
            from rich import progress
            from rich.console import Console

            label = progress.TextColumn("{task.description}", markup=False)
            parts = label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
            self.bars = progress.Progress(*parts, console=Console(stderr=True), transient=True)
            self.bars.start()
        if task not in self.ids:
            self.ids[task] = self.bars.add_task(printable(task, sys.stderr))
        self.bars.update(self.ids[task], completed=done, total=total, visible=done < total)

    def close(self) -> None:
        if self.bars is not None:
            self.bars.stop()
            self.bars = None
