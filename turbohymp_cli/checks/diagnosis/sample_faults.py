"""Faults that the values of a BS's samples show by themselves. They cannot be undone.

Both lower the signal and the noise alike, so a trial would take them for a wrong gain.
"""

from collections.abc import Iterator

from turbohymp_cli.checks.diagnosis.mistakes import Cause, indices
from turbohymp_cli.checks.fit.time_domain import lacks_a_branch
from turbohymp_cli.inference.quantiser import is_quantised
from turbohymp_cli.model import wording
from turbohymp_cli.model.capture import Capture

_ROUNDING = 1e-6
"""Relative. The samples may have been stored in single precision."""
_AT_THE_LIMIT = 0.1
"""The share of samples at the largest magnitude from which clipping matters to the fit."""


def sample_faults(capture: Capture) -> Iterator[Cause]:
    """A missing I or Q, or else a limit on the magnitude. The fit check names one on I and Q."""
    samples = capture.received.reshape(capture.sizes["Q"], -1)
    sizes = abs(samples)
    at_the_limit = sizes > (1 - _ROUNDING) * sizes.max(axis=1, keepdims=True)
    clipped = at_the_limit.sum(axis=1) > 10 + _AT_THE_LIMIT * samples.shape[1]
    if (halved := lacks_a_branch(capture.received)).any():
        sentence = (
            f"The samples of {wording.stations(halved)} have only one of I and Q. Check that "
            "branch of the receiver, and that received was never cast to real numbers."
        )
        yield Cause("missing-branch", indices(halved), sentence)
    elif clipped.any() and not is_quantised(capture.received):
        sentence = (
            f"Many samples of {wording.stations(clipped)} share the largest magnitude, as behind "
            "a limiter: lower the receiver's gain."
        )
        yield Cause("clipping", indices(clipped), sentence)
