"""The work of `hymp track`: ordering the captures, running the tracker, and the summary."""

import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from turbohymp_cli.captures.capture_file import load_capture, load_recording
from turbohymp_cli.cli.capture_lists import Failures, with_progress
from turbohymp_cli.cli.console import command, note, print_table, say, warn
from turbohymp_cli.cli.estimate_run import settings_of
from turbohymp_cli.cli.target_tables import Record, record_of
from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array, required
from turbohymp_cli.model.capture import Capture, Estimate, copy_with, hide_priors
from turbohymp_cli.model.motion import Tracking
from turbohymp_cli.scenario.estimators import find_estimator
from turbohymp_cli.scenario.validation import validate_node
from turbohymp_cli.threads import one_blas_thread
from turbohymp_cli.tracking.tracker import Tracker
from turbohymp_cli.tracking.view import Estimator

_UNKNOWN_MOTION = {"speed": 1.0, "acceleration": 0.1}
"""Metres and frames. A loose model costs a little accuracy, but a tight one loses tracks."""


@dataclass
class Run:
    """What the table, the summary and the picture need."""

    records: list[Record] = field(default_factory=list)
    points: dict[int, list[tuple[int, Array, Array]]] = field(default_factory=dict)
    """For each track's number: the frame, the position and its covariance."""
    stations: Array = field(default_factory=lambda: np.zeros((0, 2)))
    truth: list[Array] = field(default_factory=list)

    @property
    def scene(self) -> tuple[Array, Array]:
        """The BSs, and all true positions that the files have."""
        return self.stations, np.vstack([np.zeros((0, 2)), *self.truth])


def checked_estimator(name: str, options: list[str]) -> Estimator:
    """With its fit check, but without the diagnosis, which can take seconds a frame."""
    method = find_estimator(name, (os.getcwd(),))
    if not method.tracks:
        raise InputError(f"{name} takes no prior and gives no covariance, so it cannot track")
    checked = validate_node(method.options, settings_of(options, name))

    def run(capture: Capture) -> Estimate:
        if reason := method.obstacle(capture.sizes, checked):
            raise InputError(f"{name} cannot run: {reason}")
        return method(capture, checked)

    return run


def run_tracker(
    run: Run,
    files: list[Path],
    method: Estimator,
    motion: list[str],
    search: bool,
    failures: Failures,
) -> None:
    """Adds each file that can be used to `run`, and notes the others in `failures`."""
    _motion_of(motion, None)  # A mistyped key is refused before any file is read.
    times = _read_times(files, failures)
    failures.require_some(len(files))
    ordered = sorted(times, key=times.__getitem__) if times else files
    gaps = np.diff(np.unique(list(times.values())))
    tracker = Tracker(method, _motion_of(motion, np.median(gaps) if times else None))
    for frame, file in enumerate(with_progress(ordered), 1):
        if file not in failures.files:
            with failures.noting(file), one_blas_thread():
                recording = load_recording(file)
                capture = copy_with(recording.capture, time=times.get(file))
                estimate = tracker(hide_priors(capture) if search and not run.records else capture)
                run.records.append(record_of(file, frame, capture.time, estimate))
                _add_points(run, frame, estimate)
                run.stations = capture.base_stations
                run.truth.append(recording.truth.get("positions", np.zeros((0, 2))).reshape(-1, 2))
        if file in failures.files:
            tracker.skip()
    failures.require_some(len(files))


def _add_points(run: Run, frame: int, estimate: Estimate) -> None:
    assert estimate.track_ids is not None and estimate.position_covariances is not None
    for m, number in enumerate(estimate.track_ids.tolist()):
        point = frame, required(estimate.positions)[m], estimate.position_covariances[m]
        run.points.setdefault(number, []).append(point)


def _read_times(files: list[Path], failures: Failures) -> dict[Path, float]:
    """Of the files that can be read. Empty, unless all these state times that differ."""
    times = {}
    for file in files:
        with failures.noting(file):
            times[file] = load_capture(file).time
    stated = {file: time for file, time in times.items() if time is not None}
    if stated and len(stated) < len(times):
        lacking = next(file for file in times if file not in stated)
        warn(f"{lacking} states no time, so all captures are taken as evenly spaced, by name")
    elif len(set(stated.values())) > 1:
        return stated
    elif len(stated) > 1:
        warn("all captures state the same time, so they are taken as evenly spaced, by name")
    return {}


def _motion_of(settings: list[str], interval: float | None) -> Tracking:
    """Constant velocity, unless the settings ask for a random walk."""
    node = settings_of(settings, "--motion")
    given = node.fields(list(Tracking.model_fields))
    walks = "step" in given and "model" not in given
    usual: dict[str, object] = {"model": "random-walk" if walks else "constant-velocity"}
    if interval:
        usual["frame_interval"] = float(interval)

    def with_defaults(defaults: dict[str, object]) -> Tracking:
        filled = {key: node.holding(value) for key, value in defaults.items()}
        return validate_node(Tracking, node.holding(filled | given))

    motion = with_defaults(usual)
    return motion if motion.model == "random-walk" else with_defaults(usual | _UNKNOWN_MOTION)


def print_tracks(run: Run) -> None:
    """A line for each track, then each kind of finding once."""
    rows = []
    for number, points in sorted(run.points.items()):
        frames, positions, covariances = zip(*points, strict=True)
        ends = [f"({x:.2f}, {y:.2f})" for x, y in (positions[0], positions[-1])]
        error = np.sqrt(np.median(np.trace(covariances, axis1=1, axis2=2)))
        rows.append([str(number), f"{frames[0]} to {frames[-1]}", *ends, f"{error:.2g}"])
    if rows:
        print_table(["track", "frames", "from (m)", "to (m)", "typical error bar (m)"], [rows])
    else:
        say("No target was found.")
    counts: Counter[str] = Counter()
    firsts: dict[str, str] = {}
    for record in run.records:
        texts = {each["kind"]: each["text"] for each in record.verdict["findings"]}
        counts.update(texts.keys())
        firsts = {kind: f"{record.head['file']}: {text}" for kind, text in texts.items()} | firsts
    for kind, count in counts.items():
        warn(f"in {count} of {len(run.records)} frames, first in {firsts[kind]}")
    if misfits := [each.head["file"] for each in run.records if not each.verdict["fit_ok"]]:
        note(
            f"misfit: do not trust the {len(misfits)} of {len(run.records)} frames whose fit_ok "
            f"is not set in the table. To look for the cause: {command('estimate', misfits[0])}"
        )
