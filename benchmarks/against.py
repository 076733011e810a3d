"""The checkout beside any commit, in alternating rounds of one run on one core."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks import slow
from benchmarks.spread import print_ratios
from benchmarks.tables import Table
from benchmarks.turns import CHECKOUT, Jobs, time_jobs
from turbohymp_cli.cli.console import say
from turbohymp_cli.errors import HympError, InputError


def compare(commit: str, rounds: int) -> Table:
    """Prints each job's time at the commit and in the checkout."""
    trees = [_exported(commit), CHECKOUT]
    times = time_jobs(trees, _list_jobs(trees[0]), rounds, slow.ONCE) | slow.compiling(trees)
    say(f"A trial at {commit} and in the checkout, on the same frames, in {rounds} rounds\n")
    return print_ratios([commit, "checkout"], times, "speed-up")


def _list_jobs(old: Path) -> Jobs:
    """Both versions run the commit's own vs_power, since the checkout's may have other series."""
    clean = {
        f"{name}, {power} dBm": [10, "estimator", name, power]
        for name in ("block-hymp", "turbo-hymp")
        for power in (10, 30)
    }
    return {
        **clean,
        "simulator": [20, "simulator"],
        "all series of vs_power": [1, "experiment", str(old / "configs" / "vs_power.yaml")],
        **slow.JOBS,
    }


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
