"""Block-HyMP, with matrix-valued messages. docs/explanation/block-hymp.md derives it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from turbohymp_cli.block_hymp.label_swaps import average_over_labels
from turbohymp_cli.block_hymp.many_targets import solve_many_targets
from turbohymp_cli.block_hymp.model_selection import (
    LENIENT,
    PAPER,
    RAMPS,
    RECEIVER,
    SEARCH,
    WIDE,
    Answer,
    Symptoms,
    attempt,
    has_false_users,
    select_model,
    with_record,
)
from turbohymp_cli.block_hymp.paper_model import best_solution, drop_absent_targets
from turbohymp_cli.block_hymp.ramp_model import fit_ramp_model
from turbohymp_cli.block_hymp.rival_sets import settle_targets
from turbohymp_cli.block_hymp.searched_model import nothing_found, search_targets
from turbohymp_cli.block_hymp.wide_model import fit_wide_model
from turbohymp_cli.checks.fit import dead_antennas
from turbohymp_cli.checks.fit.check import add_findings, attach_verdict
from turbohymp_cli.confidence.report import allow_for_misfit
from turbohymp_cli.delay_doppler import unstated
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import CovarianceFit, fit_positions, is_crowded
from turbohymp_cli.inference.thresholds import SURPLUS_HOPELESS
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.receiver.confirmed import keep_confirmed_users
from turbohymp_cli.receiver.flaws import Flaws, find_flaws
from turbohymp_cli.receiver.report import report_flaws
from turbohymp_cli.search.budget import search_budget


@search_budget()
def block_hymp(capture: Capture, options: BlockOptions) -> Estimate:
    """Fits the listed targets to the covariances, then runs the model that explains the capture."""
    problem = Problem(capture, options.precision)
    starts = fit_positions(problem) if problem.targets else []
    start = starts[0] if starts else None
    symptoms = Symptoms(problem, start)
    receiver = _Receiver(capture, symptoms, options)
    models = {
        PAPER: lambda: Answer(_in_the_papers_model(capture, problem, starts, options)),
        SEARCH: lambda: Answer(search_targets(capture, start, options)),
        WIDE: lambda: fit_wide_model(
            capture, problem, symptoms.alive, options, receiver.if_pending()
        ),
        RAMPS: lambda: Answer(fit_ramp_model(capture, problem, starts, options)),
        RECEIVER: lambda: receiver.answer(lenient=False),
        LENIENT: lambda: receiver.answer(lenient=True),
    }

    def settle(estimate: Estimate) -> Estimate:
        if capture.prior_means is not None:
            return estimate
        estimate = settle_targets(capture, problem, estimate, symptoms.alive, options)
        return estimate if symptoms.corrected else allow_for_misfit(estimate)

    if not options.adapt:
        still = SEARCH if capture.prior_means is None else PAPER
        only = attempt(RAMPS if symptoms.path_ramps else still, models)
        return settle(with_record(only, [only]))
    estimate = settle(select_model(symptoms, models))
    widened = any(each.model == WIDE for each in estimate.models_tried)
    if widened and not symptoms.alive.all() and "dead-antenna" not in estimate.verdict.kinds():
        estimate = add_findings(estimate, dead_antennas.finding(symptoms.alive))
    if not symptoms.corrected and (estimate.verdict.unexplained or has_false_users(estimate)):
        estimate = receiver.confirm_users(estimate)
        lost = "signal-as-noise" in estimate.verdict.kinds() and symptoms.surplus < SURPLUS_HOPELESS
        if lost or (estimate.verdict.unexplained and receiver.phases_turn):
            findings = (*estimate.verdict.findings, *unstated.findings(capture))
            estimate = replace(estimate, fit=replace(estimate.verdict, findings=findings))
    return estimate


class _Receiver:
    """Finds the receiver's flaws once, and runs Block-HyMP on the capture without them."""

    def __init__(self, capture: Capture, symptoms: Symptoms, options: BlockOptions) -> None:
        self._capture, self._symptoms, self._options = capture, symptoms, options
        self._used: Flaws | None = None
        self._pending = not symptoms.corrected

    @cached_property
    def _flaws(self) -> Flaws | None:
        return find_flaws(dead_antennas.with_noise_in_place(self._capture, self._symptoms.alive))

    @property
    def phases_turn(self) -> bool:
        """Whether the users' or the BSs' offsets explain much of the frame."""
        found = self._flaws.found if self._flaws is not None else None
        return found is not None and not (found.user_offsets is found.station_offsets is None)

    def if_pending(self) -> Callable[[], bool] | None:
        """Until this model has had its turn, a way to ask whether it has flaws to take out."""
        if not self._pending:
            return None
        return lambda: bool(self._flaws and self._flaws.without_faint_users())

    def confirm_users(self, estimate: Estimate) -> Estimate:
        if self._flaws is None:
            return estimate
        return keep_confirmed_users(self._capture, self._flaws.found, estimate)

    def answer(self, lenient: bool) -> Answer:
        self._pending = False
        flaws = self._flaws if lenient else self._flaws and self._flaws.without_faint_users()
        if not flaws or flaws is self._used:
            return Answer(None)
        self._used = flaws
        estimate = block_hymp(flaws.undo(self._capture), self._options)
        return Answer(report_flaws(self._capture, flaws, estimate))


def _in_the_papers_model(
    capture: Capture, problem: Problem, starts: list[CovarianceFit], options: BlockOptions
) -> Estimate:
    if not starts:
        return attach_verdict(capture, nothing_found(problem))
    solve = solve_many_targets if is_crowded(problem) else best_solution
    solution = solve(problem, starts, options)
    estimate = solution.estimate
    if options.adapt:
        estimate = drop_absent_targets(problem, estimate, options)
    return average_over_labels(capture, attach_verdict(capture, estimate), solution.rivals)
