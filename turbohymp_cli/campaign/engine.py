"""What the driver needs of a place that runs tasks."""

from typing import Protocol

from turbohymp_cli.campaign.task import Outcome, Task


class Engine(Protocol):
    """Runs tasks, in any order."""

    @property
    def workers(self) -> int:
        """How many tasks can run at once just now."""

    def submit(self, task: Task) -> None:
        """Queues a task, and returns at once."""

    def collect(self, timeout: float) -> list[tuple[Task, Outcome | None]]:
        """The tasks that have ended, waiting up to `timeout` for one. None: its worker died."""

    def notices(self) -> list[str]:
        """What the workers have announced since the last call, such as that they compile."""

    def close(self) -> None:
        """Stops all work at once."""
