"""Clocks that are off: an offset ν in frequency and τ in time turn a sample by exp(2πj(νt − τf)).

Each user and each BS draws its offsets uniformly within their bounds, and keeps them through a run.
"""

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.streams import Quantity
from turbohymp_cli.simulation.effects.base import Context, effect


@effect("pilots", keys=["user_frequency_offset_hz", "user_timing_offset_s"])
def turn_pilots(pilots: Array, context: Context) -> Array:
    """Each user's own offsets."""
    bounds = context.system.user_frequency_offset_hz, context.system.user_timing_offset_s
    clocks, turns = _draw(context, Quantity.USER_CLOCKS, pilots.shape[1], bounds)
    context.truth.update(user_clocks=clocks, user_turns=turns.T)
    return pilots * turns.T


@effect("received", keys=["station_frequency_offset_hz", "station_timing_offset_s"])
def turn_samples(received: Array, context: Context) -> Array:
    """Each BS's own offsets, which all its antennas share."""
    bounds = context.system.station_frequency_offset_hz, context.system.station_timing_offset_s
    clocks, turns = _draw(context, Quantity.STATION_CLOCKS, len(received), bounds)
    context.truth.update(station_clocks=clocks, station_turns=turns)
    return received * turns[..., None]


@effect("received", keys=["symbol_phase_deg"])
def turn_symbols(received: Array, context: Context) -> Array:
    """Phase noise turns each OFDM symbol of a BS as a whole, anew in each frame."""
    system, (stations, length, _) = context.system, received.shape
    draws = context.streams.complex_normal(
        Quantity.SYMBOL_PHASES, (stations, system.ofdm_symbols), 2.0
    )
    phases = np.radians(system.symbol_phase_deg) * draws.real
    phases -= phases.mean(axis=1, keepdims=True)  # The mean is part of the channel.
    turns = np.exp(1j * phases).repeat(length // system.ofdm_symbols, axis=1)
    context.truth["symbol_phases"] = phases
    context.truth["station_turns"] = context.truth.get("station_turns", 1) * turns
    return received * turns[..., None]


def _draw(
    context: Context, quantity: Quantity, count: int, bounds: tuple[float, float]
) -> tuple[Array, Array]:
    """The offsets (count, 2), and the factors (count, L) that they give."""
    clocks = (2 * context.streams.lasting.generator(quantity).random((count, 2)) - 1) * bounds
    times, frequencies = context.system.pilot_grid
    return clocks, np.exp(2j * np.pi * (clocks[:, :1] * times - clocks[:, 1:] * frequencies))
