"""Imperfect arrays: each antenna has a factor exp(γ + jθ), with γ and θ Gaussian."""

import numpy as np

from turbohymp_cli.model.frame import AntennaErrors
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.model.system import System


def antenna_errors(system: System, streams: Streams) -> AntennaErrors | None:
    """They last through a run. None for perfect arrays."""
    if not (system.gain_error_db or system.phase_error_deg):
        return None
    gain, phase = system.gain_error_db * np.log(10) / 20, np.radians(system.phase_error_deg)
    shape = (len(system.base_stations), system.antennas)
    draws = streams.complex_normal(Quantity.ANTENNA_ERRORS, shape, 2.0)
    return AntennaErrors(np.exp(gain * draws.real + 1j * phase * draws.imag), gain, phase)
