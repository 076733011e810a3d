"""Which models `block-hymp` tries on a capture, in which order, and which one wins.

The channel models are `paper` (the listed targets, in the paper's channel), `search` (other
targets) and `wide` (another channel). `receiver` takes out the receiver's flaws, and then chooses
among these three. `lenient` is the same, with even faint signal that no pilot carries as noise.
`ramps` is the paper's model with a Doppler shift and a delay on each path.

The models have no common likelihood to be ranked by. So the symptoms of the samples give the order,
and the first model that passes its fit check wins. The search for the receiver's flaws costs more
than the other models. Where the pilots carry all the signal, it waits for the first one's doubts.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from turbohymp_cli.block_hymp import dead_antennas
from turbohymp_cli.errors import describe
from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.inference.stochastic_ml import CovarianceFit, surplus
from turbohymp_cli.inference.thresholds import SURPLUS_HOPELESS, SURPLUS_PLAUSIBLE
from turbohymp_cli.model.arrays import Array, adjoint, power, required
from turbohymp_cli.model.capture import Estimate, ModelTried
from turbohymp_cli.model.corrected import CorrectedCapture
from turbohymp_cli.model.findings import IN_SPACE, IN_TIME, Severity
from turbohymp_cli.model.path_rates import has_path_ramps

PAPER, SEARCH, WIDE, RECEIVER, LENIENT = "paper", "search", "wide", "receiver", "lenient"
RAMPS = "ramps"
_OF_FALSE_USERS = {"unlisted-signal", "false-users", "too-many-users", "unexplained-samples"}
"""The findings which show that users stand in for signal that no pilot carries."""
_MOST_SOURCES = 0.55
"""Per antenna. With more sources than about half its antennas, a BS more likely hears the users'
own directions than that many targets."""
_MOST_UNCARRIED = 0.2
"""Of the signal above the noise. Channel effects alone show about 0.05, and one interferer 0.3.
An error either way costs only time."""


class Symptoms:
    """What the sample covariances show. Each is worked out only when it is asked for."""

    def __init__(self, problem: Problem, start: CovarianceFit | None) -> None:
        """`start` is the fit of the listed targets, if there are any."""
        self._problem, self._start = problem, start
        self.listed, self.antennas = problem.targets, problem.antennas
        self.corrected = isinstance(problem.capture, CorrectedCapture)
        """Whether the receiver's flaws have been taken out already."""
        self.path_ramps = not self.corrected and has_path_ramps(problem.capture)
        """Whether the capture states what Doppler shifts and delays need."""

    @cached_property
    def surplus(self) -> float:
        """The signal outside the listed targets' beams, in deviations of what noise leaves."""
        return surplus(self._problem, self._start) if self._start else np.inf

    @cached_property
    def ranks(self) -> Array:
        """How many sources each BS hears, (Q,)."""
        return signal_ranks(self._problem.covariance, self._problem.length)

    @cached_property
    def alive(self) -> Array:
        """Which antennas hear what the others hear, (Q, N)."""
        return dead_antennas.alive_antennas(self._problem.capture)

    @cached_property
    def full_rank(self) -> bool:
        """Whether most BSs have signal in every dimension, which no few targets would give."""
        smallest = np.linalg.eigvalsh(self._problem.covariance)[:, 0]
        stated = self._problem.capture.noise_variance is not None
        return bool(stated and np.median(smallest) > 1 and self.antennas > self.listed + 1)

    @cached_property
    def carried_by_pilots(self) -> bool:
        """Whether the signal above the noise is made of the pilots as they are given.

        For independent pilots, the matched filters' mean energy is 1 for noise of unit power, and
        1 + L/K for a sum of pilots. Each eigenvector counts by the signal's share of its power.
        """
        problem = self._problem
        if problem.pilots.row_powers is not None:
            return False  # Other pilots may match noise just as well.
        values, vectors = np.linalg.eigh(problem.covariance)
        values = np.maximum(values, 1)
        energies = power(problem.pilots.match(adjoint(vectors) @ problem.samples)).mean(axis=2)
        carried = (energies / values - 1) * problem.users / problem.length
        signal = 1 - 1 / values
        return bool(np.vdot(signal, signal - carried) < _MOST_UNCARRIED * np.vdot(signal, signal))


class Answer(NamedTuple):
    """What a model makes of a capture. It has no estimate if it finds nothing to add."""

    estimate: Estimate | None
    lines_of_sight: bool = False
    """Whether it hears the users from directions of their own."""


class Attempt(NamedTuple):
    """One model that was tried."""

    model: str
    answer: Answer
    error: str = ""
    """What broke its arithmetic, if anything did."""


Models = Mapping[str, Callable[[], Answer]]


def select_model(symptoms: Symptoms, models: Models) -> Estimate:
    """The estimate of the model that wins, with the record of all that were tried."""
    attempts: list[Attempt] = []

    def run(name: str) -> Attempt:
        if name not in (each.model for each in attempts):
            attempts.append(attempt(name, models))
        return next(each for each in attempts if each.model == name)

    convincing = (run(name) for name in candidates(symptoms) if is_convincing(run(name), symptoms))
    chosen = next(convincing, None) or choose(attempts) or run(PAPER if symptoms.listed else SEARCH)
    if (
        not symptoms.corrected
        and has_false_users(chosen.answer.estimate)
        and run(LENIENT).answer.estimate
    ):
        chosen = run(LENIENT)
    return with_record(chosen, attempts)


