"""A link to a results file, also where the file system has none.

There a stand-in takes its place: a tiny HDF5 file of external links, which h5py and MATLAB follow.
"""

import os
from contextlib import suppress
from pathlib import Path

import h5py

from turbohymp_cli.files import replace_file

_MARK = "hymp_link"
_PARTS = ("scenario", "runs", "series", "defaults", "metrics", "points", "trials", "curves")
_MOST_BYTES = 16_000


def link(path: Path, target: Path) -> None:
    """Makes `path` lead to `target` in one step, whatever it was."""
    way = os.path.relpath(os.path.realpath(target), os.path.realpath(path.parent))
    new = path.with_name(f".{path.stem}.{os.getpid()}.tmp")
    try:
        try:
            new.symlink_to(way)
        except (OSError, NotImplementedError):
            with new.open("w+b") as handle, h5py.File(handle, "w") as file:
                file.attrs[_MARK] = way
                for part in _PARTS:
                    file[part] = h5py.ExternalLink(way, part)
        replace_file(new, path)
    finally:
        with suppress(OSError):
            new.unlink()


def is_link(path: Path) -> bool:
    """Whether this is a symbolic link, or a stand-in for one."""
    return path.is_symlink() or follow_link(path) != path


def follow_link(path: Path) -> Path:
    """The file that a stand-in leads to. Any other path is returned as it is."""
    with suppress(Exception):  # Whoever reads a bad file says what is wrong with it.
        if path.is_file() and path.stat().st_size < _MOST_BYTES:
            with path.open("rb") as handle, h5py.File(handle, "r") as file:
                return Path(os.path.realpath(path)).parent / file.attrs[_MARK]
    return path
