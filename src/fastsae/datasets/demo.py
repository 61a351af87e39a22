"""Put a demo's files in a folder without harming what is there."""

import filecmp
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

from fastsae.data.errors import DataError


def write_demo(name: str, folder: Path) -> Path:
    """Write the files of `datasets.NAME.write_demo`, and return the job's path. Different files are never replaced."""
    if folder.exists() and not folder.is_dir():
        raise DataError(f"Cannot write the demo to {folder}: it is not a folder.")
    with tempfile.TemporaryDirectory() as temporary:
        job: Path = import_module(f"fastsae.datasets.{name}").write_demo(Path(temporary))
        files = sorted(Path(temporary).iterdir())
        for file in files:
            if (folder / file.name).exists() and not filecmp.cmp(file, folder / file.name, shallow=False):
                raise DataError(
                    f"The demo would replace {folder / file.name}, which differs. Choose another folder with --out."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.move(file, folder / file.name)
    return folder / job.name
