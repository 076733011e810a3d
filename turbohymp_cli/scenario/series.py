"""The `estimators` and `references` of a scenario."""

import sys
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.errors import InputError, suggestion
from turbohymp_cli.estimators.registry import find_estimator, plain_name
from turbohymp_cli.model.capture import STATISTICS, TELLABLE
from turbohymp_cli.model.settings import Settings
from turbohymp_cli.model.system import SYMBOLS
from turbohymp_cli.plugins.functions import label_of, name_of, split, stored_name
from turbohymp_cli.scenario.schema import Series, Trials
from turbohymp_cli.scenario.tree import Node, known_name, plain_key
from turbohymp_cli.scenario.validation import validate_fields


class _Common(Settings):
    trials: Trials | None = None
    priors: bool = True


def read_series(node: Node, reference: bool, folders: tuple[str, ...]) -> Series:
    """One entry: a name or a function, or a mapping with that, a label and options."""
    if not isinstance(node.value, dict):
        node = node.holding({"name": node})
    named = next((entry for key, entry in node.value.items() if plain_key(key) == "name"), None)
    if named is None:
        raise node.error("expected a name, or a mapping with a 'name' key")
    function = None if reference else _function(named)
    given = named.holding(name_of(function)) if function else named
    name, model = _find(given, reference, folders)
    label = label_of(function) if callable(named.value) and function else stored_name(name)
    own = ["name", "label", "trials"] + ([] if reference else ["told"])
    keys = [field.alias or key for key, field in model.model_fields.items()]
    if not reference and "priors" not in keys:  # A plug-in's option of this name stays its own.
        own.append("priors")
    if clash := set(own) & set(keys):
        raise named.error(f"an option may not be called '{clash.pop()}'")
    fields = node.fields(own + [key for key in keys if key != "history"])
    options = validate_fields(model, {k: v for k, v in fields.items() if k not in own}, node)
    shared = {key: fields[key] for key in _Common.model_fields if key in own and key in fields}
    common = validate_fields(_Common, shared, node)
    return Series(
        name=name,
        label=fields["label"].as_text() if "label" in fields else label,
        options=options.model_dump(mode="json", by_alias=True, exclude={"history"}),
        told=None if reference else _read_told(fields.get("told")),
        trials=common.trials,
        priors=common.priors,
    )


def _function(node: Node) -> Callable[..., Any] | None:
    """The function that is given as itself, or by its name in the running script."""
    if callable(node.value):
        return node.value
    module, name = split(node.as_text())
    function = getattr(sys.modules["__main__"], name, None) if module == "__main__" else None
    return function if callable(function) else None


def _find(node: Node, reference: bool, folders: tuple[str, ...]) -> tuple[str, type[BaseModel]]:
    text = node.as_text()
    name = plain_name(text)
    if reference:
        if name not in REFERENCES:
            raise node.error(f"unknown reference '{text}'; {suggestion(name, REFERENCES)}")
        return name, REFERENCES[name].options
    if name in REFERENCES:
        raise node.error(f"'{name}' is a reference; expected it under 'references'")
    try:
        estimator = find_estimator(text, folders)
    except InputError as error:
        raise node.error(str(error)) from None
    return estimator.name, estimator.options


def _read_told(node: Node | None) -> tuple[str, ...]:
    if node is None:
        return STATISTICS
    told = set()
    for item in node.as_list():
        text = item.as_text()
        if (name := known_name(text, list(TELLABLE), SYMBOLS)) not in TELLABLE:
            raise item.error(f"unknown field '{text}'; {suggestion(text, TELLABLE)}")
        told.add(name)
    return tuple(name for name in TELLABLE if name in told)
