"""The defaults of a series' options. An option that merely follows its default is no choice."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

from pydantic import ValidationError

from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.estimators.registry import find_estimator
from turbohymp_cli.scenario.schema import Series

Options = dict[str, Any]


def defaults_of(series: Series, folders: tuple[str, ...]) -> Options:
    owner = REFERENCES[series.name] if series.is_reference else find_estimator(series.name, folders)
    try:
        options = owner.options()
    except ValidationError:  # Some have no default.
        options = owner.options.model_construct()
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
