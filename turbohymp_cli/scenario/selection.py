"""Picks points of a run by their case and swept values."""

from collections.abc import Iterable
from typing import Protocol

from turbohymp_cli.errors import InputError, suggestion
from turbohymp_cli.model.system import SYMBOLS
from turbohymp_cli.scenario.overrides import parse_overrides
from turbohymp_cli.scenario.rounding import nearest, swept_values
from turbohymp_cli.scenario.schema import Point, Scenario, as_text
from turbohymp_cli.scenario.tree import known_name


class Swept(Protocol):
    """A run, as far as its points go."""

    scenario: Scenario
    points: list[Point]


def axis_key(results: Swept, key: str) -> str:
    """The long name of a swept key, or "case"."""
    keys = [*results.scenario.sweep, "case"]
    name = known_name(key.removeprefix("system."), keys, SYMBOLS)
    if name is None or name not in keys:
        raise InputError(f"the run does not sweep '{key}'; {suggestion(key, keys)}")
    return name


def points_where(results: Swept, conditions: Iterable[str]) -> list[Point]:
    """The points that meet the conditions "KEY=VALUE". Those on one key are alternatives."""
    allowed: dict[str, set[str]] = {}
    for condition in conditions:
        name, _, text = condition.partition("=")
        key = axis_key(results, name)
        if key != "case":
            value = parse_overrides([condition], "--where")[0].plain
            text = as_text(nearest(value, swept_values(results.points, key)))
        known = dict.fromkeys(_value(point, key) for point in results.points)
        if text not in known:
            raise InputError(f"no point has {key} = {text}; expected one of: {', '.join(known)}")
        allowed.setdefault(key, set()).add(text)
    points = [p for p in results.points if all(_value(p, k) in allowed[k] for k in allowed)]
    if not points:
        raise InputError("no point meets all the conditions")
    return points


def _value(point: Point, key: str) -> str:
    return point.case if key == "case" else as_text(point.values[key])
