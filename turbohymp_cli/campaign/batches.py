"""Cuts the missing trials into tasks. How they are cut never changes a result."""

from collections import Counter, deque
from dataclasses import replace

from turbohymp_cli.campaign.fingerprint import Code
from turbohymp_cli.campaign.results.results import Results
from turbohymp_cli.campaign.task import Outcome, Task
from turbohymp_cli.campaign.trial import failure
from turbohymp_cli.scenario.schema import Point, Scenario

TASK_SECONDS = 0.5
"""Short enough that a kill loses little, long enough that handing tasks out costs nothing."""
MAX_CRASHES = 3


class Planner:
    """Takes the points in turn, so that an unfinished run already shows the whole curve."""

    def __init__(
        self, scenario: Scenario, results: Results, code: dict[str, Code] | None = None
    ) -> None:
        self._scenario, self._results, self._code = scenario, results, code or {}
        fields = {name: getattr(scenario, name) for name in Scenario.model_fields}
        self._light = Scenario.model_validate(fields | {"sweep": {}, "cases": {}})  # For workers.
        self._queues: dict[str, dict[str, deque[range]]] = {p.key: {} for p in scenario.points}
        self._open: Counter[tuple[str, str]] = Counter()
        self._ahead: Counter[tuple[str, str]] = Counter()
        self._turns: deque[Point] = deque()
        self._again: deque[Task] = deque()
        self._sizes: dict[tuple[str, ...], int] = {}
        self.done = 0
        self.total = 0
        """Trials of all series that this run has to do. A stopping rule lowers it on the way."""
        for point in scenario.points:
            for series in scenario.series:
                self._refill(point, series.label)

    def next_task(self, capacity: int) -> Task | None:
        """None while nothing can start before another task has ended."""
        if self._again:
            return self._again.popleft()
        if not self._turns:
            return None
        point = self._turns.popleft()
        queues = self._queues[point.key]
        first = min(queue[0].start for queue in queues.values())
        series = tuple(
            s for s in self._scenario.series if s.label in queues and queues[s.label][0][0] == first
        )
        labels = [s.label for s in series]
        trials = min((queues[label][0] for label in labels), key=len)
        share = len(trials) * (len(self._turns) + 1) // capacity  # Small tasks toward the end.
        trials = trials[: max(1, min(self._sizes.get((point.key, *labels), 1), share))]
        for label, queue in queues.items():
            if label not in labels:  # Stops where another series joins, to share its frames.
                trials = range(first, min(trials.stop, queue[0].start), trials.step)
        for label in labels:
            if rest := queues[label].popleft()[len(trials) :]:
                queues[label].appendleft(rest)
            if not queues[label]:
                del queues[label]
        if queues:
            self._turns.append(point)
        code = {label: self._code[label] for label in labels if label in self._code}
        return Task(self._light, point, series, trials, code=code)

    def finished(self, task: Task, outcome: Outcome) -> None:
        """Call it once the outcome's blocks are in the results."""
        count = len(task.trials)
        size = min(count * TASK_SECONDS / max(outcome.seconds, 1e-6), 8 * count)
        self._sizes[task.point.key, *outcome.blocks] = round(size)
        for label in outcome.blocks:
            self.done += count
            self._open[task.point.key, label] -= count
            if not self._open[task.point.key, label]:
                self._refill(task.point, label)

    def crashed(self, task: Task) -> Outcome | None:
        """Queues a dead worker's task in single pieces. One that keeps killing has failed."""
        if len(task.trials) > 1 or len(task.series) > 1:
            for trial in task.trials:
                one = range(trial, trial + 1)
                self._again.extend(replace(task, series=(s,), trials=one) for s in task.series)
        elif task.crashes + 1 < MAX_CRASHES:
            self._again.append(replace(task, crashes=task.crashes + 1))
        else:
            reason = f"its worker died {MAX_CRASHES} times: a crash, or too little memory"
            return Outcome({task.series[0].label: failure(task.trials[0], reason)}, TASK_SECONDS)
        return None

    def _refill(self, point: Point, label: str) -> None:
        key, shard = (point.key, label), self._results.shard
        cell = self._results.cells[key]
        missing = cell.missing(shard)
        self._open[key] = sum(map(len, missing))
        ahead = 0
        if missing and cell.stop:  # What may follow the next checkpoint.
            ahead = max(cell.planned // shard.total - len(cell.stored.trials) - self._open[key], 0)
        self.total += self._open[key] + ahead - self._ahead[key]
        self._ahead[key] = ahead
        if missing:
            if not self._queues[point.key]:
                self._turns.append(point)
            self._queues[point.key][label] = deque(missing)
