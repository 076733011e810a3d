"""A module's source, found and read without importing it."""

import ast
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.machinery import PathFinder, all_suffixes
from pathlib import Path
from typing import Any

PACKAGE = __name__.partition(".")[0]
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


@dataclass(frozen=True)
class Location:
    """Where a module's source is."""

    file: Path | None
    """None for a package without an __init__.py."""
    folders: tuple[Path, ...] = ()
    """Where its submodules are, if it is a package."""

    @property
    def is_library(self) -> bool:
        """Whether it is installed, as opposed to being the user's own work."""
        homes = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
        place = self.file or self.folders[0]
        installed = not {"site-packages", "dist-packages"}.isdisjoint(place.parts)
        return installed or any(place.is_relative_to(home) for home in homes if home != sys.prefix)


@dataclass(eq=False)
class Statement:
    """One at the top of a module."""

    node: ast.stmt
    binds: frozenset[str]
    """The names that it defines. With none, it runs for its effect, and so always counts."""

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(_text(self.node).encode()).hexdigest()


def locate(name: str, path: list[str]) -> Location | None:
    """Where `import name` would find it, with `path` for Python's. Loaded modules play no part."""
    top, *rest = name.split(".")
    found = _inside((Path(__file__).parents[3],), top) if top == PACKAGE else _top(top, path)
    for part in rest:
        found = found and _inside(found.folders, part)
    return found


@lru_cache(maxsize=1024)
def statements(source: bytes) -> tuple[Statement, ...]:
    """Without what never runs in a worker. A file that is no Python counts as a whole."""
    try:
        nodes = ast.parse(source).body
    except (SyntaxError, ValueError):
        return (Statement(ast.Assert(ast.Constant(source)), frozenset()),)
    own = {node.name for node in nodes if isinstance(node, _DEFINITIONS)}
    return tuple(Statement(node, _binds(node, own)) for node in _flat(nodes))


def _top(name: str, path: list[str]) -> Location | None:
    if name in sys.stdlib_module_names or name == "__main__":
        return None
    for finder in sys.meta_path:  # An editable installation may bring a finder of its own.
        with suppress(Exception):
            if spec := finder.find_spec(name, path if finder is PathFinder else None):
                if not spec.has_location:
                    return _inside(tuple(map(Path, path)), name)
                folders = tuple(map(Path, spec.submodule_search_locations or ()))
                return Location(Path(str(spec.origin)), folders)
    return None


def _inside(folders: tuple[Path, ...], name: str) -> Location | None:
    for folder in folders:
        if (file := folder / name / "__init__.py").is_file():
            return Location(file, (file.parent,))
        for suffix in all_suffixes():
            if (file := folder / (name + suffix)).is_file():
                return Location(file)
    parts = tuple(folder / name for folder in folders if (folder / name).is_dir())
    return Location(None, parts) if parts else None


def _flat(nodes: list[ast.stmt]) -> Iterator[ast.stmt]:
    """Each imported name becomes a statement of its own."""
    for node in nodes:
        test = ast.unparse(node.test) if isinstance(node, ast.If) else ""
        if isinstance(node, ast.If) and test.endswith("TYPE_CHECKING"):
            yield from _flat(node.body + node.orelse)
        elif isinstance(node, ast.If) and test == "__name__ == '__main__'":
            yield from _flat(node.orelse)
        elif isinstance(node, ast.Import):
            yield from (ast.Import([alias]) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (ast.ImportFrom(node.module, [alias], node.level) for alias in node.names)
        elif not _is_docstring(node):
            yield node


def _binds(node: ast.stmt, own: set[str]) -> frozenset[str]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        alias = node.names[0]
        return frozenset({alias.asname or alias.name.partition(".")[0]} - {"*"})
    if isinstance(node, _DEFINITIONS):
        used = {n.id for d in node.decorator_list for n in ast.walk(d) if isinstance(n, ast.Name)}
        registers = used & own or any("register" in ast.unparse(d) for d in node.decorator_list)
        return frozenset() if registers else frozenset({node.name})
    if isinstance(node, ast.Assign | ast.AnnAssign):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        parts = [part for target in targets for part in ast.walk(target)]
        if not any(isinstance(part, ast.Attribute | ast.Subscript) for part in parts):
            return frozenset(part.id for part in parts if isinstance(part, ast.Name))
    return frozenset()


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _text(node: Any) -> str:
    """Without layout, comments and docstrings. Empty fields differ by Python version, so go too."""
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, ast.AST):
        fields = (f"{k}={_text(v)}" for k, v in ast.iter_fields(node) if v not in (None, []))
        return f"{type(node).__name__}({','.join(fields)})"
    if isinstance(node, list):
        return f"[{','.join(_text(item) for item in node if not _is_docstring(item))}]"
    return repr(node)
