"""Where the frames of a trial come from."""

from collections.abc import Iterable

from turbohymp_cli.model.frame import Frame
from turbohymp_cli.model.streams import Streams
from turbohymp_cli.model.system import System
from turbohymp_cli.scenario.imported import channel_set
from turbohymp_cli.scenario.own_pilots import pilot_matrix
from turbohymp_cli.scenario.schema import Scenario
from turbohymp_cli.simulation.motion import simulate_run
from turbohymp_cli.simulation.simulator import simulate, with_variances_from_priors


def frames_of(scenario: Scenario, system: System, trial: int) -> Iterable[Frame]:
    pilots = None
    if system.pilot_file:
        pilots = pilot_matrix(scenario.files[system.pilot_file], scenario.folders)
    frames: Iterable[Frame]
    if scenario.channels:
        file = scenario.files[scenario.channels[trial % len(scenario.channels)]]
        channels, _ = channel_set(file, scenario.folders)
        frames = [channels.frame(system, Streams(scenario.seed, trial), pilots)]
    elif scenario.tracking:
        frames = simulate_run(system, scenario.tracking, scenario.seed, trial, pilots)
    else:
        frames = [simulate(system, scenario.seed, trial, pilots)]
    if scenario.path_variances == "from-priors":
        frames = map(with_variances_from_priors, frames)
    return frames
