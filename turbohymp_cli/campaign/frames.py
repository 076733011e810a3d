"""Where the frames of a trial come from."""

from collections.abc import Iterable

from turbohymp_cli.model.motion import simulate_run
from turbohymp_cli.model.simulator import Frame, simulate
from turbohymp_cli.model.system import System
from turbohymp_cli.scenario.schema import Scenario


def frames_of(scenario: Scenario, system: System, trial: int) -> Iterable[Frame]:
    if scenario.tracking:
        return simulate_run(system, scenario.tracking, scenario.seed, trial)
    return [simulate(system, scenario.seed, trial)]
