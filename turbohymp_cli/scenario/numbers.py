"""How to write a number that has a decimal comma, or marks between its thousands."""

import re

_DASHES = "−–—‐‑－"
_SIGN = f"[-+{_DASHES}]?"
_DECIMAL_COMMA = re.compile(rf"{_SIGN}[0-9]*,[0-9]+([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(
    rf"(?P<whole>{_SIGN}[1-9][0-9]{{0,2}}(?P<mark>[,.'’\s])(?:[0-9]{{2,3}}(?P=mark))*[0-9]{{3}})"
    r"(?:(?!(?P=mark))[.,](?P<fraction>[0-9]+))?"
)


def advice(text: str, whole: bool = False) -> str | None:
    """What to write instead, if the text is such a number. A `whole` one has no decimal comma."""
    grouped, decimal = _GROUPED.fullmatch(text), text.replace(",", ".")
    has_comma = _DECIMAL_COMMA.fullmatch(text)
    if not grouped:
        return f"'{text}' has a decimal comma; write {decimal}" if has_comma else None
    plain = grouped["whole"].replace(grouped["mark"], "")
    plain += f".{grouped['fraction']}" if grouped["fraction"] else ""
    other = f", or {decimal} if it is a decimal comma"
    is_ambiguous = has_comma and not whole and not text.endswith(",000")
    return f"'{text}' has a thousands separator; write {plain}{other if is_ambiguous else ''}"
