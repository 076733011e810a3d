"""What our own choices are worth: the targets, the damping and the limit of iterations."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from turbohymp_cli.cli.verdict.checks import (
    Check,
    Runs,
    Sample,
    compare,
    compare_without_outliers,
    inform,
    sample,
    samples,
)
from turbohymp_cli.cli.verdict.claims import BENCHMARKS, SETTLED, TURBO, I, count_iterations

DOUBLED = "Twice the limit"
UNDAMPED = "Undamped"


class Caveat(NamedTuple):
    """A paragraph under the verdict's table, and the checks behind it."""

    title: str
    text: str
    checks: list[Check]


def _count_outliers(runs: Runs) -> Caveat:
    own, *others = (sample(runs, "vs_power", each, power_dbm=10) for each in (TURBO, *BENCHMARKS))
    counts = _join(str(each.outliers) for each in others)
    sound = [compare_without_outliers(own, other) for other in others]
    text = (
        f"At the defaults, Turbo-HyMP has {own.outliers} trials with a target over 5 m off, and "
        f"Benchmarks I to V have {counts}. Without those, it leads by "
        f"{_join(f'{check.result.value:z.1f}' for check in sound)} dB."
    )
    return Caveat("Outliers", text, sound)


def _vary_targets(runs: Runs) -> Caveat:
    def lead(case: str, metric: str = "rmse") -> Check:
        own, other = (sample(runs, "paper_scenes", each, case=case) for each in (TURBO, I))
        return inform(metric, own, other)

    def describe(case: str) -> str:
        usual, median, loud = lead(case), lead(case, "error_median"), lead(f"{case}, 30 dBm")
        return (
            f"it leads Benchmark I by {usual.result.value:.0f} dB, or "
            f"{median.result.value:.0f} dB by medians; at 30 dBm, it has "
            f"{loud.values[0]:.2g} m against {loud.values[1]:.2g} m"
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
    """It diverges where it has more outliers than when damped, and over twice the RMSE."""
    pairs = [(_as_in_the_figures(runs, own), own) for own in samples(runs, "paper_stops", UNDAMPED)]
    checks = [inform("rmse", *pair) for pair in pairs]
    diverging = [
        f"{undamped.place} ({check.values[1]:.0f} m)"
        for (damped, undamped), check in zip(pairs, checks, strict=True)
        if undamped.cell.outliers > damped.cell.outliers and check.values[1] > 2 * check.values[0]
    ]
    with_damping = count_iterations(sample(runs, "convergence", TURBO, case="defaults"), "nmse")
    without = count_iterations(sample(runs, "paper_stops", UNDAMPED, case="10 dBm"), "nmse")
    text = (
        f"Undamped, it diverges in these cases: {'; '.join(diverging) or 'none'}. The NMSE needs "
        f"{with_damping.result.value} iterations damped, and {without.result.value} undamped."
    )
    return Caveat("Damping", text, [*checks, with_damping, without])


def _double_the_limit(runs: Runs) -> Caveat:
    checks = [
        compare("error_median", own, _as_in_the_figures(runs, own), (-SETTLED, SETTLED))
        for own in samples(runs, "paper_stops", DOUBLED)
    ]
    moved = [f"{c.first.place} ({c.result.value:.1f} dB)" for c in checks if c.holds is False]
    where = f"these cases: {'; '.join(moved)}" if moved else f"none of {len(checks)} cases"
    text = (
        "It creeps where targets share beams. Doubling its iterations moves the median "
        f"error by over {SETTLED} dB in {where}."
    )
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
