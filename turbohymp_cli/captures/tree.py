"""What all file formats are read into: groups of named arrays."""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array

Reader = Callable[[], Any]
"""An array is read only when it is asked for."""
Tree = dict[str, "Reader | Tree"]
"""A struct or a group is a tree of its own. Item i of an array of them is `name(i)`, from 1."""

MAX_DEPTH = 6
COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("real", "imaginary"))


def groups_of(tree: Tree, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Tree]]:
    """The tree itself and every group in it, each with the names that lead there."""
    yield path, tree
    for name, item in tree.items():
        if isinstance(item, dict) and len(path) < MAX_DEPTH:
            yield from groups_of(item, (*path, name))


def number_items(name: str, items: list[Any]) -> Tree:
    """The items of an array of structs, or of a cell array."""
    if len(items) == 1:
        return {name: items[0]}
    return {f"{name}({index + 1})": item for index, item in enumerate(items)}


def complex_parts(names: Any) -> tuple[str, str] | None:
    """The names of a real and an imaginary part, if these are all the names."""
    own = {name.lower(): name for name in names or ()}
    return next(((own[a], own[b]) for a, b in COMPLEX_PARTS if own.keys() == {a, b}), None)


def joined_records(array: Array) -> Array:
    """Records of a real and an imaginary part, as complex numbers."""
    if parts := complex_parts(array.dtype.names):
        return array[parts[0]].astype(float) + 1j * array[parts[1]].astype(float)
    return array


def unreadable(name: str, got: str) -> NoReturn:
    """Raises the `InputError` for a field that holds no numbers."""
    raise InputError(f"{name}: expected a numeric array, got {got}")
