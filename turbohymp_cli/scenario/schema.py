"""A scenario with every default filled in. It is plain data: holding one imports no plug-in."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.motion import Tracking
from turbohymp_cli.model.settings import AnyCase, Count, FieldError, Integer, Positive, Settings
from turbohymp_cli.model.system import System, override_keys
from turbohymp_cli.scenario.data_files import DataFile

MAX_TRIALS = 10_000_000
DEFAULT_CASE = "default"
_SHORT_NAMES = {
    "users": "K",
    "pilot_length": "L",
    "antennas": "N",
    "targets": "M",
    "power_dbm": "P (dBm)",
    "activity_probability": "λ",
    "path_probability": "ξ",
}
WITH_CHANNELS = {
    *("users", "antennas", "area", "activity_probability", "phase_error_deg", "gain_error_db"),
    *("power_dbm", "noise_psd_dbm_hz", "bandwidth_hz"),
    *("waveform", "ofdm_symbols", "symbol_period_s", "carrier_hz", "target_speed"),
    *("interferers", "interferer_level_db", "noise_spread_db", "fronthaul_bits"),
    *(key for key in System.model_fields if "_offset_" in key),
    *(key for key in System.model_fields if key.startswith("pilot")),
}
"""The system keys that apply to imported channels."""

Trials = Annotated[Count, Field(le=MAX_TRIALS)]
TrackerName = Annotated[Literal["bernoulli", "nearest-neighbour", "none"], AnyCase]
OWN_TRACKER: TrackerName = "bernoulli"


class Entry(Settings):
    """One item of a scenario's lists: something from a registry, with its label and options."""

    name: str
    label: str
    options: dict[str, Any] = Field(default_factory=dict)
    """With their defaults. Where one of them is swept, only those that were given."""

    def at(self, swept: Mapping[str, Any]) -> Self:
        """With those of a point's swept values that are its own, as LABEL.option."""
        keys = {key: key.rpartition(".") for key in swept}
        own = {
            option: swept[key] for key, (label, _, option) in keys.items() if label == self.label
        }
        return self.model_copy(update={"options": self.options | own}) if own else self


class MetricEntry(Entry):
    """A user's metric. Its label is its name in the results, which keep how it is shown."""

    title: str = ""
    unit: str = ""
    scale: Literal["linear", "log", "db"] = "linear"


class Series(Entry):
    """One curve: an estimator or a reference, with all its options."""

    told: tuple[str, ...] | None = None
    """What the estimator is told. None marks a reference."""
    trials: Trials | None = None
    """Runs on only this many of the first trials."""
    priors: bool = True
    """If false, the estimator is told the area, but neither the count nor the priors."""
    tracker: TrackerName = OWN_TRACKER
    """What joins the frames of a tracking run: our `Tracker`, the classical one, or nothing."""

    @property
    def is_reference(self) -> bool:
        """Whether it is a reference, and so no estimator."""
        return self.told is None


