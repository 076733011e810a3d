"""The checkout beside any commit, in alternating rounds of one run on one core."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any

from turbohymp_cli._compat.timing.spread import print_ratios
from turbohymp_cli.campaign.local import WORKER_ENVIRONMENT
from turbohymp_cli.cli.console import say
from turbohymp_cli.errors import HympError, InputError

CHECKOUT = Path(__file__).parents[3]
_JOBS: dict[str, list[Any]] = {
    **{
        f"{name}, {power} dBm": [10, "estimator", name, power]
        for name in ("block-hymp", "turbo-hymp")
        for power in (10, 30)
    },
    "simulator": [20, "simulator"],
    "all series of vs_power": [1, "experiment", "vs_power"],
}
"""The trials a round, and the probe's job with its arguments."""


def compare(commit: str, rounds: int) -> None:
    with ExitStack() as stack:
        probes = [stack.enter_context(_start(tree)) for tree in (_exported(commit), CHECKOUT)]
        for probe, (_, *job) in product(probes, _JOBS.values()):
            _ask(probe, [None, 0, 1, *job])  # Both warm up at once, since they may have to compile.
        for probe, _ in product(probes, _JOBS):
            _answer(probe)
        core = max(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
        times = defaultdict(list)
        for turn in range(rounds):
            for label, (count, *job) in _JOBS.items():
                seconds = {}
                for probe in probes[:: -1 if turn % 2 else 1]:
                    _ask(probe, [core, turn * count, count, *job])
                    seconds[probe] = _answer(probe)
                times[label].append([seconds[probe] for probe in probes])
    say(f"A trial at {commit} and in the checkout, on the same frames, in {rounds} rounds\n")
    print_ratios([commit, "checkout"], times, "speed-up")


def _exported(commit: str) -> Path:
    """The commit's files. They stay under build/, and so do its compiled kernels."""
    name = _git("rev-parse", "--verify", "--end-of-options", f"{commit}^{{commit}}")
    tree = CHECKOUT / "build" / "bench" / name.decode().strip()
    if not tree.is_dir():
        data = _git("archive", tree.name, "turbohymp_cli", "configs")
        tree.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=tree.parent) as folder:
            with tarfile.open(fileobj=io.BytesIO(data)) as archive:
                archive.extraction_filter = getattr(tarfile, "data_filter", None)
                archive.extractall(Path(folder, "tree"))
            Path(folder, "tree").rename(tree)
    return tree


def _git(*arguments: str) -> bytes:
    try:
        done = subprocess.run(["git", "-C", CHECKOUT, *arguments], capture_output=True)
    except OSError as error:
        raise HympError(f"--against needs git: {error.strerror}") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip()
        raise InputError(f"--against: expected a commit of the clone at {CHECKOUT} ({cause})")
    return done.stdout


def _start(tree: Path) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("probe.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | WORKER_ENVIRONMENT | {"PYTHONPATH": str(tree)},
    )


def _ask(probe: Any, job: list[Any]) -> None:
    print(json.dumps(job), file=probe.stdin, flush=True)


def _answer(probe: Any) -> float:
    if not (line := probe.stdout.readline()):
        raise HympError("one of the two versions could not run its job; its error is above")
    return float(line)
