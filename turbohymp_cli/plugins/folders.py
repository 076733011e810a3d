"""Puts the folders of a user's modules on Python's path, without disturbing any library.

They come last, so they replace no installed module. And they are hidden from the import statements
of libraries, which would take a user's coverage.py for the optional package of that name.
"""

import dis
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import machinery
from pathlib import Path
from types import FrameType
from typing import Any

from turbohymp_cli.plugins.provenance.modules import Location, locate

_added: list[str] = []
"""What this module has put on Python's path."""


def search_path(folders: tuple[str, ...]) -> list[str]:
    """Python's path with the folders at its end."""
    own = [folder for folder in sys.path if folder not in _added]
    return own + [folder for folder in dict.fromkeys(folders) if folder not in own]


def look_in(folders: tuple[str, ...]) -> None:
    """Puts these folders on Python's path, in place of those of an earlier scenario."""
    own = search_path(())
    sys.path[:] = search_path(folders)
    for folder in _added:
        sys.path_importer_cache.pop(folder, None)
    _added[:] = sys.path[len(own) :]
    sys.path_importer_cache.update({folder: _UsersFolder(folder) for folder in _added})


@contextmanager
def without_users_folders() -> Iterator[None]:
    """Around the start of a worker, which inherits the path but not what hides these folders."""
    before = tuple(_added)
    look_in(())
    try:
        yield
    finally:
        look_in(before)


def describe_name_clash(module: str, folders: tuple[str, ...]) -> str | None:
    """Why Python does not load the user's file of this name, if a library has taken the name."""
    top = module.partition(".")[0]
    installed = locate(top, search_path(()))
    if top in sys.stdlib_module_names or (installed and installed.is_library):
        for file in (Path(folder, f"{top}.py") for folder in folders):
            if file.is_file():
                return f"Python has a library called '{top}' too, so give {file} another name"
    return None


class _UsersFolder(machinery.FileFinder):
    def __init__(self, folder: str) -> None:
        super().__init__(
            folder,
            (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
            (machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES),
            (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
        )

    def find_spec(self, fullname: str, target: Any = None) -> machinery.ModuleSpec | None:
        spec = super().find_spec(fullname, target)
        return None if spec and _is_import_in_library(sys._getframe(1)) else spec


def _is_import_in_library(frame: FrameType) -> bool:
    """A library that imports by a computed name, as pickle does, acts for the user."""
    while frame.f_back and frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    is_statement = frame.f_code.co_code[frame.f_lasti] == dis.opmap["IMPORT_NAME"]
    return is_statement and Location(Path(frame.f_code.co_filename)).is_library
