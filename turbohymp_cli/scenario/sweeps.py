"""The `system`, `sweep` and `cases` of a scenario, checked at every point."""

from decimal import Decimal
from itertools import product
from math import prod
from typing import Any

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.settings import Real, Settings
from turbohymp_cli.model.streams import Streams
from turbohymp_cli.model.system import SYMBOLS, System, override_keys
from turbohymp_cli.scenario.hints import RANGE_FORM
from turbohymp_cli.scenario.own_pilots import PilotFiles
from turbohymp_cli.scenario.tree import Node, checked_text, plain_key
from turbohymp_cli.scenario.validation import validate_fields, validate_node
from turbohymp_cli.simulation.effects.unlisted import unlisted_targets
from turbohymp_cli.simulation.simulator import target_means

MAX_POINTS = 10_000


class Range(Settings):
    """The values of a swept key, at even steps."""

    start: Real
    """The first value."""
    stop: Real
    """The last value, which is included if a step lands on it."""
    step: Real = 1
    """The distance between the values."""


def read_systems(
    top: dict[str, Node],
    root: Node,
    pilots: PilotFiles | None = None,
    from_files: dict[str, Node] | None = None,
) -> dict[str, Any]:
    """Those three fields of a `Scenario`. Keys `from_files` stand in for the defaults."""
    pilots = pilots or PilotFiles((".",))
    base = _system_keys(top["system"]) if "system" in top else {}
    base = (from_files or {}) | base
    node = base.get("pilots")
    if node and (name := validate_fields(System, {"pilots": node}, root).pilot_file):
        base = {key: node.holding(n) for key, n in pilots.sizes(name, node).items()} | base
    sweep = _read_sweep(top["sweep"]) if "sweep" in top else {}
    cases = _read_cases(top["cases"], sweep) if "cases" in top else {}
    count = max(len(cases), 1) * prod(map(len, sweep.values()))
    if count > MAX_POINTS:
        place = top["sweep"] if sweep else top["cases"]
        raise place.error(f"this makes {count:,} points; the limit is {MAX_POINTS:,}")
    checked: dict[int, Any] = {}  # Each node's value as the system has read it: "8" is 8.

    def plain(node: Node) -> Any:
        return checked.get(id(node), node.plain)

    for changes in cases.values() or [{}]:
        seen = set()
        for nodes in product(*sweep.values()):
            fields = override_keys(
                override_keys(base, changes), dict(zip(sweep, nodes, strict=True))
            )
            point = validate_fields(System, fields, top.get("system", root))
            if point in seen:
                values = ", ".join(f"{key} = {fields[key].plain}" for key in sweep)
                raise top["sweep"].error(f"the point {values} is listed twice")
            seen.add(point)
            pilots.check(point, fields.get("pilots", root))
            new = {key for key, node in fields.items() if id(node) not in checked}
            read = point.model_dump(mode="json", include=new)
            checked |= {id(fields[key]): value for key, value in read.items()}
    defaults = System().model_dump(mode="json", exclude_none=True)
    system = override_keys(defaults, {key: plain(node) for key, node in base.items()})
    return {
        "system": {k: v for k, v in override_keys(system, sweep).items() if k not in sweep},
        "sweep": {key: list(map(plain, values)) for key, values in sweep.items()},
        "cases": {name: {k: plain(n) for k, n in own.items()} for name, own in cases.items()},
    }


def system_nodes(top: dict[str, Node]) -> list[tuple[str, Node]]:
    """Every system key that the scenario sets, in any of the three places."""
    places = [top[key] for key in ("system", "sweep") if key in top]
    places += top["cases"].as_mapping().values() if "cases" in top else []
    return [entry for place in places for entry in _system_keys(place).items()]


def check_room(system: System, node: Node) -> None:
    """Refuses a `target_separation` that the area is too small for, judged on a few draws."""
    for streams in (Streams(0, trial) for trial in range(20)):
        try:
            unlisted_targets(system, target_means(system, streams), streams)
        except InputError as error:
            raise node.error(str(error)) from None


def read_values(node: Node) -> list[Node]:
    """The values of one swept key: a list, a single one, or a range."""
    values = _read_range(node) if isinstance(node.value, dict) else node.as_list()
    if not values:
        raise node.error("the sweep is empty; expected at least one value")
    return values


def _system_keys(node: Node) -> dict[str, Node]:
    return node.fields(System.model_fields, SYMBOLS)


def _read_sweep(node: Node) -> dict[str, list[Node]]:
    sweep = {}
    for key, entry in _system_keys(node).items():
        sweep[key] = read_values(entry)
    if not sweep:
        raise node.error("the sweep is empty; expected a system key with its values, or no sweep")
    return sweep


def _read_range(node: Node) -> list[Node]:
    keys = set(map(plain_key, node.value))
    if not {"start", "stop"} <= keys <= set(Range.model_fields):
        spaces = ", with a space after each colon" if any(":" in key for key in keys) else ""
        raise node.error(f"expected {RANGE_FORM}{spaces}; got the keys {', '.join(node.value)}")
    # In decimal, so that steps of 0.1 land on their stop.
    start, stop, step = (Decimal(repr(value)) for _, value in validate_node(Range, node))
    if step == 0 or (stop - start) / step < 0:
        raise node.error("the sweep is empty; expected a step that leads from start to stop")
    count = int((stop - start) / step + Decimal("1e-9")) + 1
    if count > MAX_POINTS:
        raise node.error(f"this makes {Decimal(count):.3g} points; the limit is {MAX_POINTS:,}")
    return [node.holding(float(start + index * step)) for index in range(count)]


def _read_cases(node: Node, sweep: dict[str, list[Node]]) -> dict[str, dict[str, Node]]:
    cases = {}
    for name, entry in node.as_mapping().items():
        if not name.strip():
            raise entry.error("expected a name for the case")
        cases[checked_text(name, entry)] = changes = _system_keys(entry)
        kept = override_keys(changes, sweep)
        for key, change in changes.items():
            if kept.get(key) is not change:
                raise change.error("the sweep sets this too; expected it in only one of the two")
    return cases
