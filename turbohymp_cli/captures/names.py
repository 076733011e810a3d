"""Names with letters beyond ASCII, such as σ2, which MATLAB does not allow and others write."""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress

_MATLAB_LENGTH = 63


def spell_in_ascii(name: str) -> str:
    """σ² becomes sigma2, and é becomes e. Letters with no such spelling stay."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return "".join(map(_spell, letters))


def matlab_name(name: str, taken: Collection[str]) -> str:
    """The name as MATLAB allows it, and none of those that are `taken`."""
    plain = re.sub(r"\W", "_", spell_in_ascii(name), flags=re.ASCII)
    plain = (plain if plain[:1].isalpha() else f"x{plain}")[:_MATLAB_LENGTH]
    endings = ("", *(f"_{number}" for number in range(2, len(taken) + 2)))
    candidates = (plain[: _MATLAB_LENGTH - len(ending)] + ending for ending in endings)
    return next(each for each in candidates if each not in taken)


def as_written(name: str) -> str:
    """A name that SciPy has read as Latin-1, if it was written as UTF-8."""
    with suppress(UnicodeError):
        return name.encode("latin-1").decode()
    return name


def _spell(letter: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not greek:
        return letter
    word = greek[2].replace("LAMDA", "LAMBDA")
    return word.lower() if greek[1] == "SMALL" else word.title()
