"""Tables and numbers as the manual writes them."""

from collections.abc import Iterable, Mapping, Sequence
from math import floor, isnan, log10

from turbohymp_cli.simulation.metrics.intervals import Interval


def write_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the head."""
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])


def write_number(value: float, digits: int = 2) -> str:
    """With so many significant digits, and without an exponent."""
    rounded = float(f"{value:.{digits}g}")
    decimals = max(digits - 1 - floor(log10(abs(rounded))), 0) if rounded else 0
    return with_minus(f"{value:,.{decimals}f}")


def write_gain(gain: Interval) -> str:
    """In dB, with its sign and the half width of its interval."""
    half = gain.high - gain.value
    if isnan(half):
        return "too few trials"
    return with_minus(f"{gain.value:+z.{gain_decimals(half)}f} ± {half:.{gain_decimals(half)}f}")


def gain_decimals(half: float) -> int:
    """Enough to show one digit of the interval's half width, up to two."""
    return 2 if half < 0.095 else 1


def with_minus(text: str) -> str:
    """A number with a true minus sign."""
    return text.replace("-", "−")


def write_source(
    scenario: str, seed: int, trials: Mapping[str, int], failed: Iterable[tuple[str, int]]
) -> str:
    """Where figures come from. `trials` a point and `failed` trials in all are by series."""
    most = max(trials.values())
    fewer = [
        f"{count:,} for {', '.join(name for name in trials if trials[name] == count)}"
        for count in sorted(set(trials.values()) - {most}, reverse=True)
    ]
    failures = [f"{count:,} of {name}" for name, count in failed if count]
    return (
        f"`{scenario}`, seed {seed}, {most:,} trials"
        + "".join(f"; {part}" for part in fewer)
        + f". **Failed trials**, which are left out: {'; '.join(failures)}" * bool(failures)
    )
