"""The command `paper`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from turbohymp_cli.cli.parameters import Workers


def paper(
    output: Annotated[
        Path,
        Option(
            "--output", "-o", metavar="FOLDER", help="For the figures, the verdict and the runs."
        ),
    ] = Path("results", "paper"),
    trials: Annotated[
        int | None,
        Option("--trials", min=1, help="The number of trials at each point. Default: 100."),
    ] = None,
    workers: Workers = None,
    ours: Annotated[
        bool, Option("--ours", help="Add Block-HyMP and our variant of Turbo-HyMP to the figures.")
    ] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Start afresh instead of carrying on.")
    ] = False,
) -> None:
    """Run the paper's seven experiments, and write its Figs. 3 to 9 and the verdict."""
    from turbohymp_cli.cli.paper_run import reproduce_paper

    reproduce_paper(output, trials, workers, ours, overwrite)
