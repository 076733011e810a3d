"""The tables of docs/results/verdict.md."""

from math import inf, isnan

from turbohymp_cli._compat.claims.evidence import SceneResults, decibels, sample_of
from turbohymp_cli._compat.claims.markdown import (
    gain_decimals,
    write_gain,
    write_source,
    write_table,
)
from turbohymp_cli._compat.claims.paper import CLAIMS, Claim, measure_rest
from turbohymp_cli.campaign.results.cell import Block
from turbohymp_cli.campaign.results.results import Results
from turbohymp_cli.plotting.names import display_name, table_name
from turbohymp_cli.simulation.metrics.intervals import Interval


def verdict(claim: Claim, figures: list[tuple[str, Interval]]) -> str:
    """Yes if every interval lies in the claim's range, and No if one lies outside.

    Otherwise it is a Tie if the claim is of a mere difference, and else Open. Intervals count as
    they are printed. The figure shown is the one that speaks most against the claim.
    """
    figures = [(word, _rounded(gain)) for word, gain in figures]
    outside = [f for f in figures if f[1].high < claim.low or f[1].low > claim.high]
    doubtful = [f for f in figures if not claim.low < f[1].low <= f[1].high < claim.high]
    deciding = outside or doubtful or figures
    word, gain = min(deciding, key=lambda f: min(f[1].value - claim.low, claim.high - f[1].value))
    undecided = "Tie" if claim.low == 0 and not isnan(gain.value) else "Open"
    answer = "No" if outside else undecided if doubtful else "Yes"
    if doubtful and len(figures) > 1:
        answer += f", in {len(deciding)} of {len(figures)}"
    return f"**{answer}**: {write_gain(gain)}" + f" ({word})" * bool(word)


def judge(claim: Claim, scene: SceneResults) -> str:
    """The verdict in one scene. To come to rest farther off than the priors is not to converge."""
    if claim.converges:
        point, error, priors = measure_rest(scene)
        if error.value > priors:
            answer = "No" if error.low > priors else "Open"
            return f"**{answer}**: ends {error.value:.1f} m off ({point})"
    return verdict(claim, list(claim.figures(scene)))


def claims_table(scenes: dict[str, SceneResults]) -> str:
    """Each claim with its verdict in each scene, in a row for each variant that is judged."""
    rows, previous = [["Claim", "Gain in dB, and its range", "Judges", *scenes]], ["", ""]
    for claim in CLAIMS:
        wanted = f"above {claim.low:g}" if claim.high == inf else f"within ±{claim.high:g}"
        head = [claim.words, f"{claim.measure}; {wanted}"]
        verdicts = [judge(claim, scene) for scene in scenes.values()]
        rows.append([*(["", ""] if head == previous else head), claim.judges, *verdicts])
        previous = head
    return write_table(rows)


def departures_table(results: Results) -> str:
    """Each series against the first one of its name, on the trials that both have."""
    rows = [["Series", "Case", "Trials", "RMSE", "NMSE", "Ellipses cover", "Not converged", "Time"]]
    firsts = {series.name: series.label for series in results.series[::-1]}
    for series in results.series:
        for point in results.points:
            own, first = (results.cell(point, s).used for s in (series.label, firsts[series.name]))
            alone = series.label == firsts[series.name]
            errors, time = (["", ""], "") if alone else _relative(own, first)
            shares = [_share(own, metric) for metric in ("coverage", "unconverged")]
            name = f"**{table_name(series)}**" if alone else series.label
            name *= point is results.points[0]
            rows.append([name, point.case, str(len(own.trials)), *errors, *shares, time])
    return write_table(rows)


def describe_source(results: Results) -> str:
    """The scenario, seed and trials of a run, with any failed trials."""
    trials, failed = {}, []
    for series in results.series:
        blocks = [results.cell(point, series.label).used for point in results.points]
        trials[display_name(series)] = max(len(block.trials) for block in blocks)
        failed.append((display_name(series), sum(len(block.failures) for block in blocks)))
    return write_source(results.scenario.name, results.scenario.seed, trials, failed)


def _relative(block: Block, first: Block) -> tuple[list[str], str]:
    rmse, nmse, time = (
        decibels([sample_of(block, m)], [sample_of(first, m)]) for m in ("rmse", "nmse", "seconds")
    )
    return [write_gain(rmse), write_gain(nmse)], f"× {10 ** (time.value / 10):.1f}"


def _share(block: Block, metric: str) -> str:
    values = sample_of(block, metric).values
    return f"{100 * values.mean():.0f} %" if len(values) else ""


def _rounded(gain: Interval) -> Interval:
    """With the digits that are printed, so that +0.00 ± 0.00 is no gain."""
    half = gain.high - gain.value
    digits = gain_decimals(half)
    value, half = round(gain.value, digits), round(half, digits)
    return Interval(value, round(value - half, digits), round(value + half, digits), gain.trials)
