"""From a key in the wrong place, or a range in another language's notation, to what to write."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from turbohymp_cli.model.system import SYMBOLS, System
from turbohymp_cli.scenario.tree import Node, known_name, plain_key

RANGE_FORM = "a list such as [0, 10, 20], or a range such as {start: 0, stop: 30, step: 5}"
_NUMBER = re.compile(r"(?<![\d.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|(?<=\.\.)-?\d+(?:\.\d+)?")


def refuse_misplaced_key(root: Node, top_keys: Iterable[str]) -> None:
    """Refuses a system key at the top of a scenario, and the reverse, even if it is misspelt."""
    top, system = list(top_keys), list(System.model_fields)
    for key, node in root.as_mapping().items():
        if (meant := _meant(key, top, system)) in system:
            spelling = "" if known_name(key, system, SYMBOLS) else f"did you mean '{meant}'? "
            if node.place.startswith("--set"):
                raise node.error(f"unknown key '{key}'; {spelling}".strip())
            expected = "xpected this key under 'system' or 'sweep', indented"
            raise node.error(f"unknown key; {spelling}E{expected}" if spelling else f"e{expected}")
        if plain_key(key) in ("system", "sweep") and isinstance(node.value, dict):
            for inner, entry in node.value.items():
                if (meant := known_name(inner, top)) and not known_name(inner, system):
                    raise entry.error(f"expected '{meant}' at the top, not under '{key}'")


def advise_on_several(node: Node) -> str | None:
    """What to write, where one number is expected and this is a list or a range in any notation."""
    write = "write" if plain_key(node.path).startswith("sweep") else "write under 'sweep'"
    general = f"expected one number here; for several, {write} {RANGE_FORM}"
    if not isinstance(node.value, str):
        return general if isinstance(node.value, list | dict) else None
    text = node.value.lower()
    numbers = _NUMBER.findall(text)
    marks = re.sub(r"^(np|numpy)\.|\s", "", _NUMBER.sub("#", text))
    if marks in ("#:#", "#..#", "#...#", "#-#", "#–#", "#to#"):
        return f"for a range, {write} {_range(*numbers)}, with the step that you want"
    if marks == "#:#:#":
        start, second, third = numbers
        is_matlab = abs(float(third) - float(start)) >= abs(float(second))
        stop, step = (third, second) if is_matlab else (second, third)
        return f"for a range, {write} {_range(start, stop, step)}"
    if marks in ("range(#,#,#)", "arange(#,#,#)"):
        return f"for a range, {write} {_range(*numbers)}, which includes its stop"
    is_several = len(numbers) > 2 or marks.startswith(("range(", "arange(", "linspace("))
    return general if is_several or marks in ("##", "#,#", "#;#") else None


def _range(start: str, stop: str, step: str = "1") -> str:
    return f"{{start: {start}, stop: {stop}, step: {step}}}"


def _meant(key: str, top: list[str], system: list[str]) -> str | None:
    exact = known_name(key, system, SYMBOLS) or known_name(key, top)
    return exact or next(iter(get_close_matches(plain_key(key), top + system, 1, 0.7)), None)
