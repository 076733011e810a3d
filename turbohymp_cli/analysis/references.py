"""References by name: curves that are no estimator's. Listing them loads no numerical code."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from turbohymp_cli.analysis.metrics import score
from turbohymp_cli.estimators.options import StateEvolutionOptions
from turbohymp_cli.model.fields import Settings
from turbohymp_cli.model.motion import Tracking
from turbohymp_cli.model.simulator import Frame
from turbohymp_cli.model.streams import Quantity

Values = dict[str, Any]
"""What a series contributes in one frame: a number per metric, an array per "table/metric"."""
Scorer = Callable[[Frame], Values]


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


def _bcrb(options: Any, tracking: Tracking | None, iterations: int) -> Scorer:
    from turbohymp_cli.analysis.bounds import bcrb

    return lambda frame: {"rmse": bcrb(frame)}


def _marginal_crb(options: Any, tracking: Tracking | None, iterations: int) -> Scorer:
    from turbohymp_cli.analysis.bounds import RecursiveLimit, marginal_crb

    limit = RecursiveLimit(tracking) if tracking else marginal_crb
    return lambda frame: {"rmse": limit(frame)}


def _oracle_lmmse(options: Any, tracking: Tracking | None, iterations: int) -> Scorer:
    from turbohymp_cli.analysis.bounds import oracle_lmmse

    def scorer(frame: Frame) -> Values:
        values = score(oracle_lmmse(frame), frame.truth)
        return {name: values[name] for name in ("nmse", "nmse_all", "mse_b")}

    return scorer


def _state_evolution(options: Any, tracking: Tracking | None, iterations: int) -> Scorer:
    from turbohymp_cli.analysis.state_evolution import state_evolution

    def scorer(frame: Frame) -> Values:
        generator = frame.streams.generator(Quantity.STATE_EVOLUTION)
        errors = state_evolution(frame.capture, options, generator)
        steps = {"iterations/mse_b": errors.take(range(iterations), mode="clip")}
        return {"mse_b": errors[-1]} | (steps if iterations else {})

    return scorer


REFERENCES = {
    "bcrb": Reference(_bcrb),
    "marginal-crb": Reference(_marginal_crb, tracks=True, costly=True, dense=True),
    "oracle-lmmse": Reference(_oracle_lmmse, tracks=True, dense=True),
    "state-evolution": Reference(_state_evolution, StateEvolutionOptions),
}
