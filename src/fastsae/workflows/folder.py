"""Replace the files of an output folder all at once, so that a failed or killed run leaves the earlier ones whole."""

import ctypes
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fastsae.data.errors import DataError

_RECORDS = {"run.json": "a run", "study.json": "a study"}
_STAGE = ".fastsae-unfinished-"


def check_folder(out: Path, record: str) -> None:
    """Refuse, before any work, a place where the output that goes with this record cannot go."""
    for other in _RECORDS.keys() - {record}:
        if (out / other).exists():
            raise DataError(f"{out} holds the output of {_RECORDS[other]}, whose report would be lost. Choose another.")
    existing = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise DataError(f"Cannot write to {out}: {existing} is not a folder that may be written to. Choose another.")


@contextmanager
def replacing(out: Path, earlier: Collection[str], inputs: Collection[Path], last: str) -> Iterator[Path]:
    """An empty folder to write in. If the block ends well, its files take the place of `earlier` ones in `out`.

    Where `out` holds nothing else, and the system can, the two folders are exchanged in one step. Otherwise the files
    are renamed one by one, `last` at the end, with signals held back and a rollback if a rename fails.
    """
    out = out.resolve()
    out.parent.mkdir(parents=True, exist_ok=True)
    beside = os.access(out.parent, os.W_OK) and not os.path.ismount(out)
    holder = Path(tempfile.mkdtemp(prefix=_STAGE, dir=out.parent if beside else out))
    try:
        stage = holder / "new"
        stage.mkdir()
        yield stage
        written = sorted((path.name for path in stage.iterdir()), key=lambda name: name == last)
        ours = {*written, *earlier}
        if clash := [path for path in inputs if path.resolve().parent == out and path.name in ours]:
            raise DataError(f"The output would replace the input {clash[0]}. Choose another output folder.")
        for name in written:
            with open(stage / name, "rb+") as file:
                os.fsync(file.fileno())
        if not out.exists():
            stage.rename(out)
        elif not (_only(out, ours) and _exchange(stage, out)):
            _move_in(stage, out, written, ours, holder)
    finally:
        shutil.rmtree(holder, ignore_errors=True)


def _only(out: Path, ours: Collection[str]) -> bool:
    return out != Path.cwd() and all(path.name in ours and path.is_file() for path in out.iterdir())


def _exchange(stage: Path, out: Path) -> bool:
    """Swap two folders atomically, if the system and the file system can."""
    if sys.platform == "win32":
        return False
    library, paths = ctypes.CDLL(None), (os.fsencode(stage), os.fsencode(out))
    try:
        status = out.stat()
        os.chown(stage, status.st_uid, status.st_gid)
        shutil.copystat(out, stage)
    except OSError:
        return False  # the new folder would not have the old one's access rights
    os.utime(stage)
    here, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(here, paths[0], here, paths[1], swap) == 0)
    return hasattr(library, "renamex_np") and library.renamex_np(*paths, swap) == 0


def _move_in(stage: Path, out: Path, written: list[str], ours: Collection[str], backup: Path) -> None:
    old = [name for name in ours if (out / name).is_file()]
    for name in old:
        shutil.copy2(out / name, backup / name)
    changed = []
    with _signals_held():
        try:
            for name in [*(name for name in old if name not in written), *written]:
                if name in written:
                    os.replace(stage / name, out / name)
                else:
                    (out / name).unlink()
                changed.append(name)
        except BaseException:
            for name in changed:
                with suppress(OSError):
                    shutil.move(backup / name, out / name) if name in old else (out / name).unlink()
            raise


@contextmanager
def _signals_held() -> Iterator[None]:
    held: list[int] = []
    before = {}
    with suppress(ValueError):  # only the main thread gets signals, and only it may set handlers
        for number in (signal.SIGINT, signal.SIGTERM):
            before[number] = signal.signal(number, lambda number, _: held.append(number))
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
        for caught in held:
            signal.raise_signal(caught)
