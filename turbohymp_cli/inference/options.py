"""The options of the built-in estimators. Importing them loads no numerical code."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from turbohymp_cli.model.settings import AnyCase, Count, Integer, NonNegative, Real, Settings, Share

Iterations = Annotated[Count, Field(le=100_000)]
OpenProbability = Annotated[Real, Field(gt=0, lt=1)]
Start = Annotated[Literal["covariances", "priors"], AnyCase]
"""Where the angles start: at the best fit to the sample covariances, or at the prior means."""
_VARIANT: Any = AnyCase.func


class Options(Settings):
    """What every built-in estimator takes."""

    precision: Annotated[Literal["auto", "double"], AnyCase] = "auto"
    """`auto` takes the products with the pilots in single precision where the SNR allows it."""


class Bayesian(Options):
    """For methods that give each user's probability of being active."""

    threshold: OpenProbability = 0.5
    """λ_thre: a user is declared active from this posterior probability up."""


class RadarOptions(Bayesian):
    """Of `radar`."""

    iterations: Iterations = 40
    """The most rounds of detection and refinement."""


class Variants(Options):
    """Options whose defaults depend on the `variant`. One that is given always holds."""

    PAPER: ClassVar[dict[str, Any]] = {}
    OPEN: ClassVar[tuple[str, ...]] = ()
    """Those of PAPER that the paper leaves open, so that no value is a departure."""
    SHORTCUTS: ClassVar[tuple[str, ...]] = ()
    """Those of PAPER that are departed from to save time."""
    variant: Annotated[Literal["best", "paper"], AnyCase] = "best"
    """`paper` turns off each departure from the paper that it can run without."""

    @model_validator(mode="before")
    @classmethod
    def _with_the_defaults_of_the_variant(cls, given: Any) -> Any:
        printed = isinstance(given, dict) and _VARIANT(given.get("variant")) == "paper"
        return cls.PAPER | given if printed else given

    @classmethod
    def list_departures(cls, options: dict[str, Any]) -> list[str]:
        """Which options depart from the paper, if those that are left out have their defaults."""
        defaults = {key: cls.model_fields[key].default for key in cls.PAPER}
        values = (cls.PAPER if options.get("variant") == "paper" else defaults) | options
        return [key for key in cls.PAPER if key not in cls.OPEN and values[key] != cls.PAPER[key]]


class TurboOptions(Variants, Bayesian):
    """Of `turbo-hymp`."""

    PAPER: ClassVar[dict[str, Any]] = {
        "iterations": 20,
        "inner_iterations": 5,
        "start": "priors",
        "warm_up": 0,
        "solve_signals": False,
        "damping": 1,
        "gamp_damping": 1,
        "restart_gamp": True,
        "scalar_variances": False,
        "reduction": "per-edge",
        "centre_phase": False,
        "fusion": "printed",
        "ellipses": "messages",
    }
    OPEN: ClassVar[tuple[str, ...]] = ("iterations", "inner_iterations")
    SHORTCUTS: ClassVar[tuple[str, ...]] = ("reduction", "scalar_variances")

    iterations: Iterations = 100
    """Iter_out."""
    inner_iterations: Iterations = 1
    """Iter_max: passes of the TL module per outer iteration."""
    gamp_iterations: Iterations = 15
    gamp_tolerance: NonNegative = 0.01
    """GAMP has converged when the squared change of b̂ is this share of its variance."""
    tolerance: NonNegative = 0.01
    """ε_p in metres."""
    start: Start = "covariances"
    warm_up: Annotated[Integer, Field(ge=0, le=100_000)] = 300
    """The start holds the angles until the gains settle, for at most this many iterations."""
    solve_signals: bool = True
    """Starts each run of the TL module at the fixed point of the messages between c and g."""
    damping: Share = 0.5
    """The weight of the new messages c → g. At 1, neither they nor c → u are damped."""
    gamp_damping: Share = 0.8
    restart_gamp: bool = False
    """Starts GAMP from the prior in each outer iteration, instead of carrying on."""
    scalar_variances: bool = True
    """GAMP with one variance per target and BS, as in the paper's state evolution."""
    reduction: Annotated[Literal["shared", "per-edge"], AnyCase] = "shared"
    """Line 7 once per (target, BS), or once per edge as the paper has it."""
    centre_phase: bool = True
    """Refers phases to the middle antenna instead of the first."""
    fusion: Annotated[Literal["guarded", "printed"], AnyCase] = "guarded"
    """Gauss–Newton with the prior inside and backtracking, or as in the paper's appendix."""
    ellipses: Annotated[Literal["covariances", "messages"], AnyCase] = "covariances"
    """The bearings' weight in the output: from the fit to the covariances, or from f → p."""
    history: bool = False