def has_false_users(estimate: Estimate | None) -> bool:
    """Whether its fit check suspects that many of its users are false."""
    return bool(estimate and estimate.verdict.kinds() & _OF_FALSE_USERS)


def candidates(symptoms: Symptoms) -> Iterator[str]:
    """The models that are worth trying, the most promising first."""
    if symptoms.path_ramps:
        yield RAMPS
    if symptoms.surplus < SURPLUS_HOPELESS:
        yield PAPER
    if symptoms.corrected:
        yield from _wider_models(symptoms)
    elif _is_users_signal(symptoms):
        first, *others = _wider_models(symptoms)
        yield from (first, RECEIVER, *others)
    else:
        yield RECEIVER
        yield from _wider_models(symptoms)


def _is_users_signal(symptoms: Symptoms) -> bool:
    """Whether the users have sent what is left to explain: a channel effect, or unknown targets."""
    if symptoms.listed:
        expected = symptoms.surplus > SURPLUS_PLAUSIBLE and _wider_models(symptoms)[0] == WIDE
    else:
        expected = _wider_models(symptoms)[0] == SEARCH
    return bool(expected and symptoms.carried_by_pilots)


def _wider_models(symptoms: Symptoms) -> tuple[str, ...]:
    if not symptoms.alive.all() or symptoms.full_rank:
        return (WIDE,)
    no_further_source = symptoms.listed and symptoms.ranks.max() <= symptoms.listed
    too_many_sources = np.median(symptoms.ranks) > _MOST_SOURCES * symptoms.antennas
    return (WIDE, SEARCH) if no_further_source or too_many_sources else (SEARCH, WIDE)


def attempt(name: str, models: Models) -> Attempt:
    """Runs one model. It may diverge on a mistaken capture, which is recorded and not raised."""
    try:
        return Attempt(name, models[name]())
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        return Attempt(name, Answer(None), describe(error))


def is_convincing(tried: Attempt, symptoms: Symptoms) -> bool:
    """Whether no further model need be tried."""
    estimate, lines_of_sight = tried.answer
    if estimate is None:
        return False
    if symptoms.path_ramps:  # The other models lack the ramps, so they must fit to win.
        return not estimate.verdict.unexplained
    if lines_of_sight or tried.model == RECEIVER:  # No later model has what these have found.
        return True
    kinds = estimate.verdict.kinds()
    if tried.model == PAPER and symptoms.corrected and kinds & IN_TIME and not kinds & IN_SPACE:
        return True  # It stays a misfit, which no later model could mend.
    # Antenna errors add no source, but scatterers beside the true ones can mimic them.
    sources = len(required(estimate.positions)) + len(estimate.other_positions)
    mimicry = tried.model == SEARCH and sources > symptoms.ranks.max()
    return not (estimate.verdict.unexplained or mimicry)


def choose(attempts: Sequence[Attempt]) -> Attempt | None:
    """Where none convinces: of those that widen the paper's model, the one with the fewest kinds of
    misfit. Cautions do not count, nor does it matter how many sentences tell of one kind.
    """

    def failures(tried: Attempt) -> tuple[bool, int]:
        assert tried.answer.estimate is not None
        fit = tried.answer.estimate.verdict
        return fit.unexplained, len(fit.kinds(Severity.AMBIGUOUS))

    wider = [each for each in attempts if each.answer.estimate and each.model != PAPER]
    return min(wider, key=failures, default=None)


def with_record(chosen: Attempt, attempts: Sequence[Attempt]) -> Estimate:
    """The chosen estimate, with its `models_tried`."""
    if (estimate := chosen.answer.estimate) is None:
        raise FloatingPointError(f"no model gave an estimate: {chosen.error}")
    record = tuple(entry for each in attempts for entry in _summarise(each, each is chosen))
    return with_models_tried(estimate, record)


def with_models_tried(estimate: Estimate, record: tuple[ModelTried, ...]) -> Estimate:
    """Users find the record among the `details` too."""
    return replace(
        estimate, models_tried=record, details=estimate.details | {"models_tried": record}
    )


def _summarise(tried: Attempt, chosen: bool) -> list[ModelTried]:
    """One that has itself chosen among models is recorded with each of them, as "receiver+wide"."""
    estimate, lines_of_sight = tried.answer
    if estimate is not None:
        outcome, reasons = (
            "fits" if estimate.verdict.ok else "misfit",
            sorted(estimate.verdict.kinds()),
        )
    else:
        outcome, reasons = ("failed", [tried.error]) if tried.error else ("nothing to add", [])
    own = ModelTried(tried.model, outcome, tuple(reasons), chosen, lines_of_sight)
    inner = estimate.models_tried if estimate else ()
    return [
        (own if each.chosen else each)._replace(
            model=f"{tried.model}+{each.model}", lines_of_sight=each.lines_of_sight
        )
        for each in inner
    ] or [own]
