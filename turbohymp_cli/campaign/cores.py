"""How many cores this process may keep busy."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from loky import cpu_count


def usable_cores(root: Path = Path("/")) -> int:
    """The least of the CPU affinity, SLURM's allotment and the quotas of its control groups."""
    limits = [cpu_count(), *map(math.ceil, _quotas(root))]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    return min(limit for limit in limits if limit >= 1)


def _quotas(root: Path) -> Iterator[float]:
    """In cores, of each control group from this process's own up to the topmost."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = PurePosixPath(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # No such file, or "max" for no quota.
                quota, period = " ".join((folder / name).read_text() for name in files).split()
                yield int(quota) / int(period)
