"""verdict.md, and claims.csv with the checks behind it."""

import re
from math import nan
from typing import NamedTuple

from turbohymp_cli.campaign.results.export import to_csv
from turbohymp_cli.campaign.results.results import Row
from turbohymp_cli.cli.verdict.caveats import CAVEATS
from turbohymp_cli.cli.verdict.checks import Check, Runs, Sample
from turbohymp_cli.cli.verdict.claims import CLAIMS, Claim

_PAGE = """\
# The verdict on the paper

"It" is the paper's Turbo-HyMP from its own start: damped, sped up, and run to convergence. The
paper gives no targets, so we chose well-separated ones. Unless stated, figures are at its defaults.

| | The paper's claim | Holds? | Figure |
|---|---|---|---|
{rows}

{caveats}

`claims.csv` has each row's checks, with their intervals. "Yes": most pass and none fails. "No":
some fail and none passes. "Partly": a mix.
{source}
"""
_ANSWERS = {True: "yes", False: "no", None: "open"}


class Verdict(NamedTuple):
    """The two files."""

    markdown: str
    csv: bytes


def judge(checks: list[Check]) -> str:
    """Whether a claim holds, by the rule that the page states."""
    judged = [check for check in checks if check.wanted]
    passed = [check for check in judged if check.holds]
    failed = [check for check in judged if check.holds is False]
    if not failed:
        return "**Yes**" if 2 * len(passed) > len(judged) else "**Too close to tell**"
    if not passed:
        return "**No**"
    return f"**Partly.** Worst: {max(failed, key=lambda check: check.shortfall).case}"


def write_verdict(runs: Runs) -> Verdict:
    """From finished runs of the paper's presets."""
    lines: list[str] = []
    rows: list[Row] = []
    for number, claim in enumerate(CLAIMS, start=1):
        checks = list(claim.checks(runs))
        lines.append(
            f"| {number} | {claim.words} | {judge(checks)} | {_figure(claim, checks[0])} |"
        )
        rows += [_row(str(number), check) for check in checks]
    paragraphs = []
    for caveat in (write(runs) for write in CAVEATS):
        paragraphs.append(f"**{caveat.title}.** {caveat.text}")
        rows += [_row(caveat.title, check) for check in caveat.checks]
    page = _PAGE.format(
        rows="\n".join(lines), caveats="\n\n".join(paragraphs), source=_describe_source(runs)
    )
    return Verdict(re.sub(r"(?<= )-(?=\d)", "−", page), to_csv(rows))


def _figure(claim: Claim, check: Check) -> str:
    first, second = check.values
    ratio = first / second if second else nan
    return claim.figure.format(result=check.result.value, first=first, second=second, ratio=ratio)


def _describe_source(runs: Runs) -> str:
    blocks = [cell.used for results in runs.values() for cell in results.cells.values()]
    trials = min(len(block.trials) for block in blocks)
    failed = sum(len(block.failures) for block in blocks)
    seed = runs["vs_power"].scenario.seed
    return f"Each point has {trials:,} trials of seed {seed}; {failed or 'none'} failed."


def _row(claim: str, check: Check) -> Row:
    """A result in dB says how far the first lies below the second."""
    value, low, high, trials = check.result
    least, most = check.wanted or ("", "")
    row: Row = {"claim": claim, "case": check.case, "measure": check.measure}
    row |= {"result": round(value, 3), "ci_low": round(low, 3), "ci_high": round(high, 3)}
    row |= {"unit": check.unit, "claimed_from": least, "claimed_to": most}
    row |= {"holds": _ANSWERS[check.holds] if check.wanted else "", "trials": trials}
    row |= _describe("first", check.first, check.values[0])
    return row | _describe("second", check.second, check.values[1])


def _describe(side: str, trials: Sample | None, value: float) -> Row:
    names = side, f"{side}_at", f"{side}_value", f"{side}_outliers"
    if trials is None:
        return dict.fromkeys(names, "")
    outliers = "" if trials.outliers is None else trials.outliers
    cells = trials.name, f"{trials.preset}: {trials.place}", float(f"{value:.4g}"), outliers
    return dict(zip(names, cells, strict=True))
