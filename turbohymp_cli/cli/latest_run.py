"""results/run.h5, a link to the latest run."""

import os
from pathlib import Path

from turbohymp_cli.cli.console import warn
from turbohymp_cli.errors import FileInUseError

FOLDER = Path("results")
POINTER = FOLDER / "run.h5"


def release(output: Path) -> None:
    """An output that is given the pointer's own name must not land in the file behind it."""
    from turbohymp_cli.campaign.results.link import is_link

    if output.name == POINTER.name and _same(output.parent, FOLDER) and is_link(POINTER):
        POINTER.unlink()


def point_at(output: Path) -> None:
    """Does nothing where there is no results folder, and never replaces a real file."""
    from turbohymp_cli.campaign.results.link import is_link, link

    if not FOLDER.is_dir() or _same(output, POINTER):
        return
    if POINTER.exists() and not is_link(POINTER):
        warn(f"{POINTER} is a file of its own, so it does not point at this run")
        return
    try:
        link(POINTER, output)
    except (OSError, ValueError, FileInUseError) as error:
        warn(f"cannot point {POINTER} at this run: {error}")


def _same(a: Path, b: Path) -> bool:
    return os.path.realpath(a) == os.path.realpath(b)
