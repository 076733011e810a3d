"""The statements that a function uses, in its own module and in those that it imports.

It follows names, so another function in the same file may change freely. Where names cannot be
followed, the whole module counts. Installed libraries are left out: a run records their versions.
"""

import ast
import hashlib
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib import invalidate_caches
from importlib.util import resolve_name
from pathlib import Path

from turbohymp_cli._compat import import_hook, moved
from turbohymp_cli._compat.moved import MODULES, NAMES, present_place
from turbohymp_cli.plugins.provenance import loaded
from turbohymp_cli.plugins.provenance.modules import (
    PACKAGE,
    Location,
    Statement,
    locate,
    statements,
)

EVERYTHING = "*"
Root = tuple[str, str]
"""A module, and a name in it or EVERYTHING."""
_NO_ARITHMETIC = {
    *(module.__name__ for module in (import_hook, moved, loaded)),
    f"{PACKAGE}.inference.kernel_cache",  # A higher package, which would load Numba.
}
_REFLECTION = {"globals", "vars", "eval", "exec"}


@dataclass(frozen=True, eq=False)
class Module:
    """A module's source, and its statements."""

    name: str
    location: Location
    source: bytes
    statements: tuple[Statement, ...]


@lru_cache(maxsize=2**10)
def _parsed(name: str, place: Location, source: bytes) -> Module:
    """One object for each text, so that what was found in it serves later runs too."""
    return Module(name, place, source, statements(source))


class Reader:
    """Reads each module once, so it goes on seeing what it saw first."""

    def __init__(self, path: list[str]) -> None:
        invalidate_caches()
        self._path = path
        self._modules: dict[str, Module | None] = {}
        self._sources: dict[str, bytes | None] = {}
        self._places: dict[str, Location | None] = {}

    def place(self, name: str) -> Location | None:
        """Where the module is, if it is found."""
        if name not in self._places:
            self._places[name] = locate(name, self._path)
        return self._places[name]

    def module(self, name: str) -> Module | None:
        """The module's source, if it can be read."""
        if name not in self._modules:
            self._modules[name] = None
            if (place := self.place(name)) and (source := self.source(name)) is not None:
                self._modules[name] = _parsed(name, place, source)
        return self._modules[name]

    def source(self, name: str) -> bytes | None:
        """The bytes of the module's file, if it can be read."""
        if name not in self._sources:
            self._sources[name] = None
            if place := self.place(name):
                with suppress(OSError):
                    self._sources[name] = place.file.read_bytes() if place.file else b""
        return self._sources[name]


class Reach:
    """All the code that some names lead to."""

    def __init__(
        self, reader: Reader, packages: Collection[str] = (), into_hymp: bool = True
    ) -> None:
        """`packages` are followed even where they are installed."""
        self._reader = reader
        self._follows = dict.fromkeys(packages, True) | {PACKAGE: into_hymp}
        self._used: dict[str, set[Statement]] = defaultdict(set)
        self.roots: set[Root] = set()
        """Every name that was reached."""
        self.modules: dict[str, Module] = {}

    def digest(self, with_hymp: bool = True) -> str:
        """Of all that was reached. hymp's own statements may move without changing it."""
        users, own = self._digests()
        digests = users + own if with_hymp else users
        return hashlib.sha256(" ".join(digests).encode()).hexdigest()

    def digest_of_hymp(self) -> str:
        """Of hymp's own part alone."""
        return hashlib.sha256(" ".join(self._digests()[1]).encode()).hexdigest()

    def _digests(self) -> tuple[list[str], list[str]]:
        users, own = [], []
        for name, module in sorted(self.modules.items()):
            used = [statement for statement in module.statements if statement in self._used[name]]
            if _is_users(module):
                users += [f"{name} {statement.digest}" for statement in used]
            else:
                own += [statement.digest for statement in used if not _is_own_import(statement)]
        return users, sorted(own)

    @property
    def users_files(self) -> dict[str, Path | None]:
        """By module, all that is not hymp's own."""
        return {m.name: m.location.file for m in self.modules.values() if _is_users(m)}

    def has(self, module: str, name: str) -> bool:
        """Whether the definition of this name was reached."""
        module, name = _present((module, name))
        return any(name in statement.binds for statement in self._used[module])

    def add(self, *roots: Root, skipping: Collection[Root] = ()) -> None:
        """Follows these names and all that they use, but not the names in `skipping`."""
        waiting = list(roots)
        while waiting:
            root = _present(waiting.pop())
            if (root[0], root[1].partition(".")[0]) in skipping:
                continue
            if root not in self.roots and (module := self._followed(root[0])):
                self.roots.add(root)
                self.modules[module.name] = module
                defining, found = _visit(module, root[1])
                self._used[module.name].update(defining)
                waiting += found
                waiting += _scattered(module.name) if root[1] == EVERYTHING else []

    def _followed(self, name: str) -> Module | None:
        top = name.partition(".")[0]
        if name in _NO_ARITHMETIC:
            return None
        if top not in self._follows:
            place = self._reader.place(top)
            self._follows[top] = place is not None and not place.is_library
        return self._reader.module(name) if self._follows[top] else None


