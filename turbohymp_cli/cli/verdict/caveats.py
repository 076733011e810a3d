"""What our own choices are worth: the targets, the damping and the limit of iterations."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from turbohymp_cli.cli.verdict.checks import Check, Runs, Sample, compare, inform, sample, samples
from turbohymp_cli.cli.verdict.claims import BENCHMARKS, SETTLED, TURBO, I, count_iterations

DOUBLED = f"{TURBO}, twice the limit"
UNDAMPED = "Turbo-HyMP (undamped, sped up)"
_MANY = 0.05
"""Of the trials. With so many more outliers than when damped, the algorithm is said to diverge."""


class Caveat(NamedTuple):
    """A paragraph under the verdict's table, and the checks behind it."""

    title: str
    text: str
    checks: list[Check]


def _count_outliers(runs: Runs) -> Caveat:
    own, *others = (sample(runs, "vs_power", each, power_dbm=10) for each in (TURBO, *BENCHMARKS))
    counts = _join(str(each.outliers) for each in others)
    text = (
        f"A few trials with a target over 5 m off can make an RMSE. At the defaults, Turbo-HyMP "
        f"has {own.outliers} such trials, and Benchmarks I to V have {counts}."
    )
    return Caveat("Outliers", text, [inform("rmse", own, other) for other in others])


def _vary_targets(runs: Runs) -> Caveat:
    def lead(case: str, metric: str = "rmse") -> Check:
        own, other = (sample(runs, "paper_scenes", each, case=case) for each in (TURBO, I))
        return inform(metric, own, other)

    def describe(case: str) -> str:
        usual, median, loud = lead(case), lead(case, "error_median"), lead(f"{case}, 30 dBm")
        return (
            f"the lead over Benchmark I is {usual.result.value:.0f} dB, or "
            f"{median.result.value:.0f} dB by medians; at 30 dBm, Turbo-HyMP has "
            f"{loud.values[0]:.2g} m and Benchmark I {loud.values[1]:.2g} m"
        )

    text = (
        f"With `hymp`'s default targets, which share beams, {describe('default targets')}. "
        f"With random targets, {describe('random targets')}."
    )
    checks = [
        inform(metric, own, other)
        for rival in BENCHMARKS
        for own, other in zip(
            *(samples(runs, "paper_scenes", s) for s in (TURBO, rival)), strict=True
        )
        for metric in ("rmse", "error_median")
    ]
    return Caveat("Other targets", text, checks)


def _undo_damping(runs: Runs) -> Caveat:
    pairs = [(_as_in_the_figures(runs, own), own) for own in samples(runs, "paper_stops", UNDAMPED)]
    diverging = [
        f"{undamped.place} ({undamped.outliers} outliers)"
        for damped, undamped in pairs
        if (undamped.outliers or 0) - (damped.outliers or 0) > _MANY * len(damped.cell.used.trials)
    ]
    text = f"Undamped, the algorithm diverges in these cases: {'; '.join(diverging)}."
    if not diverging:
        text = "Undamped, the algorithm diverges in none of the cases tried."
    undamped = count_iterations(sample(runs, "paper_stops", UNDAMPED, case="10 dBm"), "nmse")
    damped = count_iterations(sample(runs, "convergence", TURBO, case="defaults"), "nmse")
    text += (
        f" Damping slows the start: the NMSE needs {damped.result.value} iterations "
        f"instead of {undamped.result.value}."
    )
    return Caveat("Damping", text, [*(inform("rmse", *pair) for pair in pairs), damped, undamped])


def _double_the_limit(runs: Runs) -> Caveat:
    checks = [
        compare("error_median", own, _as_in_the_figures(runs, own), (-SETTLED, SETTLED))
        for own in samples(runs, "paper_stops", DOUBLED)
    ]
    moved = [f"{c.first.place} ({c.result.value:.1f} dB)" for c in checks if c.holds is False]
    text = f"Twice the limit of iterations moves no median error by over {SETTLED} dB"
    text += f", except in these cases: {'; '.join(moved)}." if moved else "."
    return Caveat("Stopping", text, checks)


def _as_in_the_figures(runs: Runs, other: Sample) -> Sample:
    """The paper's algorithm with its usual options, in the same system."""
    presets = ("vs_power", "vs_targets", "deployments", "paper_scenes")
    every = (each for preset in presets for each in samples(runs, preset, TURBO))
    return next(each for each in every if each.system == other.system)


def _join(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}"


CAVEATS: tuple[Callable[[Runs], Caveat], ...] = (
    _count_outliers,
    _vary_targets,
    _undo_damping,
    _double_the_limit,
)
