"""The claims of the paper's numerical results, each with the checks that judge it."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise, product
from math import inf, log10
from typing import NamedTuple

import numpy as np

from turbohymp_cli.cli.verdict.checks import (
    AHEAD,
    MEASURES,
    Check,
    Range,
    Runs,
    Sample,
    compare,
    exactly,
    inform,
    sample,
    samples,
)
from turbohymp_cli.cli.verdict.complexity import count_operations

TURBO = "Turbo-HyMP (damped, sped up)"
"""The label of the paper's algorithm in its presets."""
PREDICTION = "State evolution (damped, sped up)"
I, II, III, IV, V = "amp-music", "music-amp", "music-gamp", "valse-gamp", "sbl"
BENCHMARKS = (I, II, III, IV, V)

# How we read the paper's words, in dB.
SETTLED = 0.5
ACCURATE: Range = (-1, 1)
CLOSE: Range = (-3, 3)
MUCH: Range = (3, inf)
ABOUT_6: Range = (5, inf)
ABOUT_1_5: Range = (1, inf)


class Claim(NamedTuple):
    """One row of the verdict."""

    words: str
    checks: Callable[[Runs], Iterable[Check]]
    """The first is the one whose figure is shown."""
    figure: str
    """That figure, with the check's `result` and its `first` and `second` value to fill in."""


def _leads(
    runs: Runs, preset: str, metric: str, own: str, rivals: Iterable[str], wanted: Range = AHEAD
) -> Iterator[Check]:
    """One series against each rival, at every point."""
    for rival in rivals:
        pairs = zip(samples(runs, preset, own), samples(runs, preset, rival), strict=True)
        yield from (compare(metric, first, second, wanted) for first, second in pairs)


def _at_the_defaults(runs: Runs, label: str) -> Sample:
    return sample(runs, "vs_power", label, power_dbm=10)


def count_iterations(own: Sample, metric: str, wanted: Range | None = None) -> Check:
    """The iteration from which on the mean error stays within SETTLED of its last value."""
    trials = own.cell.used
    errors = np.nanmean(trials.columns[f"iterations/{metric}"], axis=0)
    unsettled = np.flatnonzero(abs(10 * np.log10(errors / errors[-1])) > SETTLED)
    count = exactly(int(unsettled[-1]) + 2 if len(unsettled) else 1, len(trials.trials))
    case = f"{MEASURES[metric]} ({own.place})"
    return Check(case, metric, count, own, wanted=wanted, unit="iterations")


def _convergence(runs: Runs) -> Iterator[Check]:
    """The claimed counts are approximate, so a quarter more passes."""
    for metric, claimed in (("rmse", 20), ("nmse", 5)):
        for own in samples(runs, "convergence", TURBO):
            yield count_iterations(own, metric, (0, 1.25 * claimed))


def _prediction(runs: Runs) -> Iterator[Check]:
    return _leads(runs, "convergence", "mse_b", PREDICTION, [TURBO], ACCURATE)


def _trends(runs: Runs) -> Iterator[Check]:
    """Over the whole of each sweep, and over the power at every step."""
    for preset in ("vs_power", "vs_antennas", "vs_pilot_length", "vs_path_probability"):
        own = samples(runs, preset, TURBO)
        yield from (compare(metric, own[-1], own[0]) for metric in ("rmse", "nmse"))
    for lower, higher in pairwise(samples(runs, "vs_power", TURBO)):
        yield from (compare(metric, higher, lower) for metric in ("rmse", "nmse"))


def _near_the_bound(runs: Runs) -> Iterator[Check]:
    yield inform("rmse", _at_the_defaults(runs, "bcrb"), _at_the_defaults(runs, TURBO))
    yield from _leads(runs, "vs_power", "rmse", TURBO, BENCHMARKS, MUCH)


def _localization_lead(*rivals: str) -> Callable[[Runs], Iterator[Check]]:
    def checks(runs: Runs) -> Iterator[Check]:
        own = _at_the_defaults(runs, TURBO)
        for metric, rival in product(("rmse", "error_median"), rivals):
            yield inform(metric, own, _at_the_defaults(runs, rival))
        for preset in ("vs_antennas", "vs_pilot_length"):
            yield from _leads(runs, preset, "rmse", TURBO, rivals, ABOUT_6)

    return checks


def _channel_lead(runs: Runs) -> Iterator[Check]:
    yield inform("nmse", _at_the_defaults(runs, TURBO), _at_the_defaults(runs, III))
    yield from _leads(runs, "vs_pilot_length", "nmse", TURBO, BENCHMARKS, ABOUT_1_5)


