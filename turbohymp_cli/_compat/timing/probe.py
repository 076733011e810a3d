"""Times jobs in whichever hymp is on its path. It is run as a script, and uses only released names.

It reads one job a line, as JSON, and answers with the processor seconds a trial.
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import turbohymp_cli as hymp
from turbohymp_cli.campaign.task import Task, run_task

SEED = 100


def estimator(trials: range, name: str, power: float) -> float:
    captures = [hymp.simulate(hymp.System(power_dbm=power), SEED, t).capture for t in trials]
    start = time.process_time()
    for capture in captures:
        hymp.estimate(capture, name)
    return (time.process_time() - start) / len(trials)


def simulator(trials: range) -> float:
    system, start = hymp.System(), time.process_time()
    for trial in trials:
        hymp.simulate(system, SEED, trial)
    return (time.process_time() - start) / len(trials)


def experiment(trials: range, name: str) -> float:
    """All the series of this tree's own scenario, at every third point."""
    scenario = hymp.load_scenario(Path(hymp.__file__).parents[1] / "configs" / f"{name}.yaml")
    points, start = scenario.points[::3], time.process_time()
    for point in points:
        for label, block in run_task(Task(scenario, point, scenario.series, trials)).blocks.items():
            for reason in block.failures.values():
                raise RuntimeError(f"{label} failed: {reason}")
    return (time.process_time() - start) / len(trials) / len(points)


def serve() -> None:
    warnings.simplefilter("ignore")
    jobs: Any = {job.__name__: job for job in (estimator, simulator, experiment)}
    for line in sys.stdin:
        core, first, count, name, *arguments = json.loads(line)
        if core is not None:
            os.sched_setaffinity(0, [core])
        print(jobs[name](range(first, first + count), *arguments), flush=True)


if __name__ == "__main__":
    serve()
