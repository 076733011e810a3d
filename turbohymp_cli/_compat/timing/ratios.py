"""What block-hymp costs in one case, beside another. Each returns the times for `print_ratios`."""

import time
import warnings
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from typing import Any

import numpy as np

import turbohymp_cli as hymp
from turbohymp_cli._compat.timing.probe import SEED
from turbohymp_cli.model.capture import STATISTICS, Capture
from turbohymp_cli.model.capture import hide_priors as without_priors
from turbohymp_cli.model.capture import tell_only as restricted
from turbohymp_cli.scenario.estimators import BUILT_IN
from turbohymp_cli.scenario.presets import presets

Job = Callable[[], object]
Times = dict[str, list[list[float]]]
TRIALS_A_ROUND = 3
_EFFECTS = ("direct_gain_db", "diffuse_db", "phase_error_deg")


def ring(count: int) -> list[list[float]]:
    """BSs around the default area."""
    angles = 2 * np.pi * np.arange(count) / count
    return (50 + 55 * np.column_stack([np.cos(angles), np.sin(angles)])).tolist()


def stations(rounds: int) -> Times:
    pair = [partial(_estimate, base_stations=ring(count)) for count in (64, 16)]
    return {"block-hymp": _side_by_side(pair, rounds)}


def fit_check(rounds: int) -> Times:
    from turbohymp_cli._compat.legacy import remembering_surveys
    from turbohymp_cli.checks.fit.check import check_fit

    def check(trial: int, power_dbm: float) -> Job:
        capture = _capture(trial, power_dbm=power_dbm)
        # As within `hymp.estimate`, where the check finds the estimator's pilot matrix ready.
        with remembering_surveys():
            return partial(copy_context().run, check_fit, capture, hymp.estimate(capture))

    return {
        f"{power} dBm": _side_by_side(
            [partial(f, power_dbm=power) for f in (check, _estimate)], rounds
        )
        for power in (10, 30)
    }


def effects(rounds: int) -> Times:
    """At the sizes of the shipped scenario's case with all of them."""
    shipped = hymp.load_scenario(presets()["effects"]).cases["all"]
    cases = {f"{key} = {shipped[key]:g}": {key: shipped[key]} for key in _EFFECTS}
    cases["all three"] = {key: shipped[key] for key in _EFFECTS}
    clean = partial(_estimate, power_dbm=20)
    rows = {label: [partial(clean, **system), clean] for label, system in cases.items()}
    rows["all three, with user positions"] = [
        partial(clean, placed=True, **cases["all three"]),
        clean,
    ]
    return {label: _side_by_side(pair, rounds) for label, pair in rows.items()}


def search(rounds: int) -> Times:
    pair = [partial(_estimate, priors=priors, power_dbm=20) for priors in (False, True)]
    return {"block-hymp": _side_by_side(pair, rounds)}


def _capture(trial: int, placed: bool = False, priors: bool = True, **system: Any) -> Capture:
    capture = hymp.simulate(hymp.System(**system), SEED, trial).capture
    capture = capture if priors else without_priors(capture)
    return capture if placed else restricted(capture, STATISTICS)


def _estimate(trial: int, **system: Any) -> Job:
    """As a campaign runs it: with the fit check, and without the diagnosis of a misfit."""
    method = BUILT_IN["block-hymp"]
    return partial(method, _capture(trial, **system), method.options())


def _side_by_side(pair: list[Any], rounds: int) -> list[list[float]]:
    """Each of the pair makes a job from a trial's number. The first trial only warms up."""
    seconds = np.zeros((1 + rounds * TRIALS_A_ROUND, 2))
    for trial, side in np.ndindex(seconds.shape):
        with warnings.catch_warnings(action="ignore", category=hymp.MisfitWarning):
            job = pair[side](trial)
            start = time.process_time()
            job()
            seconds[trial, side] = time.process_time() - start
    return seconds[1:].reshape(rounds, -1, 2).mean(axis=1).tolist()