def _ranking(runs: Runs) -> Iterator[Check]:
    """What the text beside Figs. 4 and 5 says of the benchmarks among themselves."""
    yield inform("nmse", _at_the_defaults(runs, III), _at_the_defaults(runs, II))
    yield from _leads(runs, "vs_power", "rmse", I, [II], CLOSE)
    yield from _leads(runs, "vs_antennas", "rmse", I, [II])
    for preset in ("vs_power", "vs_antennas"):
        first, second = samples(runs, preset, I), samples(runs, preset, II)
        yield compare("nmse", first[0], second[0])
        yield compare("nmse", second[-1], first[-1])
    yield from _leads(runs, "vs_antennas", "nmse", III, [II])
    for metric in ("rmse", "nmse"):
        yield from _leads(runs, "vs_antennas", metric, IV, [III])


def _more_targets(runs: Runs) -> Iterator[Check]:
    one, three, six = (sample(runs, "vs_targets", TURBO, targets=count) for count in (1, 3, 6))
    yield compare("rmse", one, six)
    for metric in ("p_error", "nmse"):
        yield compare(metric, three, one)
        yield compare(metric, three, six)


def _deployments(runs: Runs) -> Iterator[Check]:
    for power, metric in product((10, 0, 20, 30), ("rmse", "nmse")):
        first, second = (
            sample(runs, "deployments", TURBO, case=case, power_dbm=power)
            for case in ("first", "second")
        )
        yield compare(metric, first, second)


def _complexity(runs: Runs) -> Iterator[Check]:
    """Table I, with as many outer iterations as the RMSE of Fig. 3 needs.

    The paper gives no other count, so each is tried at 10 and at 100.
    """
    defaults = sample(runs, "convergence", TURBO, case="defaults")
    outer = count_iterations(defaults, "rmse").result.value
    for targets, inner, rival in product((3, 6), (10, 100), (IV, I, II, III, V)):
        own, other = (sample(runs, "vs_targets", each, targets=targets) for each in (TURBO, rival))
        counts = count_operations(own.system, outer, inner)
        values = counts["turbo-hymp"], counts[rival]
        saving = exactly(10 * log10(values[1] / values[0]), 0)
        case = f"{other.name} ({own.place}, {inner} inner iterations)"
        wanted = CLOSE if rival == IV else AHEAD
        yield Check(case, "operations", saving, own, other, values, wanted)


def _cell_free(runs: Runs) -> Iterator[Check]:
    """With random targets first, since those of the figures were chosen for the four BSs."""
    spread = (
        sample(runs, "paper_scenes", TURBO, case="random targets"),
        _at_the_defaults(runs, TURBO),
    )
    for own, case in zip(spread, ("random targets, collocated", "collocated"), strict=True):
        collocated = sample(runs, "paper_scenes", TURBO, case=case)
        yield from (compare(metric, own, collocated) for metric in ("p_error", "rmse"))


CLAIMS = (
    Claim(
        "The RMSE converges in about 20 iterations, the NMSE in 5 (Fig. 3)",
        _convergence,
        "The RMSE needs {result:.0f}",
    ),
    Claim(
        "The state evolution predicts the MSE of B (Fig. 3)",
        _prediction,
        "They differ by {result:z.1f} dB",
    ),
    Claim(
        "More power, antennas, pilot samples and paths help (Figs. 4 to 7)",
        _trends,
        "RMSE {second:.2g} m at 0 dBm, {first:.2g} m at 40",
    ),
    Claim(
        "The RMSE is much closer to the BCRB than every benchmark's (Fig. 4)",
        _near_the_bound,
        "{result:z.1f} dB above the BCRB",
    ),
    Claim(
        "It localizes 6 dB better than Benchmarks I to III and V (Figs. 5, 6)",
        _localization_lead(I, II, III, V),
        "{result:z.1f} dB over I, with its outliers",
    ),
    Claim("It localizes 6 dB better than Benchmark IV", _localization_lead(IV), "{result:z.1f} dB"),
    Claim("Its NMSE is 1.5 dB better (Fig. 6)", _channel_lead, "{result:z.1f} dB over III"),
    Claim(
        "The benchmarks rank as described (Figs. 4, 5)",
        _ranking,
        "III's NMSE is {result:z.1f} dB below II's",
    ),
    Claim(
        "More targets worsen localization; detection and channels improve, then worsen (Fig. 8)",
        _more_targets,
        "RMSE {first:.2g} m with one, {second:.2g} m with six",
    ),
    Claim(
        "The first deployment is better (Fig. 9)",
        _deployments,
        "RMSE {first:.2g} m against {second:.2g} m",
    ),
    Claim(
        "It costs about as much as IV, and less than the others (Table I)",
        _complexity,
        "{ratio:.1f} times IV's operations",
    ),
    Claim(
        "Cell-free antennas beat collocated ones (Remark 1)",
        _cell_free,
        "With random targets, detection errors of {first:.2g} against {second:.2g}",
    ),
)
