"""What `hymp paper` does: it runs the paper's presets in turn, draws them and judges them."""

from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from turbohymp_cli.campaign import driver
from turbohymp_cli.campaign.results.cell import WHOLE
from turbohymp_cli.campaign.results.combine import OtherScenarioError, extend_results, plan_results
from turbohymp_cli.campaign.results.results import Results
from turbohymp_cli.campaign.results.store import load_results
from turbohymp_cli.cli import outputs
from turbohymp_cli.cli.console import note, say
from turbohymp_cli.cli.interrupts import on_interrupt
from turbohymp_cli.cli.outputs import check_output, write_figure
from turbohymp_cli.cli.progress import ProgressReport, note_kept_trials
from turbohymp_cli.cli.summary import warn_of_failures
from turbohymp_cli.cli.verdict.page import write_verdict
from turbohymp_cli.errors import InputError
from turbohymp_cli.files import holds_data, write_whole
from turbohymp_cli.plotting.paper_set import FIGURES, plan_figures
from turbohymp_cli.plotting.request import Request
from turbohymp_cli.scenario.loader import load_scenario
from turbohymp_cli.scenario.presets import presets
from turbohymp_cli.scenario.schema import Scenario

EFFORT = {
    "convergence": 1.0,
    "vs_power": 1.0,
    "vs_antennas": 0.7,
    "vs_pilot_length": 0.4,
    "vs_path_probability": 0.6,
    "vs_targets": 1.0,
    "deployments": 0.7,
    "paper_scenes": 2.3,
    "paper_stops": 3.3,
}
"""The presets in their order, each with its time over that of vs_power, to tell the time left."""
OURS = ("block-hymp", "turbo-hymp")
_NUMBERS = {figure.scenario: figure.number for figure in FIGURES}


class _Job(NamedTuple):
    scenario: Scenario
    path: Path
    effort: float
    """Of the trials that the file lacks."""


def reproduce_paper(
    folder: Path, trials: int | None, workers: int | None, ours: bool, overwrite: bool
) -> None:
    """Everything that could be refused is checked before the first trial."""
    _check_outputs(folder, overwrite)
    jobs = [_plan(name, folder, trials, ours, overwrite) for name in EFFORT]
    runs = {}
    for index, job in enumerate(jobs):
        name = job.scenario.name
        purpose = f"Fig. {_NUMBERS[name]}" if name in _NUMBERS else "for the verdict"
        note(f"[{index + 1}/{len(jobs)}] {name}, {purpose}")
        later = sum(each.effort for each in jobs[index + 1 :])
        with on_interrupt(partial(note_kept_trials, folder, "--overwrite" if overwrite else "")):
            runs[name] = _run(job, workers, overwrite, later / job.effort if job.effort else 0)
            if name in _NUMBERS:
                _draw(runs[name], folder)
    verdict = write_verdict(runs)
    write_whole(folder / "claims.csv", verdict.csv)
    write_whole(folder / "verdict.md", verdict.markdown.encode())
    say(f"Wrote {folder / 'verdict.md'}, with its checks in {folder / 'claims.csv'}")


def _figure_files(folder: Path, number: int) -> list[Path]:
    return [folder / f"fig{number}.{ending}" for ending in ("png", "pdf")]


def _check_outputs(folder: Path, overwrite: bool) -> None:
    if folder.is_file():
        raise InputError(f"{folder}: expected a folder to write to, got a file")
    for name in ("verdict.md", "claims.csv"):
        check_output(folder / name, outputs.VERDICT, overwrite)
    for number in _NUMBERS.values():
        for path in _figure_files(folder, number):
            check_output(path, outputs.FIGURE, overwrite)


def _plan(name: str, folder: Path, trials: int | None, ours: bool, overwrite: bool) -> _Job:
    """The preset with the paper's series alone, or with ours after them."""
    document = load_scenario(presets()[name], trials=trials).document()
    document["estimators"] = [each for each in document["estimators"] if each["label"] not in OURS]
    if ours and name in _NUMBERS:
        document["estimators"] += OURS
    scenario, path = load_scenario(document), folder / f"{name}.h5"
    results = plan_results(scenario)
    planned = sum(cell.planned for cell in results.cells.values())
    if holds_data(path) and not overwrite:
        try:
            results = extend_results(load_results(path), scenario, WHOLE, str(path))
        except OtherScenarioError as error:
            raise InputError(
                f"{error.cause} Move that file away, or choose another folder with -o"
            ) from None
    listed = [results.cell(p, s.label) for p in results.scenario.points for s in scenario.series]
    missing = sum(len(trials) for cell in listed for trials in cell.missing())
    return _Job(scenario, path, EFFORT[name] * missing / planned)


def _run(job: _Job, workers: int | None, overwrite: bool, later: float) -> Results:
    """Returns the scenario's own points and series, whatever else the file holds."""
    with closing(ProgressReport(lambda: None, later)) as report:
        results = driver.run(
            job.scenario, job.path, workers=workers, overwrite=overwrite, observer=report
        )
    own = results.select(list(results.scenario.points), [s.label for s in job.scenario.series])
    warn_of_failures(own, job.path, results.points)
    return own


def _draw(results: Results, folder: Path) -> None:
    runs = {results.scenario.name: results}
    look = Request.of(None, (), None, (), results.labels, "page", {}, math=False)
    for _, name, request in plan_figures(runs, look):
        draw = cache(partial(request.figure, runs))
        for path in _figure_files(folder, _NUMBERS[name]):
            write_figure(path, draw)
