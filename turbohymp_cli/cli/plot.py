"""The command `plot`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from turbohymp_cli.cli.console import say, warn
from turbohymp_cli.cli.parameters import Metrics, ResultsFiles
from turbohymp_cli.files import file_name


class Kind(StrEnum):
    """The figures that a run can give."""

    SWEEP = "sweep"
    CONVERGENCE = "convergence"
    TRADEOFF = "tradeoff"
    TRACKING = "tracking"
    CDF = "cdf"


class Size(StrEnum):
    """The widths of a journal."""

    COLUMN = "column"
    PAGE = "page"


def plot(
    files: ResultsFiles,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FIGURE",
            help=".png, .pdf, .svg, .eps or .tiff. Default: FILE.png.",
        ),
    ] = None,
    kind: Annotated[
        Kind | None, Option(case_sensitive=False, help="Default: the one that fits the run.")
    ] = None,
    metrics: Metrics = None,
    axis: Annotated[
        str | None, Option("--x", metavar="KEY", help="The swept key, or 'case', on the x-axis.")
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Draw only these points; KEY is swept, or 'case'."),
    ] = None,
    series: Annotated[
        list[str] | None, Option(metavar="LABEL", help="Draw only these series, in this order.")
    ] = None,
    size: Annotated[
        Size | None, Option(case_sensitive=False, help="For a journal: 3.5 or 7.16 inches wide.")
    ] = None,
    names: Annotated[
        list[str] | None,
        Option("--rename", metavar="OLD=NEW", help="Another name for a series, a case or a file."),
    ] = None,
    math: Annotated[bool, Option("--math", help="Typeset $...$ in names as mathematics.")] = False,
) -> None:
    """Draw the curves of one or more results files."""
    from turbohymp_cli.plotting.figures import fitting_kind
    from turbohymp_cli.plotting.request import Request
    from turbohymp_cli.plotting.style import save_figure
    from turbohymp_cli.results.store import load_results

    files = list(dict.fromkeys(files))
    request = Request.of(
        kind, metrics or (), axis, where or (), series or (), size, names or (), math
    )
    runs = {str(file): load_results(file) for file in files}
    for file in (file for file, results in runs.items() if not results.finished):
        warn(f"{file} is unfinished; the figure marks where")
    figure = request.kind_for(runs.values())
    fitting = fitting_kind([results.scenario for results in runs.values()])
    stem = files[0].stem if len(files) == 1 else file_name("+".join(file.stem for file in files))
    output = output or files[0].with_name(
        stem + ("" if figure == fitting else f".{figure}") + ".png"
    )
    for message in save_figure(output, lambda: request.figure(runs)):
        warn(message)
    say(f"Wrote {output}")
