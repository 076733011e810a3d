"""Workers of a Dask cluster. They only compute: the driver alone touches the results file."""

import time
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from turbohymp_cli import __version__
from turbohymp_cli.campaign.trial import Outcome, Task, run_task
from turbohymp_cli.errors import HympError, InputError, describe

_SECONDS_BETWEEN_COUNTS = 1.0


class ClusterEngine:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install the extra: pip install 'turbohymp-cli[cluster]'"
            ) from None
        self._address, self._killed = address, distributed.KilledWorker
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except Exception as error:
            kind = HympError if isinstance(error, OSError) else InputError
            raise kind(f"cannot reach the scheduler at {address}: {describe(error)}") from None
        self._tasks: dict[Any, Task] = {}
        self._ended: SimpleQueue[Any] = SimpleQueue()
        self._threads, self._counted_at = 0, -_SECONDS_BETWEEN_COUNTS

    @property
    def workers(self) -> int:
        if time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise self._lost(error) from None
            self._counted_at = time.monotonic()
        return self._threads

    def submit(self, task: Task) -> None:
        try:
            future = self._client.submit(_run_same_version, task, __version__, pure=False)
        except Exception as error:
            raise self._lost(error) from None
        self._tasks[future] = task
        future.add_done_callback(self._ended.put)

    def collect(self, timeout: float) -> list[tuple[Task, Outcome | None]]:
        try:
            future = self._ended.get(timeout=timeout)
        except Empty:
            return []
        try:
            outcome = future.result(timeout=timeout + 1)
        except self._killed:
            outcome = None
        except TimeoutError:  # Its worker died with the result, which is being computed again.
            self._ended.put(future)
            return []
        except Exception as error:
            raise self._lost(error) from None
        return [(self._tasks.pop(future), outcome)]

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=3)

    def _lost(self, error: Exception) -> HympError:
        return HympError(f"the cluster at {self._address} failed: {describe(error)}")


def _run_same_version(task: Task, version: str) -> Outcome:
    if version != __version__:
        raise HympError(f"a worker has hymp {__version__} and the driver has {version}")
    return run_task(task)
