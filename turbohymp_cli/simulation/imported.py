"""Given channels, with the activity, pilots, user phases and noise drawn in each trial."""

from dataclasses import dataclass, replace

import numpy as np

from turbohymp_cli.effects.antennas import antenna_errors
from turbohymp_cli.effects.base import Context
from turbohymp_cli.effects.registry import Chain, Extra
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.model.frame import Frame, Scene, Truth
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.model.system import System
from turbohymp_cli.simulation.pilots import pilots_of
from turbohymp_cli.simulation.simulator import draw_activity, transmit


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """One scene's channels, with its true targets."""

    channels: Array
    """(Q, K, N), of all users, as amplitude gains."""
    known: Capture
    """What the receiver knows of the scene. Its samples and pilots only hold their place."""
    positions: Array
    """(M, 2): the true targets, in the order of the priors."""
    other_positions: Array
    """(M', 2): true targets that have no prior."""

    def frame(
        self, system: System, streams: Streams, pilots: Array | None = None, effects: Extra = ()
    ) -> Frame:
        """One trial, on the first K users and N antennas."""
        known, users, antennas = self.known, system.users, system.antennas
        system = system.model_copy(update={"base_stations": known.base_stations})
        active = draw_activity(system, streams)
        phases = np.exp(2j * np.pi * streams.uniform(Quantity.USER_PHASES, (users,)))
        channels = self.channels[:, :users, :antennas] * (active * phases)[:, None]
        places, errors = _part(known.user_positions, np.s_[:users]), antenna_errors(system, streams)
        pilots, targets = pilots_of(system, streams, pilots), self.positions
        scene = Scene(targets, targets, np.asarray(places), pilots, antenna_errors=errors)
        context = Context(system, targets, places, active, streams, scene)
        channels, received = transmit(Chain(context, effects), channels)
        capture = replace(
            known,
            received=received,
            pilots=pilots,
            noise_variance=system.noise_watts,
            activity_probability=system.activity_probability,
            path_variances=_part(known.path_variances, np.s_[:, :users]),
            user_positions=places,
            background=_part(known.background, np.s_[:, :users, :antennas]),
            area=np.array(system.area) if known.area is None else known.area,
        )
        truth = Truth(self.positions, active, None, channels, self.other_positions, **context.truth)
        return Frame(capture, truth, streams)


def _part(array: Array | None, index: slice | tuple[slice, ...]) -> Array | None:
    return None if array is None else array[index]
