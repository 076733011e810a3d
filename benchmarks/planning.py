"""The time of `hymp map` and `hymp plan` at the defaults, as whole commands."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tables import Table
from turbohymp_cli.cli.console import say
from turbohymp_cli.errors import HympError

_SCENARIO = "system: {power_dbm: 20}\n"


def print_times(rounds: int) -> Table:
    """The median of so many rounds, with start-up and the writing of the output."""
    rows = []
    for name in ("map", "plan"):
        medians = np.median([_time_command(name) for _ in range(rounds)], axis=0)
        rows.append([f"hymp {name}", *(f"{seconds:.1f}" for seconds in medians)])
    say("Whole commands at the defaults and 20 dBm\n")
    return Table(["", "s", "CPU s"], rows).show()


def _time_command(name: str) -> tuple[float, float]:
    """Seconds on the clock, and of the processor."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "default.yaml").write_text(_SCENARIO)
        words = [sys.executable, "-m", "turbohymp_cli", name, "default.yaml"]
        start, used = time.perf_counter(), _children_seconds()
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise HympError(f"hymp {name} failed: {done.stderr.strip()}")
        return time.perf_counter() - start, _children_seconds() - used


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
