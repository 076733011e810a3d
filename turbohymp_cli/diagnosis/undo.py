"""After a misfit: which of the usual mistakes, undone, makes the data fit. Nothing is applied."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from turbohymp_cli.diagnosis.calibration import turned_arrays, uncalibrated
from turbohymp_cli.diagnosis.mistakes import Mistake, mistakes
from turbohymp_cli.errors import InputError
from turbohymp_cli.fit import wording
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import CAPTURE_AXES, Capture, Estimate, copy_with

Trial = Callable[[Capture], Estimate | None]
"""A reference estimator: its estimate if that explains the capture and hears its targets."""
NO_CAUSE = "No usual mistake was found to explain this."
_MOST_LEFT_OUT = 8


def diagnose(capture: Capture, fits: Trial, thorough: bool = True) -> str:
    """One sentence on the likely cause. It names one only if undoing it makes the data fit."""
    for mistake in mistakes(capture, thorough):
        if _undoes(capture, mistake, fits):
            return f"The data fit if {mistake.advice}."
    if not thorough:
        return NO_CAUSE
    raw = uncalibrated(capture) if capture.sizes["M"] else np.zeros(1, bool)
    if raw.sum() < 2:
        for q, estimate in _without_one(capture, fits):
            one = np.arange(capture.sizes["Q"]) == q
            for mistake in turned_arrays(capture, estimate.positions, q):
                if _undoes(capture, mistake, fits):
                    return f"The data fit if {mistake.advice}."
            cause = _calibration(one) if raw[q] else "Check its place, height, array and samples."
            return f"The data fit without {wording.stations(one)}. {cause}"
    if raw.any():
        return _calibration(raw)
    return NO_CAUSE


def _undoes(capture: Capture, mistake: Mistake, fits: Trial) -> bool:
    try:
        return fits(replace(capture, **mistake.fields)) is not None
    except InputError:
        return False


def _without_one(capture: Capture, fits: Trial) -> Iterator[tuple[int, Estimate]]:
    """The BS whose absence makes the rest fit, if only one does and three are left."""
    count, found = capture.sizes["Q"], []
    for q in range(count if 3 < count <= _MOST_LEFT_OUT else 0):
        fields = {
            name: np.delete(value, q, axis=0)
            for name, axes in CAPTURE_AXES.items()
            if axes.startswith("Q") and (value := getattr(capture, name)) is not None
        }
        if (estimate := fits(copy_with(capture, **fields))) is not None:
            found.append((q, estimate))
    yield from found if len(found) == 1 else ()


def _calibration(stations: Array) -> str:
    return (
        f"The samples of {wording.stations(stations)} fit a few sources only if each antenna has a "
        "phase and gain of its own: the array lacks calibration. Divide each antenna's samples by "
        "its calibration factor."
    )
