"""Turns a user's function into an estimator with validated options."""

import inspect
import sys
from collections.abc import Callable
from functools import reduce
from importlib import import_module, invalidate_caches
from importlib.metadata import entry_points
from types import SimpleNamespace
from typing import Any, get_type_hints

from pydantic import BaseModel, create_model

from turbohymp_cli.errors import InputError, describe
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.fields import Settings

ENTRY_POINT_GROUP = "hymp.estimators"


def installed() -> dict[str, str]:
    """The `module:function` of each name that an installed package registers."""
    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}


def import_function(target: str, folders: tuple[str, ...]) -> Callable[..., Any]:
    module, _, attribute = (part.strip() for part in target.partition(":"))
    if added := [folder for folder in folders if folder not in sys.path]:
        sys.path.extend(added)  # At the end, so that a user's files never shadow a library.
        invalidate_caches()
    try:
        function: Any = reduce(getattr, attribute.split("."), import_module(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the estimator '{target}': {describe(error)}") from None
    if not callable(function):
        raise InputError(f"the estimator '{target}' is not a function")
    return function


def read_signature(
    function: Callable[..., Any], target: str
) -> tuple[type[BaseModel], Callable[[Capture, Any], Estimate]]:
    """The options of f(capture, options: Model) or f(capture, a=1, …), and a call with them."""
    try:
        first, *rest = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError(f"'{target}' must take a capture as its first argument") from None
    scope = getattr(inspect.unwrap(function), "__globals__", {})
    rest = [p for p in rest if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    kinds = [_annotation(parameter, scope) for parameter in rest]
    if len(rest) == 1 and isinstance(kinds[0], type) and issubclass(kinds[0], BaseModel):
        return kinds[0], lambda capture, options: function(capture, **{rest[0].name: options})
    if [(p.name, p.default) for p in rest] == [("options", first.empty)]:
        return Settings, function
    fields: dict[str, Any] = {
        parameter.name: (kind, ... if parameter.default is first.empty else parameter.default)
        for parameter, kind in zip(rest, kinds, strict=True)
    }
    try:
        model = create_model("Options", __base__=Settings, **fields)
        model.model_rebuild(force=True)
    except Exception as error:
        raise InputError(f"cannot validate the options of '{target}': {describe(error)}") from None
    return model, lambda capture, options: function(capture, **dict(options))


def _annotation(parameter: inspect.Parameter, scope: dict[str, Any]) -> Any:
    """The declared type, or else the one that the default suggests."""
    if parameter.annotation is parameter.empty:
        return {bool: bool, int: int | float, float: float, str: str}.get(
            type(parameter.default), Any
        )
    holder = SimpleNamespace(__annotations__={"value": parameter.annotation})
    try:
        kind = get_type_hints(holder, scope, include_extras=True)["value"]
    except NameError:  # Imported only for type checkers.
        return Any
    return kind | None if parameter.default is None else kind
