"""After a misfit: which of the usual mistakes, undone, makes the data fit. Nothing is applied.

The more freedom a remedy has, the more faults it could hide. So the stages go from the least
freedom to the most, and the first stage that finds a cause ends the diagnosis.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment

from turbohymp_cli.diagnosis import shortlist, statistics
from turbohymp_cli.diagnosis.calibration import array_faults
from turbohymp_cli.diagnosis.mistakes import Cause, of_axes, of_offsets, of_ramps
from turbohymp_cli.diagnosis.one_station import blame_one_station
from turbohymp_cli.diagnosis.trials import (
    SPARE_BEARINGS,
    Trial,
    confirm,
    fit_undone,
    spare_bearings,
)
from turbohymp_cli.diagnosis.wrong_pilots import wrong_pilots
from turbohymp_cli.fit import wording
from turbohymp_cli.inference.thresholds import RATE, chi_square_limit
from turbohymp_cli.model.capture import PRIORS, Capture, copy_with

NO_CAUSE = "No usual mistake was found to explain this."
_MOST_LOAD = 0.6
"""Active users per sample. With more, freed statistics may only have let false users in."""
_OTHER_ACTIVITY = 2.0
"""False users seldom raise the count of active ones by this factor."""


def find_causes(capture: Capture, fits: Trial, thorough: bool = True) -> list[Cause]:
    """The likeliest cause, then any that the data cannot tell from it. Often there is none."""
    stages = (_conventions, a_few_pilots, _statistics, _priors_or_one_station)
    for stage in stages if thorough else stages[:1]:
        if causes := list(stage(capture, fits)):
            return causes
    return list(array_faults(capture)) if thorough else []


def diagnose(capture: Capture, fits: Trial, thorough: bool = True) -> str:
    """`find_causes`, in words."""
    return describe(find_causes(capture, fits, thorough), capture.sizes["Q"])


def describe(causes: Sequence[Cause], stations: int) -> str:
    """What the user is told, of a capture with so many BSs."""
    if not causes:
        return NO_CAUSE
    sentences = [causes[0].sentence]
    for before, cause in pairwise(causes):
        if cause.kind == before.kind and cause.kind != "timing" and cause.stations:
            where = wording.stations(np.isin(np.arange(stations), cause.stations))
            sentences.append(f"They fit as well with that change at {where}.")
        else:
            sentences.append(cause.sentence.replace("The data fit", "They fit as well", 1))
    return " ".join(sentences)


def a_few_pilots(capture: Capture, fits: Trial) -> Iterator[Cause]:
    """The stage for wrong pilots. False users can soak those up until only a doubt is left."""
    return confirm(capture, wrong_pilots(capture), fits)


def _conventions(capture: Capture, fits: Trial) -> Iterator[Cause]:
    """Mistakes with nothing to fit, or only a level of noise."""
    unscreened = [*of_offsets(capture), *of_ramps(capture), *statistics.of_noise(capture)]
    if (causes := list(confirm(capture, unscreened, fits))) or (
        causes := list(confirm(capture, shortlist.in_time(capture), fits))
    ):
        yield from causes
    else:
        guesses = [*of_axes(capture), *shortlist.in_space(capture)]
        yield from confirm(capture, guesses, fits, SPARE_BEARINGS)


def _statistics(capture: Capture, fits: Trial) -> Iterator[Cause]:
    for guess in statistics.loosened(capture):
        if (estimate := fit_undone(capture, guess, fits)) is None:
            continue
        count, (length, users) = estimate.active.sum(), capture.pilots.shape
        factor = count / max(users * (capture.activity_probability or 0), 1e-9)
        as_stated = 1 / _OTHER_ACTIVITY < factor < _OTHER_ACTIVITY
        if count < _MOST_LOAD * length and not (guess.kind == "activity" and as_stated):
            yield guess.as_cause()
            return


def _priors_or_one_station(capture: Capture, fits: Trial) -> Iterator[Cause]:
    yield from _far_priors(capture, fits)
    yield from blame_one_station(capture, fits)


def _far_priors(capture: Capture, fits: Trial) -> Iterator[Cause]:
    """A search without the priors finds as many targets, and some far from theirs."""
    if not (targets := capture.sizes["M"]):
        return
    stations = capture.base_stations
    margin = np.ptp(stations, axis=0).max() / 4
    around = np.array([stations.min(axis=0) - margin, stations.max(axis=0) + margin])
    area = around if capture.area is None else capture.area
    blind = copy_with(capture, area=area, **dict.fromkeys((*PRIORS, "path_variances")))
    found = fits(blind)
    if not found or len(found.positions) != targets or not spare_bearings(blind, found):
        return
    offsets = found.positions - capture.prior_means[:, None]
    spreads = capture.prior_covariances[:, None] + np.asarray(found.position_covariances)
    squares = np.vecdot(offsets, np.linalg.solve(spreads, offsets[..., None])[..., 0])
    rows, columns = linear_sum_assignment(np.log1p(squares))
    if not (off := squares[rows, columns] > chi_square_limit(2, RATE)).any():
        return
    distances = np.linalg.norm(offsets[rows, columns], axis=1)[off]
    sentence = (
        f"The data fit if the prior of {wording.named('target', off)} is far off: a search finds "
        f"{wording.listed(map(wording.point, found.positions[columns][off]))} instead, "
        f"{wording.span(distances.round(1))} m away. Mend prior_means, widen prior_covariances, "
        "or leave both out."
    )
    if off.all():
        sentence += " An error that all base_stations share looks the same."
    yield Cause("priors", (), sentence)
