"""A table of ratios. A machine's speed drifts, so each is taken within a round, never across."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from turbohymp_cli.cli.console import print_table


def print_ratios(names: Sequence[str], times: Mapping[str, Any], ratio: str = "ratio") -> None:
    """`times` has, by row, the seconds of two things in each round. Ratio: first to second."""
    rows = []
    for label, rounds in times.items():
        first, second = np.transpose(rounds)
        means = (f"{1e3 * np.mean(each):.2f}" for each in (first, second))
        ends = (f"{value:.2f}" for value in np.percentile(first / second, [50, 0, 100]))
        rows.append([label, *means, *ends])
    print_table(["", *(f"{name}: ms" for name in names), ratio, "least", "most"], [rows], 1)
