"""The tables of docs/claims.md."""

from math import inf, isnan, log10

from turbohymp_cli.claims.evidence import SceneResults, decibels, sample_of
from turbohymp_cli.claims.paper import CLAIMS, Claim
from turbohymp_cli.metrics.intervals import Interval
from turbohymp_cli.results.cell import Block
from turbohymp_cli.results.results import Results


def verdict(claim: Claim, figures: list[tuple[str, Interval]]) -> str:
    """Yes if every interval lies in the claim's range, and No if one lies outside. Else Open.

    The figure shown is the one that speaks most against the claim.
    """
    outside = [f for f in figures if f[1].high < claim.low or f[1].low > claim.high]
    doubtful = [f for f in figures if not claim.low <= f[1].low <= f[1].high <= claim.high]
    word, gain = min(
        outside or doubtful or figures,
        key=lambda f: min(f[1].value - claim.low, claim.high - f[1].value),
    )
    answer = "Open" if doubtful else "Yes"
    if outside:
        answer = "No" if len(figures) == 1 else f"No, in {len(outside)} of {len(figures)}"
    return f"**{answer}**: {_figure(gain)}" + f" ({word})" * bool(word)


def claims_table(scenes: dict[str, SceneResults]) -> str:
    """Each claim with its verdict in each scene."""
    rows = [["Claim", "Gain in dB, and its range", *scenes]]
    for claim in CLAIMS:
        wanted = f"above {claim.low:g}" if claim.high == inf else f"within ±{claim.high:g}"
        verdicts = [verdict(claim, list(claim.figures(scene))) for scene in scenes.values()]
        rows.append([claim.words, f"{claim.measure}; {wanted}", *verdicts])
    return _markdown(rows)


def departures_table(results: Results) -> str:
    """Each series against the first one of its name, on the trials that both have."""
    rows = [["Series", "Case", "Trials", "RMSE", "NMSE", "Ellipses cover", "Not converged", "Time"]]
    firsts = {series.name: series.label for series in results.series[::-1]}
    for series in results.series:
        for point in results.points:
            own, first = (results.cell(point, s).used for s in (series.label, firsts[series.name]))
            alone = series.label == firsts[series.name]
            errors, time = _absolute(own) if alone else _relative(own, first)
            shares = [_share(own, metric) for metric in ("coverage", "unconverged")]
            name = f"**{series.label}**" if alone else series.label
            name *= point is results.points[0]
            rows.append([name, point.case, str(len(own.trials)), *errors, *shares, time])
    return _markdown(rows)


def _absolute(block: Block) -> tuple[list[str], str]:
    rmse, nmse, time = (sample_of(block, m).values.mean() for m in ("rmse", "nmse", "seconds"))
    return [f"{rmse**0.5:.2f} m", _minus(f"{10 * log10(nmse):.1f} dB")], f"{1e3 * time:.0f} ms"


def _relative(block: Block, first: Block) -> tuple[list[str], str]:
    rmse, nmse, time = (
        decibels([sample_of(block, m)], [sample_of(first, m)]) for m in ("rmse", "nmse", "seconds")
    )
    return [_figure(rmse), _figure(nmse)], f"× {10 ** (time.value / 10):.1f}"


def _share(block: Block, metric: str) -> str:
    values = sample_of(block, metric).values
    return f"{100 * values.mean():.0f} %" if len(values) else ""


def _figure(gain: Interval) -> str:
    if isnan(gain.value):
        return "too few trials"
    half = gain.high - gain.value
    digits = 2 if half < 0.095 else 1
    return _minus(f"{gain.value:+z.{digits}f} ± {half:.{digits}f}")


def _minus(text: str) -> str:
    return text.replace("-", "−")


def _markdown(rows: list[list[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])
