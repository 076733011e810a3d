"""What a capture must state for its Doppler shifts and delays to be used."""

from collections.abc import Iterator

from turbohymp_cli.checks.fit.wording import listed
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.model.findings import Finding

_FOR_MOTION = ("pilot_times", "carrier_hz", "velocity_deviation")


def findings(capture: Capture) -> Iterator[Finding]:
    """For a misfit that they could cause. Nothing if it states all."""
    advice = []
    if missing := [name for name in _FOR_MOTION if getattr(capture, name) is None]:
        advice.append(f"If the targets move, add {listed(missing)}.")
    if capture.pilot_frequencies is None:
        advice.append("If the samples are subcarriers, add pilot_frequencies.")
    if advice:
        text = "Doppler shifts and delays could not be allowed for."
        yield Finding("unstated-ramps", " ".join([text, *advice]))
