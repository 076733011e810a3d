"""Versions of hymp take turns on one core. Each is a folder, with a `probe` running in it."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any

from benchmarks.ratios import Times
from turbohymp_cli.campaign.local import WORKER_ENVIRONMENT
from turbohymp_cli.errors import HympError

CHECKOUT = Path(__file__).parents[1]
Jobs = Mapping[str, list[Any]]
"""By label: the trials a round, and the probe's job with its arguments."""


def time_jobs(trees: Sequence[Path], jobs: Jobs, rounds: int, once: Jobs) -> Times:
    """The seconds a trial, by job, round and tree. In a round, all trees get the same trials.

    The long jobs of `once` have only the first round, and the others warm up for them.
    """
    with ExitStack() as stack:
        probes = [stack.enter_context(_start(tree)) for tree in trees]
        for probe, (_, *job) in product(probes, jobs.values()):
            _ask(probe, [None, 0, 1, *job])  # All warm up at once, since they may have to compile.
        for probe, _ in product(probes, jobs):
            _answer(probe)
        core, times = _choose_core(), defaultdict(list)
        for turn in range(rounds):
            for label, (count, *job) in (jobs if turn else {**jobs, **once}).items():
                seconds = {}
                for probe in probes[:: -1 if turn % 2 else 1]:
                    _ask(probe, [core, turn * count, count, *job])
                    seconds[probe] = _answer(probe)
                times[label].append([seconds[probe] for probe in probes])
    return times


def time_compiling(tree: Path, scenario: str) -> float:
    """The seconds that a process with an empty kernel cache needs more than the next one does."""
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            with _start(tree, NUMBA_CACHE_DIR=cache) as probe:
                _ask(probe, [_choose_core(), 0, 1, "first_run", scenario])
                seconds.append(_answer(probe))
    return seconds[0] - seconds[1]


def _choose_core() -> int | None:
    return max(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None


def _start(tree: Path, **environment: str) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("probe.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | WORKER_ENVIRONMENT | {"PYTHONPATH": str(tree)} | environment,
    )


def _ask(probe: Any, job: list[Any]) -> None:
    print(json.dumps(job), file=probe.stdin, flush=True)


def _answer(probe: Any) -> float:
    if not (line := probe.stdout.readline()):
        raise HympError("a version of hymp could not run its job; its error is above")
    return float(line)
