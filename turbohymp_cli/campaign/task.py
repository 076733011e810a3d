"""The batch of trials that a worker runs at a time."""

import random
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.campaign.fingerprint import Code
from turbohymp_cli.campaign.results.cell import Block, concatenate
from turbohymp_cli.campaign.trial import SeriesTrial, run_trial
from turbohymp_cli.campaign.worker_code import adopt, confirm_hymp
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.frame import Frame
from turbohymp_cli.model.settings import Settings
from turbohymp_cli.model.system import System
from turbohymp_cli.scenario.estimators import BUILT_IN, Estimator
from turbohymp_cli.scenario.schema import Point, Scenario, Series
from turbohymp_cli.simulation.simulator import simulate
from turbohymp_cli.threads import one_blas_thread

_warm: set[tuple[str, bool]] = set()


@dataclass(frozen=True)
class Task:
    """Some trials of some series at one point: what a worker gets at a time."""

    scenario: Scenario
    point: Point
    series: tuple[Series, ...]
    trials: range
    crashes: int = 0
    """How many workers have died on it."""
    code: dict[str, Code] = field(default_factory=dict)
    """By label, the code that the driver expects to be run."""


class Outcome(NamedTuple):
    """A task's values, and how long it took."""

    blocks: dict[str, Block]
    """By label."""
    seconds: float
    versions: dict[str, str] | None = None
    """Of the worker's libraries, where they need not be the driver's."""


def run_task(task: Task, lasting: bool = False) -> Outcome:
    """`lasting` is for a worker that was there before the run."""
    codes = [(each, task.code[each.label]) for each in task.series if each.label in task.code]
    for series, code in codes:
        adopt(series, code, task.scenario.folders, lasting)
    _warm_up(task)
    with one_blas_thread():
        start = time.perf_counter()
        trials = [run_trial(task.scenario, task.point, task.series, trial) for trial in task.trials]
    blocks = {s.label: concatenate([trial[s.label] for trial in trials]) for s in task.series}
    seconds = time.perf_counter() - start
    for series, code in codes:
        confirm_hymp(series, code, lasting)
    return Outcome(blocks, seconds)


def _warm_up(task: Task) -> None:
    """Runs hymp's part of each series on a tiny frame, so that no trial's time includes loading.

    Of a plug-in that is the fit check alone. Each worker takes another order, so that they share
    any compiling instead of waiting for the same kernel.
    """
    cold = [each for each in task.series if (each.name, each.priors) not in _warm]
    for series in random.SystemRandom().sample(cold, len(cold)):
        _warm.add((series.name, series.priors))
        tiny = simulate(
            System(users=24, pilot_length=16, antennas=4, targets=2, power_dbm=30), 0, 0
        )
        with suppress(Exception):  # A real fault will show in the trials.
            if series.name in BUILT_IN | REFERENCES:
                plain = task.scenario.model_copy(update={"metrics": ()})
                SeriesTrial(plain, series.at(task.point.values)).see(tiny)
            else:
                Estimator("truth", Settings, partial(_truth, tiny))(tiny.capture, Settings())


def _truth(frame: Frame, capture: Capture, options: Any) -> Estimate:
    truth = frame.truth
    return Estimate(
        positions=truth.positions,
        activity_scores=1.0 * truth.active,
        active=truth.active,
        channels=truth.channels,
    )
