"""The last resort for the users: those whom the pilots alone confirm, with no channel model.

A channel model that does not fit explains what it lacks with false users. Least squares does not.
"""

from dataclasses import replace

import numpy as np

from turbohymp_cli.checks.fit.check import carry_verdict
from turbohymp_cli.model.arrays import power, required
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.findings import Finding
from turbohymp_cli.receiver.offsets import GRID
from turbohymp_cli.receiver.pursuit import Pursuit

_FALSE_USERS = 0.05
"""A frame."""
_STRONG = 3.0
"""If the median user has this many times the energy that confirms one, few are too weak for it."""
_SURPLUS = 0.05
"""A model may find this share more users than least squares, since it knows where to listen."""
_WORSE = 1.5
"""Channels that leave this many times what least squares leaves are replaced too."""


def keep_confirmed_users(capture: Capture, found: Pursuit, estimate: Estimate) -> Estimate:
    """The estimate without the users that `found` does not confirm, if these are many."""
    fit, users = found.fit, capture.sizes["K"]
    if not (found.settled and len(found.users)):
        return estimate
    # A silent user had a chance to stand out at each offset that was tried.
    chances = users * (1 if found.user_offsets is None else len(GRID))
    limit = fit.limit(_FALSE_USERS / chances)
    sure = fit.energies() > limit
    confirmed = np.isin(np.arange(users), found.users[sure])
    is_strong = sure.any() and np.median(fit.energies(left_out=False)[sure]) > _STRONG * limit
    if not is_strong or np.sum(required(estimate.active) ^ confirmed) <= _SURPLUS * sure.sum():
        return estimate

    levels = np.sqrt(power(capture.received).mean(axis=(1, 2), keepdims=True))
    norms = np.linalg.norm(capture.pilots[:, found.users], axis=0)[:, None]
    channels = required(estimate.channels) * confirmed[:, None]
    misses = fit.pilots @ (channels[:, found.users] * norms / levels - fit.channels) + fit.rest
    gains = None if estimate.path_gains is None else estimate.path_gains * confirmed[:, None]
    if power(misses @ fit.whitener).mean() > _WORSE:
        channels[:, found.users[sure]], gains = (fit.channels * levels / norms)[:, sure], None
    # Each user keeps its rank among those on its side of the threshold.
    scores = required(estimate.activity_scores)
    scores = np.where(confirmed, np.maximum(scores, 0) + 1, np.minimum(scores, 0) - 1)
    text = (
        f"The users are therefore the {sure.sum()} that the pilots alone confirm, "
        f"in place of the model's {required(estimate.active).sum()}."
    )
    users_alone = replace(
        estimate, active=confirmed, activity_scores=scores, channels=channels, path_gains=gains
    )
    fit_report = replace(
        estimate.verdict, findings=(*estimate.verdict.findings, Finding("confirmed-users", text))
    )
    return carry_verdict(capture, replace(users_alone, fit=fit_report))
