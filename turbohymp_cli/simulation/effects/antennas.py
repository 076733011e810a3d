"""Imperfect arrays: each antenna has a factor exp(γ + jθ), with γ and θ Gaussian."""

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.frame import AntennaErrors
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.model.system import System
from turbohymp_cli.simulation.effects.base import Context, effect


def antenna_errors(system: System, streams: Streams) -> AntennaErrors | None:
    """They last through a run. None for perfect arrays."""
    if not (system.gain_error_db or system.phase_error_deg):
        return None
    gain, phase = system.gain_error_db * np.log(10) / 20, np.radians(system.phase_error_deg)
    shape = (len(system.base_stations), system.antennas)
    draws = streams.complex_normal(Quantity.ANTENNA_ERRORS, shape, 2.0)
    return AntennaErrors(np.exp(gain * draws.real + 1j * phase * draws.imag), gain, phase)


@effect("channels", keys=["phase_error_deg", "gain_error_db"])
def apply_antenna_errors(channels: Array, context: Context) -> Array:
    """Multiplies the whole channel by G."""
    context.truth["antenna_errors"] = errors = context.scene.antenna_errors
    return channels * errors.factors[:, None] if errors else channels
