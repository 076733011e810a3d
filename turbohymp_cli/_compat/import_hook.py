"""Makes the released paths of `moved` importable, without a file for each and without a warning.

A module that only moved is the new module itself, so its classes are identical and its kernels
compile once. A module with renamed or scattered names answers for them when they are asked for.
"""

import sys
from collections.abc import MutableSequence, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

from turbohymp_cli._compat.moved import MODULES, NAMES, present_place

_PREFIX = __name__.partition(".")[0] + "."
_FOLDER = f"<moved from {_PREFIX}>"
"""With a package's name, an entry of its `__path__` that stands for its moved modules."""


def install(path: MutableSequence[str]) -> None:
    """Sets the hook up. `path` is the `__path__` of the top package."""
    sys.path_hooks.insert(0, _MovedFolder)
    sys.meta_path.insert(0, _StayingModules())
    path.append(_FOLDER)


def _short(name: str) -> str:
    return name.removeprefix(_PREFIX)


def _moved_from(package: str) -> dict[str, bool]:
    """The names that have left a package, and whether each was a package itself."""
    start = f"{package}." if package else ""
    tails = (old.removeprefix(start) for old in MODULES if old.startswith(start))
    return {tail.partition(".")[0]: "." in tail for tail in tails}


class _MovedFolder:
    """Finds and loads what has left one package. As a path entry, it is seen by `pkgutil` too."""

    def __init__(self, entry: str) -> None:
        if not entry.startswith(_FOLDER):
            raise ImportError
        self._children = _moved_from(entry.removeprefix(_FOLDER))

    def iter_modules(self, prefix: str = "") -> list[tuple[str, bool]]:
        return [(prefix + name, is_package) for name, is_package in self._children.items()]

    def find_spec(self, name: str, target: Any = None) -> ModuleSpec | None:
        if (is_package := self._children.get(name.rpartition(".")[2])) is None:
            return None
        spec = ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        if is_package:
            spec.submodule_search_locations = [_FOLDER + _short(name)]
        return spec

    def invalidate_caches(self) -> None:
        """There is nothing to forget."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if (old := _short(module.__name__)) not in MODULES:
            return  # A package that is gone: only its modules had names.
        home = import_module(_PREFIX + MODULES[old])
        if old in NAMES:
            module.__doc__, module.__file__ = home.__doc__, home.__file__
            _answer_for_old_names(module, home)
        else:
            sys.modules[module.__name__] = home

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        new = _PREFIX + MODULES[_short(name)]
        call = f"runpy.run_module({new!r}, run_name='__main__', alter_sys=True)"
        return compile(f"import runpy; {call}", name, "exec")


class _StayingModules:
    """Finds the files that are still in place, but have lost names or submodules."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or not (_short(name) in NAMES or _moved_from(_short(name))):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _CompletingLoader(name, spec.loader.path)
        elif spec and spec.origin is None:  # An empty folder that an upgrade has left behind.
            return _MovedFolder(_FOLDER + _short(name).rpartition(".")[0]).find_spec(name)
        return spec


class _CompletingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if hasattr(module, "__path__"):
            module.__path__.append(_FOLDER + _short(module.__name__))
        else:
            _answer_for_old_names(module, module)
        super().exec_module(module)


def _answer_for_old_names(module: ModuleType, home: ModuleType) -> None:
    old = _short(module.__name__)

    def names() -> list[str]:
        return sorted({*vars(home), *NAMES[old]})

    def look_up(name: str) -> Any:
        if name == "__all__":
            return [each for each in names() if not each.startswith("_")]
        if name in NAMES[old] or (name in vars(home) and not name.startswith("__")):
            place, new = present_place(old, name)
            return getattr(import_module(_PREFIX + place), new)
        raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")

    vars(module).update(__getattr__=look_up, __dir__=names)