class BlockOptions(Bayesian):
    """Of `block-hymp`."""

    iterations: Iterations | None = None
    """At most. The default is 60 over the damping, so that a damped run gets as far."""
    starts: Count = 4
    """The most rival solutions of the first stage that are refined and compared."""
    damping: Share = 1.0
    tolerance: NonNegative = 0.13
    """Stops once positions and gains move by less than this share of their posterior deviation."""
    adapt: bool = True
    """Adds to the paper's model what the data demand. False keeps to it, whatever they say."""
    history: bool = False


class GampStage(Bayesian):
    """Of `ml-gamp`, and of every scheme that ends with the paper's ADCE module."""

    gamp_iterations: Iterations = 300
    gamp_damping: Share = 0.9
    learn_misfit: bool = True
    """Learns how much noise wrong angles add to the signals."""


class EnergyDetection(Options):
    """For methods that detect users by their energy."""

    false_alarm: OpenProbability = 0.01
    """The share of the silent users that the activity threshold is set to let through."""


class Association(Options):
    """For methods that must match bearings to targets."""

    outlier_scale: Annotated[Real, Field(ge=0, le=1)] = 0.03
    """The miss, as a share of the endfire Δ, past which a bearing is distrusted. 0: never."""


class MusicStage(Association):
    """For methods that use MUSIC."""

    grid: Count = Field(10_000, ge=8, le=1_000_000)


class SoftAmpOptions(MusicStage, EnergyDetection):
    """Of `amp-music` and `music-amp`."""

    amp_iterations: Iterations = 300
    amp_damping: Share = 0.9


class MusicGampOptions(MusicStage, GampStage):
    """Of `music-gamp` and `music-mdl`."""


class ValseOptions(Variants, GampStage):
    """Of `valse-gamp`."""

    PAPER: ClassVar[dict[str, Any]] = {"start": "priors", "gate": False, "learn_misfit": False}

    iterations: Iterations = 1000
    tolerance: NonNegative = 1e-3
    """Metres."""
    start: Start = "covariances"
    gate: bool = True
    """Leaves out a bearing that is more than five deviations from its prior."""


class SblOptions(Association, EnergyDetection):
    """Of `sbl`."""

    grid: Count = Field(720, ge=8, le=1_000_000)
    angle_iterations: Iterations = 3000
    angle_tolerance: NonNegative = 3e-4
    angle_step: Annotated[Literal["accelerated", "em"], AnyCase] = "accelerated"
    """EM's own step, or the longer one of MacKay with momentum. They have the same fixed points."""
    channel_iterations: Iterations = 300
    gamp_damping: Share = 0.8


class MmvAmpOptions(MusicGampOptions):
    """Of `mmv-amp`."""

    correlated: bool = True
    """Learns each BS's spatial covariance. False takes the antennas' channels as independent."""


class CovarianceOptions(MusicStage, Bayesian, EnergyDetection):
    """Of `covariance-ml`."""

    iterations: Iterations = 100


class StateEvolutionOptions(TurboOptions):
    """The options of the Turbo-HyMP that is predicted."""

    draws: Count = Field(1, le=1000)
    """Draws of each user's scalar channels per trial."""
