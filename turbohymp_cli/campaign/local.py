"""Worker processes on this machine. Each has its own executor, so a death spares the others."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from loky import ProcessPoolExecutor

from turbohymp_cli.campaign.trial import Outcome, Task, run_task
from turbohymp_cli.errors import HympError, describe
from turbohymp_cli.threads import ONE_THREAD

_MAX_FAILED_STARTS = 3
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
"""Otherwise glibc hands each large temporary back to the system, and pays for its pages anew."""
WORKER_ENVIRONMENT = ONE_THREAD | _KEEP_FREED_MEMORY


class LocalEngine:
    """An `Engine` that starts its workers as they are needed."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: list[_Worker] = []

    def submit(self, task: Task) -> None:
        """Queues a task at the worker that has the fewest."""
        if len(self._pool) < self.workers and all(worker.queue for worker in self._pool):
            self._pool.append(_Worker())
        min(self._pool, key=lambda worker: len(worker.queue)).submit(task)

    def collect(self, timeout: float) -> list[tuple[Task, Outcome | None]]:
        """As `Engine` has it."""
        wait([w.queue[0][1] for w in self._pool if w.queue], timeout, FIRST_COMPLETED)
        return [ended for worker in self._pool for ended in worker.collect()]

    def close(self) -> None:
        """Kills the workers."""
        for worker in self._pool:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        self.queue: deque[tuple[Task, Future[Outcome]]] = deque()
        self._failed_starts = 0
        self._start()

    def submit(self, task: Task) -> None:
        self.queue.append((task, self._call(run_task, task)))

    def collect(self) -> Iterator[tuple[Task, Outcome | None]]:
        while self.queue and self.queue[0][1].done():
            task, future = self.queue.popleft()
            error = future.exception()
            if error is None:
                yield task, future.result()
                continue
            if isinstance(error, HympError):
                raise HympError(str(error))
            if not isinstance(error, BrokenExecutor):
                raise HympError(f"a worker could not run its trials: {describe(error)}")
            self._failed_starts = self._failed_starts + 1 if self._ready.exception() else 0
            if self._failed_starts >= _MAX_FAILED_STARTS:
                raise HympError(f"the worker processes do not start: {describe(error)}")
            waiting = [task for task, _ in self.queue]
            self.stop()
            self._start()
            if self._failed_starts:
                waiting.append(task)
            else:
                yield task, None
            for task in waiting:
                self.submit(task)

    def stop(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self.queue.clear()

    def _start(self) -> None:
        self._executor = ProcessPoolExecutor(
            1, env=WORKER_ENVIRONMENT, initializer=_prepare_worker, initargs=(os.getpid(),)
        )
        self._ready = self._call(os.getpid)

    def _call(self, *call: Any) -> Future[Any]:
        try:
            with _without_interrupts():
                return self._executor.submit(*call)
        except BrokenExecutor as error:
            future: Future[Any] = Future()
            future.set_exception(error)
            return future


@contextmanager
def _without_interrupts() -> Iterator[None]:
    """A process started in here never sees Ctrl-C, not even while it loads."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(driver: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(OSError):
        os.dup2(2, 1)  # What a plug-in prints must not mix with the results.
    threading.Thread(target=_exit_with, args=(driver,), daemon=True).start()


def _exit_with(driver: int) -> None:
    """Ends the worker when the driver is gone, even after kill -9."""
    while os.name != "posix" or os.getppid() == driver:
        time.sleep(0.25)
    os._exit(1)
