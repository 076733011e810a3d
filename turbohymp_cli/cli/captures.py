"""The commands `sample` and `estimate`."""

from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from turbohymp_cli.cli.cautions import plain_cautions
from turbohymp_cli.cli.console import command, print_table, say, warn
from turbohymp_cli.cli.parameters import Changes, PointIndex, ScenarioFile, TrialIndex
from turbohymp_cli.errors import HympError, InputError, describe, suggestion
from turbohymp_cli.files import format_of, prepare, refuse_to_replace_input

if TYPE_CHECKING:
    from turbohymp_cli.captures.capture_file import Recording
    from turbohymp_cli.model.capture import Estimate

Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace a file that this command did not write.")
]


def sample(
    file: ScenarioFile,
    output: Annotated[Path, Option("--output", "-o", metavar="CAPTURE", help=".npz, .h5 or .mat.")],
    point: PointIndex = 0,
    trial: TrialIndex = 0,
    changes: Changes = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one trial's capture and ground truth."""
    from turbohymp_cli.campaign.frames import frames_of
    from turbohymp_cli.captures.capture_file import SAMPLE_MARKS, save_frame
    from turbohymp_cli.captures.containers import FORMATS, refuse_to_replace_other
    from turbohymp_cli.scenario.loader import load_scenario
    from turbohymp_cli.scenario.schema import point_at
    from turbohymp_cli.threads import one_blas_thread

    with plain_cautions():
        scenario = load_scenario(file, changes or ())
    place = point_at(scenario.points, point)
    format_of(output, FORMATS)
    if not overwrite:
        refuse_to_replace_other(output, SAMPLE_MARKS)
    with one_blas_thread():
        save_frame(output, next(iter(frames_of(scenario, place.system, trial))))
    say(f"Wrote trial {trial}{place.at()} to {output}. Next: {command('estimate', output)}")


def estimate(
    file: Annotated[Path, Argument(metavar="CAPTURE", help="A .npz, .h5 or .mat file.")],
    estimator: Annotated[
        str, Option("--estimator", "-e", help="A name, or my_module:my_function.")
    ] = "block-hymp",
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help="Default: CAPTURE.estimate.npz, .h5 or .mat."),
    ] = None,
    scene: Annotated[
        Path | None, Option("--plot", metavar="SCENE.png", help="Also draw the scene.")
    ] = None,
    options: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="An option of the estimator.")
    ] = None,
    ignored: Annotated[
        list[str] | None,
        Option("--ignore", metavar="FIELD", help="Hide this statistic from the estimator."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run one estimator on one capture."""
    from turbohymp_cli.campaign.single import estimate_with
    from turbohymp_cli.captures.capture_file import ESTIMATE_MARKS, load_recording, save_estimate
    from turbohymp_cli.captures.containers import FORMATS, refuse_to_replace_other
    from turbohymp_cli.model.capture import TELLABLE, restricted
    from turbohymp_cli.scenario.overrides import parse_overrides
    from turbohymp_cli.scenario.tree import Node

    recording = load_recording(file)
    for name, field in sorted(recording.misspelt.items()):
        warn(f"{file}: '{name}' is not used; did you mean '{field}'?")
    for name in set(ignored or ()) - set(TELLABLE):
        raise InputError(f"--ignore {name}: unknown statistic; {suggestion(name, TELLABLE)}")
    ending = file.suffix if file.suffix.lower()[1:] in FORMATS else ".npz"
    output = output or file.with_name(f"{file.stem}.estimate{ending}")
    format_of(output, FORMATS)
    prepare(output)
    refuse_to_replace_input(output, file, "capture")
    if not overwrite:
        refuse_to_replace_other(output, ESTIMATE_MARKS)
    if scene:
        from turbohymp_cli.plotting import style
        from turbohymp_cli.plotting.scene import draw_scene

        format_of(scene, style.FORMATS)
    capture = restricted(recording.capture, set(TELLABLE) - set(ignored or ()))
    settings = Node({node.path: node for node in parse_overrides(options or ())}, estimator)
    try:
        result = estimate_with(capture, estimator, settings)
    except HympError:
        raise
    except Exception as error:
        hint = "hymp.estimate() in Python gives the traceback"
        raise HympError(f"{estimator} failed on {file}: {describe(error)}; {hint}") from None
    save_estimate(output, result, estimator)
    _print_estimate(result, recording)
    say(f"\nWrote {output}")
    if scene:
        truth = recording.truth.get("positions")
        for message in style.save_figure(scene, lambda: draw_scene(capture, result, truth)):
            warn(message)
        say(f"Wrote {scene}")


def _print_estimate(result: "Estimate", recording: "Recording") -> None:
    import numpy as np

    from turbohymp_cli.analysis.metrics import ellipse_95
    from turbohymp_cli.model.capture import STATISTICS

    truth = recording.truth
    columns = {"target": [str(m + 1) for m in range(len(result.positions))]}
    for name, values in zip(("x (m)", "y (m)"), result.positions.T, strict=True):
        columns[name] = [f"{value:.3f}" for value in values]
    if result.position_covariances is not None:
        ellipses = map(ellipse_95, result.position_covariances)
        columns["95 % ellipse: half-axes (m), tilt"] = [
            f"{major:.3g} × {minor:.3g}, {angle:.0f}°" for major, minor, angle in ellipses
        ]
    if "positions" in truth:
        errors = np.linalg.norm(result.positions - truth["positions"], axis=1)
        columns["true error (m)"] = [f"{error:.3f}" for error in errors]
    print_table(list(columns), [zip(*columns.values(), strict=True)])
    active = np.flatnonzero(result.active)
    say(f"\n{len(active)} of {len(result.active)} users are active. Counted from 0:")
    say(fill(" ".join(map(str, active)) or "none", 80))
    if "active" in truth:
        missed, false = truth["active"] & ~result.active, result.active & ~truth["active"]
        say(f"Against the truth: {missed.sum()} missed, {false.sum()} false alarms.")
    for name in (name for name in STATISTICS if name in result.details):
        say(f"Learned {name}: {', '.join(f'{v:.3g}' for v in np.ravel(result.details[name]))}")
