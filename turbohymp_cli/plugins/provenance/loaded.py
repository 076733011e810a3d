"""The source of each of hymp's modules as it was when this process imported it.

A worker may outlive an edit or an upgrade, and then its files no longer tell what it runs.
"""

import os
import sys
from contextlib import suppress
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_HOME = os.path.dirname(sys.modules[_PACKAGE].__path__[0])
"""The folder that holds the package."""

SOURCES: dict[str, bytes] = {}
"""By the module's name."""


def record_imports() -> None:
    """Fills `SOURCES` from now on. The package calls it before it loads anything else."""
    recorder = _Recorder()
    for name in list(sys.modules):
        recorder.find_spec(name)
    sys.meta_path.insert(0, recorder)


class _Recorder:
    """A finder that only looks on."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if name.partition(".")[0] == _PACKAGE:
            stem = os.path.join(_HOME, *name.split("."))
            for file in (f"{stem}.py", os.path.join(stem, "__init__.py")):
                with suppress(OSError), open(file, "rb") as source:
                    SOURCES[name] = source.read()
