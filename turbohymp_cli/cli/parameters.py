"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO.yaml", help="The scenario file.")]
ResultsFile = Annotated[Path, Argument(metavar="FILE.h5", help="A results file.")]
ResultsFiles = Annotated[list[Path], Argument(metavar="FILE.h5...", help="Results files.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key, as in system.antennas=16."),
]
Trials = Annotated[
    int | None,
    Option("--trials", help="The number of trials at each point, instead of the file's."),
]
Workers = Annotated[
    int | None,
    Option(
        "--workers", min=1, help="The number of worker processes. Default: one per usable core."
    ),
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace an existing file that would otherwise be refused.")
]
PointIndex = Annotated[
    int, Option("--point", min=0, help="The point of the sweep, counted from 0.")
]
TrialIndex = Annotated[int, Option("--trial", min=0, help="The trial, counted from 0.")]
Where = Annotated[
    list[str] | None,
    Option(
        "--where",
        metavar="KEY=VALUE",
        help="Only the points with this value. KEY is a swept key, or 'case'.",
    ),
]
SeriesLabels = Annotated[
    list[str] | None, Option("--series", metavar="LABEL", help="Only these series, in this order.")
]
Metrics = Annotated[
    list[str] | None,
    Option("--metric", "-m", metavar="NAME", help="A metric to show instead of the usual ones."),
]
