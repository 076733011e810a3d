import sys

import pytest
from hypothesis import HealthCheck, settings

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
