"""One BLAS thread: at these sizes it is the fastest, and the sums do not depend on the cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
}
"""The environment that has the same effect on a new process."""

_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the process's, so it is lifted only when the last thread leaves."""
    global _users
    with _lock:
        if _users == 0:
            for library in _controller().lib_controllers:  # `limit` itself takes 0.1 ms.
                if (before := library.get_num_threads()) != 1:
                    library.set_num_threads(1)
                    _limit.callback(library.set_num_threads, before)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own, which must be loaded to be found.

    return ThreadpoolController()
