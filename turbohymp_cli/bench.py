"""The benchmark: `make bench`, or `python -m turbohymp_cli.bench`. It needs an idle Unix machine.

The unit is a pilot product: one single-threaded complex128 product of a 200×500 by a 500×12
matrix, timed in the same process between the trials.
"""

import resource
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from loky import ProcessPoolExecutor

from turbohymp_cli.analysis.references import REFERENCES
from turbohymp_cli.campaign.driver import Observer, run
from turbohymp_cli.campaign.local import WORKER_ENVIRONMENT
from turbohymp_cli.campaign.trial import SeriesTrial
from turbohymp_cli.cli.console import print_table, say
from turbohymp_cli.estimators.registry import BUILT_IN
from turbohymp_cli.model.simulator import simulate
from turbohymp_cli.scenario.loader import load_scenario

JOINT = ["turbo-hymp", "block-hymp"]
_UNIT = "pilot product"
_RING = [[50 + 55 * np.cos(a), 50 + 55 * np.sin(a)] for a in np.arange(8) * np.pi / 4]
_SIZES: dict[str, dict[str, Any]] = {
    "defaults": {},
    "K = 1500, λ = 0.067": {"K": 1500, "lambda": 0.2 / 3},
    "K = 5000, λ = 0.02": {"K": 5000, "lambda": 0.02},
    "L = 400": {"L": 400},
    "L = 800": {"L": 800},
    "N = 16": {"N": 16},
    "N = 32": {"N": 32},
    "N = 32, M = 5": {"N": 32, "M": 5, "target_means": "random"},
    "N = 32, M = 10": {"N": 32, "M": 10, "target_means": "random"},
    "Q = 2": {"base_stations": [[0, 50], [50, 0]]},
    "Q = 8": {"base_stations": _RING},
}


def time_series(system: dict[str, Any], names: list[str], trials: int) -> dict[str, float]:
    """The median seconds a trial of each series, of the simulator and of the unit."""
    lists: dict[str, Any] = {"estimators": BUILT_IN, "references": REFERENCES}
    chosen = {key: [name for name in names if name in known] for key, known in lists.items()}
    scenario = load_scenario({"system": system, **chosen})
    pilots, gains = (
        np.random.default_rng(0).standard_normal((rows, 2 * columns)).view(complex)
        for rows, columns in ((200, 500), (500, 12))
    )
    times = defaultdict(list)
    for trial in range(trials + 1):
        for _ in range(5):
            start = time.perf_counter()
            pilots @ gains
            times[_UNIT].append(time.perf_counter() - start)
        start = time.perf_counter()
        frame = simulate(scenario.points[0].system, scenario.seed, trial)
        times["simulator"].append(time.perf_counter() - start)
        for series in scenario.series:
            running = SeriesTrial(scenario, series)
            running.see(frame)
            times[series.name].append(running.values()["seconds"])
    medians = {name: float(np.median(values[1:])) for name, values in times.items()}
    return medians | {"megabytes": _peak_megabytes(resource.RUSAGE_SELF)}


class _Clock(Observer):
    """Notes when the first result arrives: by then a worker has loaded its libraries."""

    first: tuple[float, int] | None = None

    def advanced(self, done: int, total: int) -> None:
        if done and self.first is None:
            self.first = time.perf_counter(), done


def time_campaign(trials: int, workers: int) -> tuple[float, float, float]:
    """The seconds of a whole run, its trials a second after start-up, and a worker's peak MB."""
    clock, start = _Clock(), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        scenario = {"trials": trials, "estimators": JOINT}
        run(scenario, Path(folder, "bench.h5"), workers=workers, observer=clock)
    end = time.perf_counter()
    assert clock.first is not None
    pace = (trials - clock.first[1] / len(JOINT)) / (end - clock.first[0])
    return end - start, pace, _peak_megabytes(resource.RUSAGE_CHILDREN)


def _peak_megabytes(who: int) -> float:
    return resource.getrusage(who).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, env=WORKER_ENVIRONMENT) as executor:
        return executor.submit(function, *arguments).result()


def main() -> None:
    names = [*BUILT_IN, *REFERENCES]
    _in_fresh_process(time_series, {}, names, 1)  # Compiles, if the cache is cold.
    say("Median time a trial at the defaults, in ms and in pilot products (pp)\n")
    runs = [_in_fresh_process(time_series, {"P": power}, names, 60) for power in (10, 30)]
    rows = [
        [
            name,
            *(text for t in runs for text in (f"{1e3 * t[name]:.2f}", f"{t[name] / t[_UNIT]:.0f}")),
        ]
        for name in (_UNIT, "simulator", *names)
    ]
    print_table(["", "10 dBm: ms", "pp", "30 dBm: ms", "pp"], [rows], 1)

    say("\nMedian ms a trial, and the peak memory of the process, as the system grows\n")
    rows, parts = [], ["simulator", *JOINT]
    for label, system in _SIZES.items():
        times = _in_fresh_process(time_series, system, JOINT, 30)
        rows.append([label, *(f"{1e3 * times[n]:.1f}" for n in parts), f"{times['megabytes']:.0f}"])
    print_table(["", *parts, "MB"], [rows], 1)

    say("\nWhole runs of both joint estimators on one worker, with saving\n")
    rows = [
        [str(trials), *(f"{value:.1f}" for value in _in_fresh_process(time_campaign, trials, 1))]
        for trials in (200, 2000)
    ]
    print_table(["trials", "s", "trials/s after start-up", "worker's MB"], [rows])
    _print_speed_up()


def _print_speed_up() -> None:
    """In short rounds, as a shared machine's speed drifts, and beside what its cores can give."""
    rounds = []
    for _ in range(5):
        ours = [_in_fresh_process(time_campaign, 200 * count, count)[1] for count in (1, 2)]
        bare = []
        for count in (1, 2):
            with ProcessPoolExecutor(count, env=WORKER_ENVIRONMENT) as executor:
                bare.append(sum(executor.map(_bare_pace, [150] * count)))
        rounds.append([ours[1] / ours[0], bare[1] / bare[0]])
    say("\nThe speed-up of two workers over one, after start-up, in five rounds\n")
    rows = [
        [label, *(f"{value:.2f}" for value in np.percentile(ratios, [50, 0, 100]))]
        for label, ratios in zip(("hymp run", "bare loops"), np.transpose(rounds), strict=True)
    ]
    print_table(["", "median", "least", "most"], [rows], 1)


def _bare_pace(trials: int) -> float:
    """Trials a second of a loop with no driver and no saving."""
    time_series({}, JOINT, 1)
    start = time.perf_counter()
    time_series({}, JOINT, trials)
    return trials / (time.perf_counter() - start)


if __name__ == "__main__":
    main()
