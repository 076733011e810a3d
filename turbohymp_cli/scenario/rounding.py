"""Values that differ only by rounding, such as 0.3 and 0.1 + 0.2, are one value."""

import math
from collections.abc import Sequence
from typing import Any

from turbohymp_cli.scenario.schema import Point, Scenario


def is_close(a: Any, b: Any) -> bool:
    """Whether two values, or lists of them, agree to eleven digits."""
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(is_close, a, b))
    if isinstance(a, int | float) and isinstance(b, int | float) and float in (type(a), type(b)):
        return math.isclose(a, b, rel_tol=1e-11, abs_tol=1e-11 if 0 in (a, b) else 1e-15)
    return bool(a == b)


def nearest(value: Any, known: Sequence[Any]) -> Any:
    """The known value that stands for this one, or else the value itself."""
    return value if value in known else next((k for k in known if is_close(k, value)), value)


def snap_sweep(scenario: Scenario, stored: Sequence[Point] = ()) -> Scenario:
    """The scenario with each swept value as it is stored, and none of them twice."""
    sweep = {}
    for key, values in scenario.sweep.items():
        old = swept_values(stored, key)
        own: list[Any] = []
        for value in values:
            value = nearest(value, old)
            value = value if value in old else nearest(value, own)
            if value not in own:
                own.append(value)
        sweep[key] = tuple(own)
    if sweep == scenario.sweep:
        return scenario
    fields = {name: getattr(scenario, name) for name in Scenario.model_fields}
    return Scenario.model_validate(fields | {"sweep": sweep})


def swept_values(points: Sequence[Point], key: str) -> list[Any]:
    """The distinct values of one swept key."""
    return list({repr(p.values[key]): p.values[key] for p in points if key in p.values}.values())
