"""Estimators, references, metrics and effects by name: the built-in ones, and the user's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar
from unicodedata import normalize

from turbohymp_cli.errors import InputError, suggestion
from turbohymp_cli.plugins.functions import import_function, installed_plugins, split
from turbohymp_cli.plugins.provenance.modules import PACKAGE
from turbohymp_cli.plugins.provenance.reach import Root

Entry = TypeVar("Entry")

_loaded: dict[tuple[str, str, tuple[str, ...]], Any] = {}


def plain_name(name: str) -> str:
    """A name as the registries spell it."""
    return normalize("NFKC", name).strip().lower().translate(str.maketrans("_ −–‐‑", "------"))


@dataclass(frozen=True)
class Lazy:
    """A built-in function, as "module:name". It is imported when called, so listing is quick."""

    target: str

    @property
    def root(self) -> Root:
        """Where its source is, for a fingerprint."""
        module, name = split(self.target)
        return f"{PACKAGE}.{module}", name

    def __call__(self, *arguments: Any) -> Any:
        module, name = self.root
        return getattr(import_module(module), name)(*arguments)


class Registry(dict[str, Entry]):
    """The built-in entries of one kind. `find` also knows `module:function` and entry points."""

    def __init__(
        self,
        kind: str,
        entries: Mapping[str, Entry],
        entry_of: Callable[[str, Callable[..., Any]], Entry],
    ) -> None:
        """`entry_of` makes an entry from a name and a user's function."""
        super().__init__(entries)
        self.kind, self._entry_of = kind, entry_of

    def resolve(self, name: str) -> tuple[str, str | None]:
        """The name as it is stored, and its `module:function` unless built in. Runs no code."""
        if ":" in name:
            return name.strip(), name.strip()
        plain = plain_name(name)
        if own := next((key for key in self if plain_name(key) == plain), None):
            return own, None
        installed = installed_plugins(f"hymp.{self.kind}s")
        targets = {plain_name(key): value for key, value in installed.items()}
        if plain not in targets:
            hint = suggestion(plain, [*self, *targets])
            raise InputError(f"unknown {self.kind} '{name}'; {hint}")
        return plain, targets[plain]

    def find(self, name: str, folders: tuple[str, ...] = ()) -> Entry:
        """The entry of that name, as its files have it now. `folders` are searched for a module."""
        name, target = self.resolve(name)
        if target is None:
            return self[name]
        return self._entry_of(name, import_function(target, folders, self.kind))

    def load(self, name: str, folders: tuple[str, ...] = ()) -> Entry:
        """As `find`, but only once in a process, until `forget_loaded` is called."""
        if name in self:
            return self[name]
        if (entry := _loaded.get(key := (self.kind, name, folders))) is None:
            entry = _loaded[key] = self.find(name, folders)
        return entry


def forget_loaded() -> None:
    """Has each plug-in looked up anew, as after its code has changed."""
    _loaded.clear()