@lru_cache(maxsize=2**14)
def _visit(module: Module, path: str) -> tuple[list[Statement], list[Root]]:
    """The statements that define a name, or the start of a dotted one, and what they use."""
    name, _, rest = path.partition(".")
    defining = []
    found: list[Root] = [(module.name.rpartition(".")[0], "")] if "." in module.name else []
    if module.location.folders and name.isidentifier():
        found.append((f"{module.name}.{name}", rest or EVERYTHING))
    if _is_users(module) and not any(name in each.binds for each in module.statements):
        found.append((module.name, "__getattr__"))  # It may serve the name.
    for statement in module.statements:
        node = statement.node
        wanted = name in statement.binds or name == EVERYTHING or not statement.binds
        if wanted:
            defining.append(statement)
        if isinstance(node, ast.Import | ast.ImportFrom):
            if wanted:
                found += _imported(module, node, rest if statement.binds else "")
            elif _is_users(module):  # Unused here, but it runs.
                found += [(other, "") for other, _ in _imported(module, node, "")]
        elif wanted:
            names, imports = _uses(statement)
            found += [(module.name, used) for used in names]
            found += [root for inner in imports for root in _imported(module, inner, "")]
    return defining, found


def _is_users(module: Module) -> bool:
    return module.name.partition(".")[0] != PACKAGE


def _imported(module: Module, node: ast.Import | ast.ImportFrom, rest: str) -> list[Root]:
    """What an import brings, of which the attribute `rest` is used, or else all."""
    if isinstance(node, ast.Import):
        return [
            (
                alias.name if alias.asname or not rest else alias.name.partition(".")[0],
                rest or EVERYTHING,
            )
            for alias in node.names
        ]
    package = module.name if module.location.folders else module.name.rpartition(".")[0]
    try:
        source = resolve_name("." * node.level + (node.module or ""), package)
    except ImportError:
        return []
    return [(source, f"{alias.name}.{rest}".rstrip(".")) for alias in node.names]


@lru_cache(maxsize=2**12)
def _uses(statement: Statement) -> tuple[set[str], list[ast.Import | ast.ImportFrom]]:
    """The dotted names in a statement, and the imports inside it."""
    names: set[str] = set()
    imports: list[ast.Import | ast.ImportFrom] = []
    waiting: list[ast.AST] = [statement.node]
    while waiting:
        node, attributes = waiting.pop(), []
        while isinstance(node, ast.Attribute):
            attributes.append(node.attr)
            node = node.value
        if isinstance(node, ast.Name):
            dotted = ".".join([node.id, *attributes[::-1]])
            names.add(EVERYTHING if node.id in _REFLECTION else dotted)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            imports.append(node)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            texts = (arg.value for arg in node.args[:1] if isinstance(arg, ast.Constant))
            imports += [ast.Import([ast.alias(text)]) for text in texts if isinstance(text, str)]
        waiting += ast.iter_child_nodes(node)
    return names, imports


def _is_own_import(statement: Statement) -> bool:
    """Whether it only says where in hymp a name is defined."""
    node = statement.node
    own = isinstance(node, ast.ImportFrom) and (node.module or "").partition(".")[0] == PACKAGE
    return own and not any(alias.asname for alias in getattr(node, "names", ()))


@lru_cache(maxsize=2**14)
def _present(root: Root) -> Root:
    """A name in hymp where it is today, however a plug-in has spelt its released path."""
    top, *parts = f"{root[0]}.{root[1]}".split(".")
    for depth in range(len(parts) - 1 if top == PACKAGE else 0, 0, -1):
        if (old := ".".join(parts[:depth])) in MODULES or old in NAMES:
            module, name = present_place(old, parts[depth])
            return f"{PACKAGE}.{module}", ".".join([name, *parts[depth + 1 :]])
    if top == PACKAGE and (old := ".".join(parts)) in MODULES:
        return f"{PACKAGE}.{MODULES[old]}", EVERYTHING
    return root


def _scattered(module: str) -> list[Root]:
    """The names that a released module held besides those that are in this one now."""
    olds = [old for old in NAMES if f"{PACKAGE}.{MODULES.get(old, old)}" == module]
    return [(f"{PACKAGE}.{old}", name) for old in olds for name in NAMES[old]]
