"""The commands `sample` and `estimate`."""

import warnings
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from turbohymp_cli.cli.console import command, say, warn
from turbohymp_cli.cli.parameters import Changes, PointIndex, ScenarioFile, TrialIndex
from turbohymp_cli.errors import EstimateWarning, HympError, InputError, describe, suggestion
from turbohymp_cli.files import file_name, format_of, prepare, refuse_to_replace_input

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

    scenario = load_scenario(file, changes or ())
    place = point_at(scenario.points, point)
    format_of(output, FORMATS)
    if not overwrite:
        refuse_to_replace_other(output, SAMPLE_MARKS)
    with one_blas_thread():
        save_frame(output, next(iter(frames_of(scenario, place.system, trial, place.values))))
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
    choice: Annotated[
        str | None, Option("--capture", metavar="NAME", help="Which one, if the file has several.")
    ] = None,
    evidence: Annotated[
        Path | None,
        Option(
            "--map", metavar="MAP.png", help="Also draw the evidence for a target at each place."
        ),
    ] = None,
    strict: Annotated[
        bool, Option("--strict", help="Exit with 1 if the model does not explain the capture.")
    ] = False,
) -> None:
    """Run one estimator on one capture."""
    from turbohymp_cli.campaign.single import estimate_with
    from turbohymp_cli.captures.capture_file import (
        CHECKED_MARKS,
        ESTIMATE_MARKS,
        load_recording,
        save_estimate,
    )
    from turbohymp_cli.captures.containers import FORMATS, refuse_to_replace_other
    from turbohymp_cli.cli.estimate_report import print_estimate, print_findings
    from turbohymp_cli.model.capture import TELLABLE, tell_only
    from turbohymp_cli.scenario.overrides import parse_overrides
    from turbohymp_cli.scenario.tree import Node

    recording = load_recording(file, choice)
    for name in set(ignored or ()) - set(TELLABLE):
        raise InputError(f"--ignore {name}: unknown statistic; {suggestion(name, TELLABLE)}")
    ending = file.suffix if file.suffix.lower()[1:] in FORMATS else ".npz"
    stem = f"{file.stem}.{file_name(choice)}" if choice else file.stem
    output = output or file.with_name(f"{stem}.estimate{ending}")
    format_of(output, FORMATS)
    prepare(output)
    refuse_to_replace_input(output, file, "capture")
    if not overwrite:
        refuse_to_replace_other(output, ESTIMATE_MARKS, CHECKED_MARKS)
    figures = [
        (path, name) for path, name in ((scene, "draw_scene"), (evidence, "draw_evidence")) if path
    ]
    if figures:
        from turbohymp_cli.plotting import scene as drawings
        from turbohymp_cli.plotting import style

        for path, _ in figures:
            format_of(path, style.FORMATS)
        if scene and evidence and scene.resolve() == evidence.resolve():
            raise InputError(f"{scene}: expected different files for --plot and --map")
    capture = tell_only(recording.capture, set(TELLABLE) - set(ignored or ()))
    settings = Node({node.path: node for node in parse_overrides(options or ())}, estimator)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EstimateWarning)  # Its findings are printed below.
            result = estimate_with(capture, estimator, settings)
    except HympError:
        raise
    except Exception as error:
        hint = "hymp.estimate() in Python gives the traceback"
        raise HympError(f"{estimator} failed on {file}: {describe(error)}; {hint}") from None
    save_estimate(output, result, estimator)
    print_estimate(result, recording)
    say(f"\nWrote {output}")
    if figures and result.positions is None:
        warn(f"{estimator} gives no positions, so there is no scene to draw")
        figures = []
    for path, name in figures:
        draw = partial(getattr(drawings, name), capture, result, recording.truth.get("positions"))
        for message in style.save_figure(path, draw):
            warn(message)
        say(f"Wrote {path}")
    print_findings(result)
    if strict and not result.fit.ok:
        raise Exit(1)
