"""Workers of a Dask cluster. They only compute: the driver alone touches the results file."""

import asyncio
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from queue import Empty, SimpleQueue
from typing import Any

from turbohymp_cli import __version__
from turbohymp_cli.allocator import keep_freed_memory
from turbohymp_cli.campaign.results.results import this_run
from turbohymp_cli.campaign.task import Outcome, Task, run_task
from turbohymp_cli.errors import HympError, InputError, describe
from turbohymp_cli.notices import listening

_SECONDS_BETWEEN_COUNTS = 1.0


class ClusterEngine:
    """An `Engine` on the Dask scheduler at an address."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install the extra: pip install 'turbohymp-cli[cluster]'"
            ) from None
        self._address, self._killed = address, distributed.KilledWorker
        self._topic = f"hymp-{uuid.uuid4().hex}"
        self._heard: SimpleQueue[str] = SimpleQueue()
        try:
            distributed.comm.get_address_host_port(address)
        except Exception:
            raise InputError(
                f"--scheduler {address}: expected an address such as tcp://HOST:8786"
            ) from None
        try:
            with ThreadPoolExecutor(1) as thread:  # This one may have an event loop already.
                thread.submit(asyncio.run, _knock(address)).result()
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
            self._client.subscribe_topic(self._topic, lambda event: self._heard.put(event[1]))
        except Exception as error:
            raise HympError(f"cannot reach the scheduler at {address}: {describe(error)}") from None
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
        """Hands a task to the scheduler."""
        try:
            future = self._client.submit(_run_on_worker, task, __version__, self._topic, pure=False)
        except Exception as error:
            raise self._lost(error) from None
        self._tasks[future] = task
        future.add_done_callback(self._ended.put)

    def collect(self, timeout: float) -> list[tuple[Task, Outcome | None]]:
        """As `Engine` has it."""
        try:
            future = self._ended.get(timeout=timeout)
        except Empty:
            return []
        try:
            outcome = future.result(timeout=timeout + 1)
        except HympError:
            raise
        except self._killed:
            outcome = None
        except TimeoutError:  # Its worker died with the result, which is being computed again.
            self._ended.put(future)
            return []
        except Exception as error:
            raise self._lost(error) from None
        return [(self._tasks.pop(future), outcome)]

    def notices(self) -> list[str]:
        """As `Engine` has it."""
        return [self._heard.get() for _ in range(self._heard.qsize())]

    def close(self) -> None:
        """Leaves the cluster, which drops this run's tasks."""
        with suppress(Exception):
            self._client.close(timeout=3)

    def _lost(self, error: Exception) -> HympError:
        hint = ""
        if isinstance(error, ImportError | AttributeError) or "deserializ" in str(error):
            hint = "; give the scheduler and the workers this hymp, and restart them"
        return HympError(f"the cluster at {self._address} failed: {describe(error)}{hint}")


async def _knock(address: str) -> None:
    """Connects once. A client that fails to, as without its certificates, hangs when discarded."""
    from distributed import Security, rpc

    settings = Security().get_connection_args("client")
    async with rpc(address, connection_args=settings, timeout=10) as scheduler:
        await scheduler.identity()


def _run_on_worker(task: Task, version: str, topic: str) -> Outcome:
    from distributed import get_worker

    if version != __version__:
        raise HympError(f"a worker has hymp {__version__} and the driver has {version}")
    keep_freed_memory()
    with listening(partial(get_worker().log_event, topic)):
        return run_task(task, lasting=True)._replace(versions=_versions())


@cache
def _versions() -> dict[str, str]:
    return this_run()["versions"]
