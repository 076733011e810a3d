import sys

import pytest
from hypothesis import HealthCheck, settings

from turbohymp_cli.campaign import driver
from turbohymp_cli.campaign.local import LocalEngine
from turbohymp_cli.campaign.task import run_task
from turbohymp_cli.threads import one_blas_thread

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")  # One worker, unless a test asks for more.
    monkeypatch.setattr(sys, "path", list(sys.path))  # No test leaves its folder on the path.
    with one_blas_thread():
        yield


class InThisProcess(LocalEngine):
    """Runs each task at once. It spares a test the seconds that a worker needs to start."""

    def __init__(self):
        super().__init__(1)
        self._ended = []

    def submit(self, task):
        self._ended.append((task, run_task(task)))

    def collect(self, timeout):
        ended, self._ended = self._ended, []
        return ended


@pytest.fixture(autouse=True)
def _one_worker_is_this_process(request, monkeypatch):
    def engine(workers):
        return InThisProcess() if workers == 1 else LocalEngine(workers)

    if not request.node.get_closest_marker("real_workers"):
        monkeypatch.setattr(driver, "LocalEngine", engine)
