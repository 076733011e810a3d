"""results/run.h5, a symbolic link to the latest run."""

import os
from pathlib import Path

from turbohymp_cli.cli.console import warn

FOLDER = Path("results")
POINTER = FOLDER / "run.h5"


def release(output: Path) -> None:
    """An output that is given the pointer's own name must not land in the file behind it."""
    if output.name == POINTER.name and _same(output.parent, FOLDER) and os.path.islink(POINTER):
        POINTER.unlink()


def point_at(output: Path) -> None:
    """Does nothing where there is no results folder, and never replaces a real file."""
    if not FOLDER.is_dir() or _same(output, POINTER):
        return
    if POINTER.exists() and not POINTER.is_symlink():
        warn(f"{POINTER} is a file of its own, so it does not point at this run")
        return
    link = FOLDER / f".run.{os.getpid()}.tmp"
    try:
        link.symlink_to(os.path.relpath(os.path.realpath(output), os.path.realpath(FOLDER)))
        link.replace(POINTER)
    except (OSError, ValueError) as error:
        warn(f"cannot point {POINTER} at this run: {error}")


def _same(a: Path, b: Path) -> bool:
    return os.path.realpath(a) == os.path.realpath(b)
