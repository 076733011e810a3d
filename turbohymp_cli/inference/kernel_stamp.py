"""The digest of all that a compiled kernel freezes: its code, its constants and its callees.

It is taken from the objects in memory, which are what Numba compiles. So the times of files play no
part, and neither do comments, other functions in the file, or an edit made since the import.
"""

import hashlib
import sys
import uuid
from collections.abc import Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

_VERSIONED = {"numpy", "numba", *sys.stdlib_module_names}
"""The cache goes by the versions of these, so their contents need no look."""
_first_stamps: dict[FunctionType, str] = {}


def stamp_kernel(kernel: Any, callers: tuple[Any, ...] = ()) -> str:
    """Equal in two processes only if both would compile the same code."""
    function = kernel.py_func
    if kernel in callers:
        return function.__qualname__
    names = sorted(set(_names(function.__code__)))
    parts = [
        function.__module__,
        function.__qualname__,
        kernel.targetoptions,
        _code(function.__code__, function.__doc__),
        function.__defaults__,
        function.__kwdefaults__,
        [cell.cell_contents for cell in function.__closure__ or ()],
        {name: function.__globals__[name] for name in names if name in function.__globals__},
    ]
    stamp = hashlib.sha256(_describe(parts, names, (*callers, kernel)).encode()).hexdigest()
    if _first_stamps.setdefault(function, stamp) != stamp:
        # A constant has changed under a running process, which may now hold code for both values.
        _first_stamps[function] = uuid.uuid4().hex
    return _first_stamps[function]


def _names(code: CodeType) -> Iterator[str]:
    """Of the globals and attributes that the code uses."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _code(code: CodeType, docstring: str | None = None) -> list[Any]:
    """Without line numbers and the docstring."""
    constants = code.co_consts[docstring is not None :]
    return [code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames, constants]


def _describe(value: Any, names: list[str], within: tuple[Any, ...]) -> str:
    """A value as text. Of a module, only the attributes in `names` count."""
    if is_jitted(value):
        return stamp_kernel(value, within)
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _VERSIONED or value in within:
            return value.__name__
        used = {name: vars(value)[name] for name in names if name in vars(value)}
        return _describe(used, names, (*within, value))
    if isinstance(value, CodeType):
        return _describe(_code(value), names, within)
    if isinstance(value, dict):
        return _describe(sorted(value.items()), names, within)
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, list | tuple):
        items = ",".join(_describe(item, names, within) for item in value)
        return f"{type(value).__name__}{getattr(value, '_fields', '')}({items})"
    if isinstance(value, np.ndarray | np.generic):
        return f"{value.dtype}{value.shape}{value.strides}{value.tobytes().hex()}"
    if isinstance(value, EnumMeta):
        return repr(list(value))
    if isinstance(value, type):  # Such as a named tuple.
        return f"{value}{getattr(value, '_fields', '')}{getattr(value, '_field_defaults', '')}"
    return repr(value)  # One that holds an address never matches, which only costs time.
