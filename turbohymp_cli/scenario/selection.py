"""Picks points of a run by their case and swept values."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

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


def reach_key(results: Swept, key: str | None = None) -> str:
    """The swept key along which a level is sought: this one, the power, or the widest."""
    counts = {
        name: len({point.values[name] for point in results.points})
        for name in results.scenario.sweep
        if is_numeric([point.values[name] for point in results.points])
    }
    usable = [name for name, count in counts.items() if count > 1]
    chosen = [axis_key(results, key)] if key else usable
    if not chosen or chosen[0] not in usable:
        subject = f"'{key}' has not" if key else "no swept key has"
        raise InputError(
            f"a level is reached along a sweep, but {subject} two or more numbers here"
        )
    return "power_dbm" if "power_dbm" in chosen else max(chosen, key=counts.__getitem__)


def group_along(points: Iterable[Point], key: str) -> list[list[Point]]:
    """The points that differ in nothing but this key, which may be "case"."""
    groups: dict[tuple[str, ...], list[Point]] = {}
    for point in points:
        others = tuple(_value(point, name) for name in ("case", *point.values) if name != key)
        groups.setdefault(others, []).append(point)
    return list(groups.values())


def pair_points(results: Swept, condition: str) -> dict[str, Point]:
    """By each point's key, the point that meets "KEY=VALUE" and is otherwise the same."""
    key = axis_key(results, condition.partition("=")[0])
    meeting = {point.key for point in points_where(results, [condition])}
    return {
        point.key: partner
        for group in group_along(results.points, key)
        for partner in group
        if partner.key in meeting
        for point in group
    }


def is_numeric(values: list[Any]) -> bool:
    """Whether these values can lie on an axis of numbers."""
    return all(isinstance(v, int | float) and not isinstance(v, bool) for v in values)


def write_conditions(where: str | Iterable[str] | Mapping[str, Any]) -> list[str]:
    """As texts "KEY=VALUE", from one, from several, or from keys with one or more values."""
    if not isinstance(where, Mapping):
        return as_list(where)
    pairs = ((key, value) for key, values in where.items() for value in as_list(values))
    return [f"{key}={as_text(v.tolist() if hasattr(v, 'tolist') else v)}" for key, v in pairs]


def as_list(values: Any) -> list[Any]:
    """Of one value, or of several."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if several else [values]


def _value(point: Point, key: str) -> str:
    return point.case if key == "case" else as_text(point.values[key])
