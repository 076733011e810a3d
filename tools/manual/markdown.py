"""The pieces of a page, in the Markdown that GitHub and MkDocs both read."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from tools.report.markdown import write_table


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A column that is empty in all rows is left out."""
    columns = [column for column in zip(heads, *rows, strict=True) if any(column[1:])]
    return write_table(list(zip(*columns, strict=True)))


def codes(names: Iterable[str]) -> str:
    """Names as code, with commas between them."""
    return ", ".join(f"`{name}`" for name in names)


def link(name: str) -> str:
    """To the heading on the same page that is this name as code."""
    return f"[`{name}`](#{name.replace(' ', '-')})"


def default(value: Any) -> str:
    """As a scenario file would have it."""
    return "none" if value in (None, (), {}) else f"`{_as_yaml(value)}`"


def _as_yaml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_yaml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return re.sub(r"e\+0?", "e", f"{value:g}") if isinstance(value, float) else str(value)
