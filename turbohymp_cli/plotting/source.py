"""What a figure reads of a run. `Results` has all of it, and can so import the figures."""

from collections.abc import Mapping
from typing import Any, Protocol, Self

from turbohymp_cli.scenario.schema import Point, Scenario, Series
from turbohymp_cli.simulation.metrics.intervals import Interval
from turbohymp_cli.simulation.metrics.kind import Metric


class Trials(Protocol):
    """The trials of one series at one point."""

    @property
    def stored(self) -> Any:
        """The block of all of them."""

    @property
    def used(self) -> Any:
        """The block of those that the curves rest on."""

    @property
    def outliers(self) -> int:
        """Those with a target far off."""

    def missing(self, shard: Any) -> list[range]:
        """Those that are still to be run."""

    def summary(self, name: str, step: int | None = None) -> Interval:
        """A metric's value, with its interval."""


class Run(Protocol):
    """The points and the series of a run, with their trials."""

    scenario: Scenario
    points: list[Point]
    series: list[Series]
    shard: Any

    @property
    def cells(self) -> Mapping[tuple[str, str], Trials]:
        """By the point's key and the series' label."""

    @property
    def usual_metrics(self) -> list[str]:
        """What is drawn unless told."""

    @property
    def has_outliers(self) -> bool:
        """Whether there are any to count beside the RMSE."""

    @property
    def metric_kinds(self) -> dict[str, Metric]:
        """How each metric is shown."""

    def cell(self, point: Point, label: str) -> Trials:
        """Empty where there are none."""

    def series_at(self, point: Point, series: Series) -> Series:
        """With the options that it had there."""

    def metrics(self, label: str, table: str | None = None) -> list[str]:
        """Those that a series has."""

    def with_series(self, series: list[Series]) -> Self:
        """The same run with only these series."""
