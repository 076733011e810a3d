"""Joint activity detection, channel estimation and target localization in cell-free networks.

The names below load at first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

_HOMES = {
    "Capture": "model.capture",
    "Estimate": "model.capture",
    "EstimateWarning": "errors",
    "HympError": "errors",
    "InputError": "errors",
    "InputWarning": "cautions",
    "MisfitWarning": "errors",
    "Results": "results.results",
    "Scenario": "scenario.schema",
    "System": "model.system",
    "Tracker": "estimators.tracker",
    "Tracking": "model.motion",
    "estimate": "campaign.single",
    "load_capture": "captures.capture_file",
    "load_results": "results.store",
    "load_scenario": "scenario.loader",
    "run": "campaign.driver",
    "simulate": "model.simulator",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from turbohymp_cli.campaign.driver import run as run
    from turbohymp_cli.campaign.single import estimate as estimate
    from turbohymp_cli.captures.capture_file import load_capture as load_capture
    from turbohymp_cli.cautions import InputWarning as InputWarning
    from turbohymp_cli.errors import EstimateWarning as EstimateWarning
    from turbohymp_cli.errors import HympError as HympError
    from turbohymp_cli.errors import InputError as InputError
    from turbohymp_cli.errors import MisfitWarning as MisfitWarning
    from turbohymp_cli.estimators.tracker import Tracker as Tracker
    from turbohymp_cli.model.capture import Capture as Capture
    from turbohymp_cli.model.capture import Estimate as Estimate
    from turbohymp_cli.model.motion import Tracking as Tracking
    from turbohymp_cli.model.simulator import simulate as simulate
    from turbohymp_cli.model.system import System as System
    from turbohymp_cli.results.results import Results as Results
    from turbohymp_cli.results.store import load_results as load_results
    from turbohymp_cli.scenario.loader import load_scenario as load_scenario
    from turbohymp_cli.scenario.schema import Scenario as Scenario


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
