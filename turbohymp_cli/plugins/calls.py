"""Around each call of a user's function: its faults get its name and its line."""

import inspect
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from turbohymp_cli.plugins.functions import stored_name
from turbohymp_cli.plugins.provenance.modules import Location

Record = TypeVar("Record")

_HYMP = Path(__file__).parents[1]
_running: ContextVar[bool] = ContextVar("in_plugin", default=False)


@contextmanager
def calling(kind: str, name: str, function: Callable[..., Any]) -> Iterator[None]:
    """Around the call and the check of its result. An exception leaves with a note of the place."""
    token = _running.set(True)
    try:
        yield
    except (Exception, SystemExit) as error:
        error.add_note(f"in the {kind} {stored_name(name)}{_place(error, function)}")
        vars(error)["from_plugin"] = True
        raise
    finally:
        _running.reset(token)


def is_in_plugin() -> bool:
    """Whether a user's function is being run by hymp, which then judges its result itself."""
    return _running.get()


def is_from_plugin(error: BaseException) -> bool:
    """Whether this exception has passed through `calling`."""
    return "from_plugin" in vars(error)


def read_only(record: Record) -> Record:
    """A copy of a dataclass whose arrays cannot be changed, for other series need them too."""
    twin = copy(record)
    for name, value in vars(record).items():
        if isinstance(value, np.ndarray):
            vars(twin)[name] = view = value.view()
            view.flags.writeable = False
    return twin


def _place(error: BaseException, function: Any) -> str:
    """The last of the user's lines that ran. For a bad result, where the function is defined."""
    while isinstance(function, partial):
        function = function.func
    function = inspect.unwrap(function if inspect.isroutine(function) else type(function).__call__)
    code = getattr(function, "__code__", None)
    places = [(code.co_filename, code.co_firstlineno)] if code else []
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        if (code and file == code.co_filename) or _is_users(file):
            places.append((file, line))
    return f", at {Path(places[-1][0]).name}, line {places[-1][1]}" if places else ""


def _is_users(file: str) -> bool:
    path = Path(file)
    return path.is_file() and not (path.is_relative_to(_HYMP) or Location(path).is_library)
