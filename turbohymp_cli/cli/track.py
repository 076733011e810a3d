"""The command `track`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from turbohymp_cli.cli import outputs
from turbohymp_cli.cli.captures import EstimatorName, EstimatorOptions
from turbohymp_cli.cli.console import say
from turbohymp_cli.cli.outputs import check_output, write_figure
from turbohymp_cli.cli.parameters import Overwrite


def track(
    paths: Annotated[
        list[Path], Argument(metavar="CAPTURE...", help="Capture files, or a folder of them.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="TABLE", help="A .csv or .json file for the tracks.")
    ] = Path("tracks.csv"),
    picture: Annotated[
        Path | None, Option("--plot", metavar="TRACKS.png", help="Also draw the tracks.")
    ] = None,
    motion: Annotated[
        list[str] | None,
        Option(
            "--motion",
            metavar="KEY=VALUE",
            help="A key of the motion model. Default: speed=1 and acceleration=0.1, in metres "
            "and frames.",
        ),
    ] = None,
    search: Annotated[
        bool, Option("--search", help="Ignore the priors, and start and end tracks freely.")
    ] = False,
    estimator: EstimatorName = "block-hymp",
    options: EstimatorOptions = None,
    overwrite: Overwrite = False,
) -> None:
    """Track targets over captures, in the order of their times or else of their names."""
    from turbohymp_cli.cli.capture_lists import Failures, list_captures, saving_finished
    from turbohymp_cli.cli.target_tables import write_table
    from turbohymp_cli.cli.track_run import Run, checked_estimator, print_tracks, run_tracker

    method = checked_estimator(estimator, options or [])
    files, failures = list_captures(paths), Failures()
    check_output(output, outputs.TARGETS, overwrite)
    if picture:
        check_output(picture, outputs.FIGURE, overwrite)
    run = Run()

    def write() -> None:
        write_table(output, run.records, "track")
        print_tracks(run)
        say(f"\nWrote {output}")
        if picture:
            from turbohymp_cli.plotting.tracks import draw_tracks

            write_figure(picture, lambda: draw_tracks(run.points, *run.scene))

    with saving_finished(run.records, len(files), write):
        run_tracker(run, files, method, motion or [], search, failures)
    write()
    failures.exit_if_any(len(files))
