"""Estimators by name: the built-in ones and plug-ins. Listing them loads no numerical code."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any
from unicodedata import normalize

from pydantic import BaseModel

from turbohymp_cli.errors import InputError, suggestion
from turbohymp_cli.inference import options as o
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.plugins.functions import import_function, installed_plugins, read_signature

MAX_TUPLES = 200_000
"""Data association fits all M^Q tuples of bearings."""
MAX_GRID_ENTRIES = 50_000_000

Obstacle = Callable[[dict[str, int], Any], str | None]
"""From the sizes (Q, L, N, K, M) and the options to the reason why a method cannot run, if any."""


@dataclass(frozen=True)
class Estimator:
    name: str
    options: type[BaseModel]
    function: Callable[[Capture, Any], Estimate]
    obstacle: Obstacle = lambda sizes, options: None
    tracks: bool = True
    """Whether it takes a prior and gives a posterior, as tracking needs."""
    searches: bool = False
    """Whether it runs without priors. A plug-in is taken to."""

    def __call__(self, capture: Capture, options: BaseModel) -> Estimate:
        """The estimate, with the verdict of the fit check."""
        from turbohymp_cli.estimators.checked_run import run_checked

        built_in = BUILT_IN.get(self.name) is self
        return run_checked(self.name, partial(self._run, options), capture, self.searches, built_in)

    def _run(self, options: BaseModel, capture: Capture) -> Estimate:
        return self.function(capture, options)


def _lazy(module: str, name: str) -> Callable[[Capture, Any], Estimate]:
    def function(capture: Capture, options: Any) -> Estimate:
        return getattr(import_module(f"turbohymp_cli.{module}"), name)(capture, options)

    return function


def _grid_obstacle(sizes: dict[str, int], options: Any) -> str | None:
    if sizes["M"] ** sizes["Q"] > MAX_TUPLES or sizes["Q"] > 32:
        return (
            f"data association takes up to 32 BSs and {MAX_TUPLES:,} tuples of bearings (M^Q), "
            f"and here M = {sizes['M']} and Q = {sizes['Q']}"
        )
    return _size_obstacle(sizes, options)


def _size_obstacle(sizes: dict[str, int], options: Any) -> str | None:
    if options.grid * sizes["N"] > MAX_GRID_ENTRIES:
        return f"grid × antennas may be at most {MAX_GRID_ENTRIES:,}"
    return None


def _music_obstacle(sizes: dict[str, int], options: Any) -> str | None:
    if sizes["M"] >= sizes["N"]:
        return (
            "MUSIC needs more antennas than targets (M < N), "
            f"and here M = {sizes['M']} and N = {sizes['N']}"
        )
    return _grid_obstacle(sizes, options)


def _gridded(
    name: str,
    options: type[BaseModel],
    obstacle: Obstacle,
    module: str = "baselines.paper_schemes",
    searches: bool = False,
) -> Estimator:
    function = _lazy(module, name.replace("-", "_"))
    return Estimator(name, options, function, obstacle, tracks=False, searches=searches)


BUILT_IN = {
    estimator.name: estimator
    for estimator in (
        Estimator("turbo-hymp", o.TurboOptions, _lazy("turbo_hymp.algorithm", "turbo_hymp")),
        Estimator(
            "block-hymp", o.BlockOptions, _lazy("block_hymp.algorithm", "block_hymp"), searches=True
        ),
        _gridded("amp-music", o.SoftAmpOptions, _music_obstacle),
        _gridded("music-amp", o.SoftAmpOptions, _music_obstacle),
        _gridded("music-gamp", o.MusicGampOptions, _music_obstacle),
        Estimator("valse-gamp", o.ValseOptions, _lazy("baselines.paper_schemes", "valse_gamp")),
        _gridded("sbl", o.SblOptions, _grid_obstacle),
        Estimator("ml-gamp", o.GampStage, _lazy("baselines.paper_schemes", "ml_gamp")),
        _gridded("mmv-amp", o.MmvAmpOptions, _music_obstacle, "baselines.classical"),
        _gridded("covariance-ml", o.CovarianceOptions, _music_obstacle, "baselines.classical"),
        _gridded(
            "music-mdl", o.MusicGampOptions, _size_obstacle, "baselines.classical", searches=True
        ),
    )
}


def plain_name(name: str) -> str:
    """A name as the registries spell it."""
    return normalize("NFKC", name).strip().lower().translate(str.maketrans("_ −–‐‑", "------"))


def find_estimator(name: str, folders: tuple[str, ...] = ()) -> Estimator:
    """The estimator of that name. For `module:function`, `folders` are searched too."""
    if ":" in name:
        name = target = name.strip()
    elif plain_name(name) in BUILT_IN:
        return BUILT_IN[plain_name(name)]
    else:
        plugins = {plain_name(key): value for key, value in installed_plugins().items()}
        if plain_name(name) not in plugins:
            hint = suggestion(plain_name(name), [*BUILT_IN, *plugins])
            raise InputError(f"unknown estimator '{name}'; {hint}")
        name = plain_name(name)
        target = plugins[name]
    return Estimator(name, *read_signature(import_function(target, folders), target), searches=True)
