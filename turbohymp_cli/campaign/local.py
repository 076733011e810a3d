"""Worker processes on this machine. Each has its own executor, so a death spares the others."""

import os
import signal
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

from loky import ProcessPoolExecutor

from turbohymp_cli.allocator import KEEP_FREED_MEMORY
from turbohymp_cli.campaign.task import Outcome, Task, run_task
from turbohymp_cli.errors import HympError, describe
from turbohymp_cli.notices import listen
from turbohymp_cli.plugins.folders import without_users_folders
from turbohymp_cli.threads import ONE_THREAD

_MAX_FAILED_STARTS = 3
WORKER_ENVIRONMENT = ONE_THREAD | KEEP_FREED_MEMORY
_SAFE_PATH = "PYTHONSAFEPATH"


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

    def notices(self) -> list[str]:
        """As `Engine` has it."""
        return [notice for worker in self._pool for notice in worker.notices()]

    def close(self) -> None:
        """Kills the workers."""
        for worker in self._pool:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        self.queue: deque[tuple[Task, Future[Outcome]]] = deque()
        self._failed_starts = 0
        self._heard: list[str] = []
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
            self._read_line()
            self._failed_starts = 0 if self._has_started else self._failed_starts + 1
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

    def notices(self) -> list[str]:
        self._read_line()
        heard, self._heard = self._heard, []
        return heard

    def _read_line(self) -> None:
        while self._line.poll():
            self._has_started = True
            if notice := self._line.recv():
                self._heard.append(notice)

    def stop(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._line.close()
        self._workers_end.close()
        self.queue.clear()

    def _start(self) -> None:
        """Its first task must be a real one, after which loky takes the memory in use for normal.

        Against a trivial one, loading Numba and compiling would count as a leak.
        """
        self._line, self._workers_end = Pipe()
        self._has_started = False
        settings = self._workers_end, _SAFE_PATH in os.environ
        with _undisturbed_start():
            self._executor = ProcessPoolExecutor(
                1, env=WORKER_ENVIRONMENT, initializer=_prepare_worker, initargs=settings
            )

    def _call(self, *call: Any) -> Future[Any]:
        try:
            with nullcontext() if self._has_started else _undisturbed_start():
                return self._executor.submit(*call)
        except BrokenExecutor as error:
            future: Future[Any] = Future()
            future.set_exception(error)
            return future


@contextmanager
def _undisturbed_start() -> Iterator[None]:
    """A Python started in here does not take a user's random.py or queue.py for its own."""
    with ExitStack() as stack:
        stack.enter_context(_without_interrupts())
        stack.enter_context(without_users_folders())
        if _SAFE_PATH not in os.environ:
            os.environ[_SAFE_PATH] = "1"
            stack.callback(os.environ.pop, _SAFE_PATH, None)
        yield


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


def _prepare_worker(line: Connection, keep_safe_path: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if not keep_safe_path:
        os.environ.pop(_SAFE_PATH, None)  # It would disturb the scripts that a plug-in starts.
    with suppress(OSError):
        os.dup2(2, 1)  # What a plug-in prints must not mix with the results.
    threading.Thread(target=_exit_with_driver, args=(os.getppid(), line), daemon=True).start()
    listen(line.send)
    line.send(None)  # It has started.


def _exit_with_driver(parent: int, line: Connection) -> None:
    """Ends the worker when the driver is gone, even after kill -9.

    The line then breaks, unless a fork of the driver holds it too. But where there are forks, an
    orphan also gets a new parent.
    """
    with suppress(OSError, EOFError):
        while os.getppid() == parent and not line.poll(0.25):
            pass
    os._exit(1)
