"""A generated block stands between the lines `<!-- generated: NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Callable

from turbohymp_cli.errors import InputError

_MARKER = re.compile(r"(?m)^<!-- generated: (\S+) -->$|^<!-- end -->$")


def fill_blocks(text: str, write: Callable[[str], str | None]) -> str:
    """The text with `write(name)` in each block. Where that is None, the block stays as it is."""
    for name, start, end in reversed(find_blocks(text)):
        if (content := write(name)) is not None:
            text = f"{text[:start]}\n\n{content}\n\n{text[end:]}"
    return text


def find_blocks(text: str) -> list[tuple[str, int, int]]:
    """Each block's name, and where its content starts and ends."""
    markers, blocks = list(_MARKER.finditer(text)), []
    for marker, following in zip(markers, [*markers[1:], None], strict=False):
        if name := marker[1]:
            if following is None or following[1]:
                line = text.count("\n", 0, marker.start()) + 1
                raise InputError(f"line {line}: the block '{name}' has no <!-- end -->")
            blocks.append((name, marker.end(), following.start()))
    return blocks
