"""References by name: curves that are no estimator's. Listing them loads no numerical code."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import BaseModel

from turbohymp_cli.inference.options import StateEvolutionOptions
from turbohymp_cli.metrics.scores import score
from turbohymp_cli.model.frame import Frame
from turbohymp_cli.model.motion import Tracking
from turbohymp_cli.model.settings import Settings
from turbohymp_cli.model.streams import Quantity
from turbohymp_cli.model.system import System
from turbohymp_cli.simulation.pilots import INDEPENDENT_KINDS

Values = dict[str, Any]
"""What a series contributes in one frame: a number per metric, an array per "table/metric"."""
Scorer = Callable[[Frame], Values]


def _wider_channel(system: System) -> list[str]:
    """The keys that are switched on and that add to the paper's channel."""
    levels = [key for key in ("direct_gain_db", "diffuse_db") if getattr(system, key) is not None]
    sizes = ("unlisted_targets", "phase_error_deg", "gain_error_db")
    return levels + [key for key in sizes if getattr(system, key)]


def _beyond_the_paper(system: System) -> list[str]:
    pilots = [f"pilots: {system.pilots}"] * (system.pilots not in INDEPENDENT_KINDS)
    return (
        _wider_channel(system) + pilots + ["blockage: per-link"] * (system.blockage == "per-link")
    )


def _coupled_users(system: System) -> list[str]:
    """Users who share a pilot never decouple, nor do more users than there are samples."""
    sent = system.pilot_length * (system.pilot_duty if system.pilots == "zero-padded" else 1)
    causes = {
        f"any likeness between single pilots of {system.pilot_file}": system.pilot_file,
        "that users share pilots": system.pilots == "shared" and system.pilot_reuse > 1,
        "the information in the interference where λK > L": (
            system.activity_probability * system.users > sent
        ),
    }
    return [cause for cause, applies in causes.items() if applies]


@dataclass(frozen=True)
class Reference:
    start: Callable[[Any, Tracking | None, int], Scorer]
    """From the options, the motion and the iterations to record, to the scorer of one trial."""
    options: type[BaseModel] = Settings
    tracks: bool = False
    costly: bool = False
    """Runs on a subset of the trials unless told otherwise."""
    dense: bool = False
    """Holds matrices of the size of the support."""
    ignores: Callable[[System], list[str]] = _wider_channel
    """What it leaves out of a system."""


def _bcrb(options: Any, tracking: Tracking | None, iterations: int) -> Scorer:
    from turbohymp_cli.bounds.crb import bcrb

    return lambda frame: {"rmse": bcrb(frame)}


def _marginal_crb(options: Any, tracking: Tracking | None, iterations: int) -> Scorer:
    from turbohymp_cli.bounds.crb import RecursiveLimit, marginal_crb

    limit = RecursiveLimit(tracking) if tracking else marginal_crb
    return lambda frame: {"rmse": limit(frame)}


def _decoupled_crb(options: Any, tracking: Tracking | None, iterations: int) -> Scorer:
    from turbohymp_cli.bounds.crb import RecursiveLimit, single_limit
    from turbohymp_cli.bounds.decoupled import decoupled_information

    single = partial(single_limit, information=decoupled_information)
    limit = RecursiveLimit(tracking, decoupled_information) if tracking else single
    return lambda frame: {"rmse": limit(frame)}


def _oracle_lmmse(options: Any, tracking: Tracking | None, iterations: int) -> Scorer:
    from turbohymp_cli.bounds.crb import oracle_lmmse

    def scorer(frame: Frame) -> Values:
        values = score(oracle_lmmse(frame), frame.truth)
        return {name: values[name] for name in ("nmse", "nmse_all", "mse_b")}

    return scorer


def _state_evolution(options: Any, tracking: Tracking | None, iterations: int) -> Scorer:
    from turbohymp_cli.bounds.state_evolution import state_evolution

    def scorer(frame: Frame) -> Values:
        generator = frame.streams.generator(Quantity.STATE_EVOLUTION)
        errors = state_evolution(frame.capture, options, generator)
        steps = {"iterations/mse_b": errors.take(range(iterations), mode="clip")}
        return {"mse_b": errors[-1]} | (steps if iterations else {})

    return scorer


REFERENCES = {
    "bcrb": Reference(_bcrb),
    "marginal-crb": Reference(_marginal_crb, tracks=True, costly=True, dense=True),
    "decoupled-crb": Reference(_decoupled_crb, tracks=True, ignores=_coupled_users),
    "oracle-lmmse": Reference(_oracle_lmmse, tracks=True, dense=True),
    "state-evolution": Reference(
        _state_evolution, StateEvolutionOptions, ignores=_beyond_the_paper
    ),
}
