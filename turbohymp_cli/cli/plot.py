"""The command `plot`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from turbohymp_cli.cli.console import say, warn
from turbohymp_cli.cli.parameters import Metrics, ResultsFiles
from turbohymp_cli.errors import InputError
from turbohymp_cli.files import file_name


class Kind(StrEnum):
    SWEEP = "sweep"
    CONVERGENCE = "convergence"
    TRADEOFF = "tradeoff"
    TRACKING = "tracking"


def plot(
    files: ResultsFiles,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FIGURE", help=".png, .pdf or .svg. Default: FILE.png."),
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
) -> None:
    """Draw the curves of one or more results files."""
    from turbohymp_cli.analysis.metrics import metric_names
    from turbohymp_cli.plotting.figures import draw, fitting_kind
    from turbohymp_cli.plotting.lines import Source
    from turbohymp_cli.plotting.style import save_figure
    from turbohymp_cli.results.selection import axis_key, points_where
    from turbohymp_cli.results.store import load_results

    files, chosen = list(dict.fromkeys(files)), metric_names(metrics or ())
    stems = [file.stem for file in files]
    names = stems if len(set(stems)) == len(stems) else list(map(str, files))
    sources = []
    for file, name in zip(files, names, strict=True):
        results = load_results(file)
        try:
            axis = axis and axis_key(results, axis)
            points = points_where(results, where or ())
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        sources.append(Source(name if len(files) > 1 else "", results, points))
        if not results.finished:
            warn(f"{file} is unfinished; the figure marks where")
    fitting = fitting_kind([source.results.scenario for source in sources])
    figure = kind or ("sweep" if axis or (chosen and fitting == "tracking") else fitting)
    stem = stems[0] if len(files) == 1 else file_name("+".join(stems))
    output = output or files[0].with_name(
        stem + ("" if figure == fitting else f".{figure}") + ".png"
    )
    for message in save_figure(output, lambda: draw(sources, figure, chosen, axis)):
        warn(message)
    say(f"Wrote {output}")
