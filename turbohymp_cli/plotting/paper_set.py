"""The paper's seven figures as one set: in its order, with its panels and its axes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from turbohymp_cli.errors import InputError
from turbohymp_cli.plotting.names import Variant, find_labels, variant_of
from turbohymp_cli.plotting.request import Request
from turbohymp_cli.plotting.source import Run
from turbohymp_cli.simulation.metrics.scores import ITERATION_METRICS, PAPER_METRICS


class PaperFigure(NamedTuple):
    """One figure of the paper's numerical results."""

    number: int
    """In the paper."""
    scenario: str
    """The name of the preset that computes it."""
    axis: str | None
    """The swept key, or None for the iterations."""
    methods: tuple[str, ...] = ()
    """Where the paper shows only some, their names."""


FIGURES = (
    PaperFigure(3, "convergence", None, ("turbo-hymp", "state-evolution")),
    PaperFigure(4, "vs_power", "power_dbm"),
    PaperFigure(5, "vs_antennas", "antennas"),
    PaperFigure(6, "vs_pilot_length", "pilot_length"),
    PaperFigure(7, "vs_path_probability", "xi1"),
    PaperFigure(8, "vs_targets", "targets"),
    PaperFigure(9, "deployments", "power_dbm", ("turbo-hymp",)),
)


def plan_figures(runs: Mapping[str, Run], look: Request) -> Iterator[tuple[str, str, Request]]:
    """For each figure whose scenario is among the runs: its name, its file and its request."""
    if look.kind or look.metrics or look.axis or look.where or look.xlim or look.ylim:
        raise InputError(
            "--paper has the paper's panels, so it takes only --output, --series, --size, "
            "--no-bands, --rename and --math"
        )
    every = [series for run in runs.values() for series in run.series]
    asked = {label for text in look.series for label in find_labels(every, text)}
    for number, figure in enumerate(FIGURES, start=1):
        files = [file for file, run in runs.items() if run.scenario.name == figure.scenario]
        if len(files) > 1:
            raise InputError(f"{' and '.join(files)} are each of {figure.scenario}; give only one")
        for file in files:
            run = runs[file]
            labels = [each.label for each in run.series if each.label in asked]
            labels = labels or _choose_series(run, figure)
            metrics = PAPER_METRICS if figure.axis else ITERATION_METRICS
            request = replace(
                look,
                kind="sweep" if figure.axis else "convergence",
                metrics=list(metrics),
                axis=figure.axis,
                size=look.size or "page",
                series=labels,
                share_panels=True,
                ylim={"nmse": (None, 0)} if _has_diverged(run, labels) else None,
            )
            yield f"{number}-{figure.scenario}", file, request


def _has_diverged(run: Run, labels: list[str]) -> bool:
    """Whether some NMSE is above 0 dB, that of estimating nothing, and would crowd the others."""
    values = [cell.summary("nmse").value for key, cell in run.cells.items() if key[1] in labels]
    return any(value > 1 for value in values) and any(value < 1 for value in values)


def _choose_series(run: Run, figure: PaperFigure) -> list[str]:
    """Convergence is shown from the paper's start, as ours leaves little to converge."""
    chosen = [s for s in run.series if s.name in figure.methods or not figure.methods]
    if figure.axis is None:
        chosen = [s for s in chosen if variant_of(s) is not Variant.ML_START] or chosen
    return [series.label for series in chosen]
