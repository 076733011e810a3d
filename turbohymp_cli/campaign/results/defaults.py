"""The defaults of a series' options. An option that merely follows its default is no choice."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

from pydantic import BaseModel, ValidationError

from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.plugins.registry import Registry
from turbohymp_cli.scenario.estimators import BUILT_IN
from turbohymp_cli.scenario.schema import Scenario, Series
from turbohymp_cli.simulation.effects.registry import EFFECTS
from turbohymp_cli.simulation.metrics.registry import METRICS

Options = dict[str, Any]


def defaults_of(series: Series, folders: tuple[str, ...]) -> Options:
    """What a series' options are if they are left out."""
    registry: Registry[Any] = REFERENCES if series.is_reference else BUILT_IN
    return _defaults(registry.find(series.name, folders).options)


def defaults_of_extensions(scenario: Scenario) -> dict[str, Options]:
    """The same for the listed effects and metrics, by their places: "effects.LABEL"."""
    registries: dict[str, Registry[Any]] = {"effects": EFFECTS, "metrics": METRICS}
    return {
        f"{key}.{entry.label}": _defaults(registry.find(entry.name, scenario.folders).options)
        for key, registry in registries.items()
        for entry in getattr(scenario, key)
    }


def _defaults(model: type[BaseModel]) -> Options:
    try:
        options = model()
    except ValidationError:  # Some have no default.
        options = model.model_construct()
    return options.model_dump(mode="json", by_alias=True, exclude={"history"}, warnings=False)


def defaults_in_format_1(series: Series) -> Options:
    """That format does not store them. Those of a plug-in are unknown."""
    return _format_1().get(series.name, {})


def chosen_options(*sides: tuple[Options, Options]) -> list[Options]:
    """Of each side's (options, defaults), the options that some side has set to another value."""
    keys = {
        key: None
        for options, defaults in sides
        for key, value in options.items()
        if key not in defaults or value != defaults[key]
    }
    return [{key: options.get(key) for key in keys} for options, _ in sides]


@cache
def _format_1() -> dict[str, Options]:
    return json.loads(files(__package__).joinpath("defaults_v1.json").read_text("utf-8"))
