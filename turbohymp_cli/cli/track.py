"""The command `track`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from turbohymp_cli.cli.captures import EstimatorName, EstimatorOptions, Overwrite
from turbohymp_cli.cli.console import say, warn
from turbohymp_cli.files import format_of, prepare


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
    from turbohymp_cli.cli.capture_lists import Failures, list_captures
    from turbohymp_cli.cli.target_tables import check_table, write_table
    from turbohymp_cli.cli.track_run import checked_estimator, print_tracks, run_tracker

    method = checked_estimator(estimator, options or [])
    files, failures = list_captures(paths), Failures()
    check_table(output, overwrite)
    if picture:
        from turbohymp_cli.plotting import style
        from turbohymp_cli.plotting.tracks import draw_tracks

        format_of(picture, style.FORMATS)
        prepare(picture)
    run = run_tracker(files, method, motion or [], search, failures)
    write_table(output, run.records, "track")
    print_tracks(run)
    say(f"\nWrote {output}")
    if picture:
        for message in style.save_figure(picture, lambda: draw_tracks(run.points, *run.scene)):
            warn(message)
        say(f"Wrote {picture}")
    failures.exit_if_any(len(files))
