"""python -m benchmarks.curves [PRESET...] [--estimator NAME] [--trials N]"""

import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.curves.losses import ERRORS, Loss, list_losses
from turbohymp_cli.campaign.driver import run
from turbohymp_cli.campaign.results.store import load_results
from turbohymp_cli.cli.console import plain_warnings, print_table, say
from turbohymp_cli.errors import HympError, InputError, suggestion

FOLDER = Path(__file__).parent


def compare_preset(name: str, estimator: str, trials: int | None) -> list[Loss]:
    """Runs the stored scenario again, with this estimator in the place of `block-hymp`."""
    stored = load_results(FOLDER / f"{name}.h5")
    document = stored.scenario.document()
    document["trials"] = min(document["trials"], trials or document["trials"])
    document["estimators"] = [
        _as_chosen(entry, stored.defaults[entry["label"]]) | {"name": estimator}
        for entry in document["estimators"]
    ]
    return list(list_losses(stored, run(document)))


def _as_chosen(entry: dict[str, object], defaults: dict[str, object]) -> dict[str, object]:
    """Without the options that merely had their defaults, which the estimator may have changed."""
    return {k: value for k, value in entry.items() if k not in defaults or value != defaults[k]}


def print_losses(name: str, losses: list[Loss]) -> None:
    """One line for the preset, and a row for each curve that has not held."""
    errors = [each.decibels for each in losses if each.metric in ERRORS]
    least, median, most = np.nanpercentile(errors, [0, 50, 100])
    say(f"{name}: errors change by {median:+z.2f} dB, from {least:+z.2f} to {most:+z.2f}")
    rows = [
        [each.point, each.series, each.metric, each.finding, f"{each.decibels:+.1f}"]
        for each in losses
        if each.finding
    ]
    if rows:
        print_table(["point", "series", "metric", "finding", "loss (dB)"], [rows], text_columns=4)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code, which is 1 if any curve has not held."""
    known = sorted(path.stem for path in FOLDER.glob("*.h5"))
    parser = ArgumentParser("python -m benchmarks.curves", description="Compares with the release.")
    parser.add_argument("presets", nargs="*", metavar="PRESET", help="default: all")
    parser.add_argument("--estimator", default="block-hymp", help="a name, or module:function")
    parser.add_argument("--trials", type=int, help="only the first so many at each point")
    asked = parser.parse_args(arguments)
    for name in sorted(set(asked.presets) - set(known)):
        parser.error(f"no curves of '{name}' are stored; {suggestion(name, known)}")
    findings = total = 0
    try:
        with plain_warnings():
            for name in asked.presets or known:
                losses = compare_preset(name, asked.estimator, asked.trials)
                print_losses(name, losses)
                findings, total = (
                    findings + sum(bool(n.finding) for n in losses),
                    total + len(losses),
                )
    except HympError as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"error: {error}\n")
    say(f"\n{total - findings:,} of {total:,} comparisons hold.")
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
