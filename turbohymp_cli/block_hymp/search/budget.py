"""A limit on the work of a search. It counts operations, not seconds, so that results repeat."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

MOST_WORK = 1.5e8
"""About ten seconds of one core. Five targets on 16 antennas need a thirtieth of it, and ten on 32
without priors most of it."""
_OVERHEAD = 2e4
"""What a fit costs however small it is, in the same unit."""


@dataclass
class Budget:
    """The work that a search may still do."""

    left: float = MOST_WORK

    @property
    def is_spent(self) -> bool:
        """Whether the search must stop with what it has."""
        return self.left <= 0

    def charge(self, stations: int, antennas: int, targets: int, fits: float = 1) -> None:
        """For this many fits of M targets to Q covariances. Each takes about QM(N + M)²."""
        self.left -= fits * (_OVERHEAD + stations * targets * (antennas + targets) ** 2)


_open: ContextVar[Budget | None] = ContextVar("budget", default=None)


def current_budget() -> Budget:
    """That of the enclosing `search_budget`, or else a full one."""
    return _open.get() or Budget()


@contextmanager
def search_budget(work: float = MOST_WORK) -> Iterator[Budget]:
    """One budget for all searching inside. Within another, it is that one."""
    budget = _open.get() or Budget(work)
    token = _open.set(budget)
    try:
        yield budget
    finally:
        _open.reset(token)
