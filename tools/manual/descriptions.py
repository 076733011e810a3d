"""The descriptions that stand in the source as docstrings.

The manual takes a docstring's first paragraph. That of a key or an option may end with its unit,
as in "Unit: m." Docstrings cost nothing at run time, and are no part of a fingerprint.
"""

import ast
import inspect
import re
from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from pydantic import BaseModel

from turbohymp_cli.errors import HympError


class Key(NamedTuple):
    """A key of a scenario, or an option of a series."""

    name: str
    default: Any
    unit: str
    meaning: str


def read_keys(model: type[BaseModel], **defaults: Any) -> dict[str, Key]:
    """The model's fields. `defaults` replace those that the model itself does not know."""
    keys = {}
    for name, field in model.model_fields.items():
        owner = next(base for base in model.__mro__ if name in inspect.get_annotations(base))
        meaning, _, unit = describe(owner, name).partition(" Unit: ")
        own = None if field.is_required() else field.get_default(call_default_factory=True)
        keys[name] = Key(name, defaults.get(name, own), unit.removesuffix("."), meaning)
    return keys


def describe(owner: Any, name: str) -> str:
    """The description of an attribute or a function of this class or module."""
    return require_text(_docstrings(owner).get(name), f"{owner.__name__}.{name}")


def describe_items(module: Any, name: str, items: Iterable[str]) -> dict[str, str]:
    """Those of a collection's items, from its docstring, which is a list of "- `item`: text"."""
    listed = dict(re.findall(r"- `(.+?)`: (.+?)(?= - `|$)", describe(module, name)))
    place = f"{module.__name__}.{name}"
    return {item: require_text(listed.get(item), f"'{item}' in {place}") for item in items}


def require_text(docstring: str | None, subject: str) -> str:
    """The first paragraph, in one line."""
    if not (text := " ".join(inspect.cleandoc(docstring or "").partition("\n\n")[0].split())):
        raise HympError(f"{subject} has no description, which the manual needs")
    return text


@cache
def _docstrings(owner: Any) -> dict[str, str | None]:
    """Python keeps no docstring of an attribute, so they are read from the source."""
    tree: Any = ast.parse(inspect.getsource(owner))
    body = tree.body[0].body if inspect.isclass(owner) else tree.body
    found = {n.name: ast.get_docstring(n) for n in body if isinstance(n, ast.FunctionDef)}
    for statement, following in pairwise(body):
        match statement, following:
            case (
                ast.AnnAssign(target) | ast.Assign([target]),
                ast.Expr(ast.Constant(str(text))),
            ):
                found[ast.unparse(target)] = text
    return found