class Stop(Settings):
    """Ends a series at a point, before `trials`, once all the targets given here are met."""

    min_trials: Trials = Field(20, ge=2)
    relative_interval: Positive | None = None
    """Half the 95 % interval of `metric`, as a share of its value."""
    metric: Annotated[
        Literal["rmse", "p_md", "p_fa", "p_error", "nmse", "nmse_all", "mse_b", "gospa"], AnyCase
    ] = "rmse"
    errors: Count | None = None
    """Users missed at the point P_MD = P_FA, over all trials."""

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if self.relative_interval is None and self.errors is None:
            raise FieldError("expected a target: relative_interval, errors or both")
        return self

    def checkpoints(self, last: int) -> Iterator[int]:
        """The trial counts at which the rule is judged. They grow by a quarter, up to `last`."""
        count = self.min_trials
        while count < last:
            yield count
            count += max(1, count // 4)
        yield last


class Point(Settings):
    """One case at one place in the sweep."""

    case: str
    values: dict[str, Any]
    """The swept keys."""
    system: System

    @cached_property
    def key(self) -> str:
        return json.dumps([self.case, self.values], sort_keys=True)

    def describe(self) -> str:
        """Such as "skewed, power_dbm = 10"."""
        parts = [f"{key} = {as_text(value)}" for key, value in self.values.items()]
        return ", ".join(parts if self.case == DEFAULT_CASE else [self.case, *parts])

    def at(self) -> str:
        """The end of a clause about this point; empty if it is the only one."""
        return f" at {self.describe()}" if self.describe() else ""


class Header(Settings):
    """The keys of a scenario that hold one value."""

    name: str = "scenario"
    seed: Integer = Field(1, ge=0, lt=2**63)
    trials: Trials = 200
    record_iterations: Integer = Field(0, ge=0, le=1000)
    tradeoff: bool = False
    path_variances: Annotated[Literal["exact", "from-priors"], AnyCase] = "exact"
    """The σ²_ρ that estimators are told: those at the true positions, or at the priors."""
    gospa_cutoff: Positive = Field(5, le=1e9)
    """Metres. An estimate farther from its target counts as one missed and one false target."""


class Scenario(Header):
    """What to simulate, at which points, and which series to run there."""

    system: dict[str, Any]
    sweep: dict[str, tuple[Any, ...]] = Field(default_factory=dict)
    cases: dict[str, dict[str, Any]] = Field(default_factory=dict)
    estimators: tuple[Series, ...] = ()
    references: tuple[Series, ...] = ()
    effects: tuple[Entry, ...] = ()
    """Besides those that the system's keys switch on."""
    metrics: tuple[MetricEntry, ...] = ()
    """Besides the built-in ones."""
    stop: Stop | None = None
    tracking: Tracking | None = None
    channels: tuple[str, ...] | None = None
    """The names of the channel files, which the trials take in turn."""
    folders: tuple[str, ...] = Field((), exclude=True)
    """Where plug-in modules and data files are looked for."""
    files: dict[str, DataFile] = Field(default_factory=dict)
    """Every data file that the scenario names. The loader fills this in."""

    @property
    def series(self) -> tuple[Series, ...]:
        return self.estimators + self.references

    @cached_property
    def points(self) -> tuple[Point, ...]:
        """Every case at every place in the sweep. The last swept key changes fastest."""
        points = []
        for case, changes in (self.cases or {DEFAULT_CASE: {}}).items():
            for values in product(*self.sweep.values()):
                swept = dict(zip(self.sweep, values, strict=True))
                keys = {key: value for key, value in swept.items() if not is_option(key)}
                system = System(**override_keys(override_keys(self.system, changes), keys))
                exact = swept | system.model_dump(mode="json", include=set(keys))
                points.append(Point(case=case, values={k: exact[k] for k in swept}, system=system))
        return tuple(points)

    def document(self) -> dict[str, Any]:
        """The scenario as a file would have it."""
        data = self.model_dump(mode="json", exclude_none=True, exclude={"files"})
        if self.channels:
            data["system"] = {k: v for k, v in data["system"].items() if k in WITH_CHANNELS}
        data["metrics"] = [e.model_dump(include=set(Entry.model_fields)) for e in self.metrics]
        for key in ("estimators", "references", "effects", "metrics"):
            for entry in (entry for entry in data[key] if entry.get("priors")):
                del entry["priors"]
            for entry in (entry for entry in data[key] if entry.get("tracker") == OWN_TRACKER):
                del entry["tracker"]
            entries = [(entry.pop("options"), entry) for entry in data[key]]
            data[key] = [entry | options for options, entry in entries]
        unused = [key for key in ("effects", "metrics") if not data[key]]
        return {key: value for key, value in data.items() if value != {} and key not in unused}


def is_option(key: str) -> bool:
    """Whether a swept key is LABEL.option, and so no system key."""
    return "." in key


def point_at(points: Sequence[Point], index: int) -> Point:
    """The point with this number, or an error that gives the range."""
    if index >= len(points):
        raise InputError(f"point {index}: expected a point from 0 to {len(points) - 1}")
    return points[index]


def symbol_of(key: str) -> str:
    """A system key as the paper writes it, with its unit."""
    return _SHORT_NAMES.get(key, key)


def short_text(key: str, value: Any) -> str:
    """Such as "P = 10 dBm"."""
    symbol, _, unit = (key, "", "") if is_option(key) else symbol_of(key).partition(" ")
    return f"{symbol} = {as_text(value)} {unit.strip('()')}".strip()


def as_text(value: Any) -> str:
    """A swept value in a table or a legend: 10.0 reads 10."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_text, value))}]"
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
