"""The page of the commands.

It reads the commands' signatures, since the objects that Typer builds of them differ by version.
"""

import inspect
from collections.abc import Iterator
from enum import Enum
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

from typer.models import OptionInfo

from tools.manual.descriptions import require_text
from tools.manual.markdown import codes, default, link, table
from turbohymp_cli.cli.main import app

_INTRODUCTION = """\
`hymp COMMAND --help` prints the same in a terminal, and `hymp --version` prints the version.
A *scenario* is a YAML file with [these keys](scenario-keys.md), and a *capture* is one frame of
samples as the base stations (BSs) received it.

The exit code is 0 on success, 2 on bad input, 130 after Ctrl-C or SIGTERM, and 1 on any other
error. A run in which some trials have failed still counts as a success. An interrupted command
first saves the trials or captures that it has finished.

An output replaces an earlier output of its own kind; any figure by Matplotlib counts as one. Other
files, and all scenarios and results, need `--overwrite`. No command replaces its input, or removes
a file."""
_PLACEHOLDERS = {int: "N", float: "NUMBER"}


class Parameter(NamedTuple):
    """An argument or an option of a command."""

    flags: list[str]
    """An argument has none."""
    value: str
    """What stands for its value. Empty for a switch."""
    default: Any
    meaning: str

    @property
    def is_required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def usage(self) -> str:
        text = " ".join([*self.flags[:1], self.value])
        return text if self.is_required or text.startswith("[") else f"[{text}]"

    @property
    def cells(self) -> list[str]:
        forms = [
            f"{flag} {value}" for flag in self.flags or [""] for value in self.value.split("|")
        ]
        shown = "" if self.default is None or self.default is False else default(self.default)
        names = codes(form.strip() for form in forms)
        return [names, "required" if self.is_required else shown, self.meaning]


def blocks() -> Iterator[str]:
    """The page's headings, paragraphs and tables."""
    commands = {}
    for command in app.registered_commands:
        function: Any = command.callback
        commands[f"hymp {command.name or function.__name__}"] = function
    purposes = {name: require_text(each.__doc__, name) for name, each in commands.items()}
    yield from ("# Commands", _INTRODUCTION)
    yield table(["Command", "Purpose"], [(link(name), text) for name, text in purposes.items()])
    for name, function in commands.items():
        parameters = [_read(each, name) for each in inspect.signature(function).parameters.values()]
        parameters.sort(key=lambda each: bool(each.flags))
        usage = [each.usage for each in parameters if each.is_required or not each.flags]
        yield from (f"## `{name}`", inspect.cleandoc(function.__doc__))
        yield f"Usage: `{' '.join([name, *usage, '[OPTIONS]'])}`"
        yield table(["Argument or option", "Default", "Meaning"], [p.cells for p in parameters])


def _read(parameter: inspect.Parameter, command: str) -> Parameter:
    kind, info = get_args(parameter.annotation)
    if isinstance(kind, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
    meaning = require_text(info.help, f"'{parameter.name}' of {command}")
    value = info.metavar or _PLACEHOLDERS.get(kind, parameter.name.upper())
    if not isinstance(info, OptionInfo):
        return Parameter([], value, parameter.default, meaning)
    # In an annotation, an option's first flag takes the place of its default.
    declared = [t for t in (info.default, *(info.param_decls or ())) if isinstance(t, str)]
    flags = "/".join(declared).split("/") if declared else [f"--{parameter.name.replace('_', '-')}"]
    if get_origin(kind) is list:
        meaning += " It may be repeated."
    elif issubclass(kind, Enum):
        meaning += f" One of {codes(choice.value for choice in kind)}."
    preset = flags[0] if parameter.default is True else parameter.default
    return Parameter(flags, "" if kind is bool else value, preset, meaning)
