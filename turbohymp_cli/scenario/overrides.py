"""Changes to a scenario's tree by dotted key, as `--set system.antennas=16` makes them."""

from collections.abc import Iterable, Mapping
from typing import Any

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.system import SYMBOLS, System, override_keys
from turbohymp_cli.scenario.option_sweeps import is_called
from turbohymp_cli.scenario.schema import Scenario
from turbohymp_cli.scenario.tree import Node, as_typed, known_name, plain_key
from turbohymp_cli.scenario.yaml_reader import read_text

Overrides = Iterable[str] | Mapping[str, Any]
"""Texts "KEY=VALUE" whose values are YAML, or a mapping from keys to Python values."""
_LISTS = ("estimators", "references", "effects", "metrics")


def parse_overrides(overrides: Overrides, flag: str = "--set") -> list[Node]:
    """One node per change; its path is the key."""
    if isinstance(overrides, Mapping):
        return [Node.of(value, "overrides", key) for key, value in overrides.items()]
    nodes = []
    for text in map(as_typed, [overrides] if isinstance(overrides, str) else overrides):
        key, equals, value = text.partition("=")
        if not equals or not all(part.strip() for part in key.split(".")):
            raise InputError(f"{flag} {text}: expected KEY=VALUE")
        nodes.append(read_text(value, f"{flag} {text}", key.strip(), numbered=False))
    return nodes


def apply_override(root: Node, change: Node) -> Node:
    """The tree with one key set. Null removes a key; a fixed value ends a sweep over its key."""
    keys = change.path.split(".")
    if plain_key(keys[0]) == "sweep" and len(keys) > 2 and not _system_key(keys[1]):
        return _set(root, _in_option_sweep(root, keys), change, in_system=False)
    if place := _place_of_option(root, keys):
        return _set(_end_option_sweep(root, keys), place, change, in_system=False)
    if _system_key(keys[0]):
        keys.insert(0, "system")
    if plain_key(keys[0]) == "system" and len(keys) > 1:
        swept = next((n for k, n in root.as_mapping().items() if plain_key(k) == "sweep"), None)
        if swept and swept.value:
            kept = _without(swept.as_mapping(), keys[1], in_system=True)
            root = _set(root, ["sweep"], swept.holding(kept or None), in_system=False)
    return _set(root, keys, change, in_system=plain_key(keys[0]) in ("system", "sweep", "cases"))


def _part(root: Node, name: str) -> Node:
    found = (node for key, node in root.as_mapping().items() if plain_key(key) == name)
    return next(found, root.holding(None))


def _in_option_sweep(root: Node, keys: list[str]) -> list[str]:
    """The way to sweep.LABEL.option, whose dots belong to one key, or to a part of its range."""
    is_in_range = ".".join(keys[1:-1]) in _part(root, "sweep").as_mapping()
    end = len(keys) - is_in_range
    return [keys[0], ".".join(keys[1:end]), *keys[end:]]


def _place_of_option(root: Node, keys: list[str]) -> list[str] | None:
    """For LABEL.option, the way to that option through the list that has this label."""
    if len(keys) < 2 or _system_key(keys[0]) or known_name(keys[0], list(Scenario.model_fields)):
        return None
    for name in _LISTS:
        items = _part(root, name)
        for index, item in enumerate(items.as_list()):
            fields = item.value if isinstance(item.value, dict) else {"name": item}
            label = fields.get("label") or fields.get("name") or item
            if isinstance(label.value, str) and is_called(label.value, ".".join(keys[:-1])):
                place = [name, str(index)] if isinstance(items.value, list) else [name]
                return [*place, keys[-1]]
    return None


def _end_option_sweep(root: Node, keys: list[str]) -> Node:
    sweep = _part(root, "sweep")
    if not sweep.value:
        return root
    kept = _without(sweep.as_mapping(), ".".join(keys), in_system=False)
    return _set(root, ["sweep"], sweep.holding(kept or None), in_system=False)


def _system_key(key: str) -> str | None:
    return known_name(key, list(System.model_fields), SYMBOLS)


def _same(a: str, b: str, in_system: bool) -> bool:
    name = _system_key(a) if in_system else None
    return plain_key(a) == plain_key(b) or (name is not None and name == _system_key(b))


def _without(entries: dict[str, Node], key: str, in_system: bool) -> dict[str, Node]:
    """The entries that `key` does not replace."""
    kept = {k: node for k, node in entries.items() if not _same(k, key, in_system)}
    if in_system and (name := _system_key(key)):
        kept = {k: node for k, node in kept.items() if _survives(_system_key(k) or k, name)}
    return kept


def _survives(key: str, change: str) -> bool:
    return key in override_keys({key: 0}, {change: 0})


def _set(node: Node, keys: list[str], change: Node, in_system: bool) -> Node:
    if not keys:
        return change
    key, rest = keys[0], keys[1:]
    if isinstance(node.value, str) and plain_key(node.path) in _LISTS:  # A list of one name.
        node = node.holding([node] if key.isdecimal() else {"name": node})
    if isinstance(node.value, list):
        items = list(node.value)
        if not key.isdecimal() or int(key) >= len(items):
            raise change.error(f"expected a place in the list, 0 to {len(items) - 1}, not '{key}'")
        item = items[int(key)]
        if rest and isinstance(item.value, str):  # An estimator's name gains options.
            item = item.holding({"name": item})
        items[int(key)] = _set(item, rest, change, in_system)
        return node.holding(items)
    entries = dict(node.as_mapping())
    key = next((k for k in entries if k == key), None) or next(
        (k for k in entries if _same(k, key, in_system)), key
    )
    if not rest and change.value is None:
        return node.holding({k: entry for k, entry in entries.items() if k != key})
    entries[key] = _set(entries.get(key, change.holding(None)), rest, change, in_system)
    kept = _without(entries, key, in_system) if not rest else entries
    return node.holding({k: entry for k, entry in entries.items() if k == key or k in kept})
