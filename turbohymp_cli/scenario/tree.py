"""Input values that remember where they were written, so that an error can point there."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from turbohymp_cli.errors import InputError, suggestion


@dataclass(frozen=True)
class Node:
    """A value of a scenario, with the place where it was written."""

    value: Any
    """A scalar, a list of nodes, or a dict from text to nodes."""
    place: str
    """Such as "a.yaml, line 3"."""
    path: str = ""
    """The dotted key."""
    text: str | None = None
    """A scalar as it was typed."""

    @classmethod
    def of(cls, value: Any, place: str, path: str = "") -> "Node":
        """The tree of plain Python data."""
        if isinstance(value, BaseModel):
            value = value.model_dump(mode="json")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            value = {str(k): cls.of(v, place, joined(path, k)) for k, v in value.items()}
        elif isinstance(value, list | tuple | range):
            value = [cls.of(item, place, path) for item in value]
        return cls(value, place, path)

    @property
    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain for key, node in self.value.items()}
        return [node.plain for node in self.value] if isinstance(self.value, list) else self.value

    def error(self, message: str) -> InputError:
        """An error about this value, which names its place and its key."""
        return InputError(": ".join(part for part in (self.place, self.path, message) if part))

    def holding(self, value: Any) -> "Node":
        """Another value at the same place."""
        return replace(self, value=value, text=None)

    def as_text(self) -> str:
        """A name or label: `015` and `no` stay as they were typed."""
        text = self.text if self.text is not None else self.value
        if isinstance(text, dict | list):
            raise self.error("expected text; put it in quotes if it has brackets or a colon")
        if text is None or not str(text).strip():
            raise self.error("expected some text, got nothing")
        return checked_text(str(text), self)

    def as_list(self) -> list["Node"]:
        """The items. A single value is a list of one."""
        if self.value is None:
            return []
        return self.value if isinstance(self.value, list) else [self]

    def as_mapping(self) -> dict[str, "Node"]:
        """The entries, or an error if this is no mapping."""
        if self.value is not None and not isinstance(self.value, dict):
            raise self.error("expected 'key: value' entries, with a space after each colon")
        return self.value or {}

    def fields(
        self, known: Iterable[str], symbols: Mapping[str, str] | None = None
    ) -> dict[str, "Node"]:
        """The entries under their known names, whatever their letter case or symbol."""
        names = list(known)
        found: dict[str, Node] = {}
        for key, node in self.as_mapping().items():
            name = known_name(key, names, symbols)
            if name is None:
                raise node.error(f"unknown key '{key}'; {suggestion(plain_key(key), names)}")
            if name in found:
                raise node.error(f"duplicate key: '{name}' is also set at {found[name].place}")
            found[name] = node
        return found


def known_name(key: str, names: list[str], symbols: Mapping[str, str] | None = None) -> str | None:
    """The one of `names` that a key means, in any letter case or as a symbol."""
    if key in names:
        return key
    return ({plain_key(name): name for name in names} | dict(symbols or {})).get(plain_key(key))


def plain_key(key: str) -> str:
    """A key without what may differ in its spelling."""
    return unicodedata.normalize("NFKC", key).strip().casefold().replace("-", "_")


def as_typed(text: str) -> str:
    """An argument or a file name with the UTF-8 that an ASCII locale has left undecoded."""
    try:
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    except UnicodeEncodeError:
        return text


def joined(path: str, key: object) -> str:
    """A dotted path with one more key."""
    return f"{path}.{key}" if path else str(key)


def checked_text(text: str, node: Node) -> str:
    """The text, if it can serve as a label."""
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text) or len(text) > 200:
        raise node.error("expected one line of at most 200 characters, with no control character")
    return text
