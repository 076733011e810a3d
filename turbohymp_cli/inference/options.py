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
    """`auto` takes the products with the pilots in single precision where the SNR allows it.
    `double` never does."""


class Bayesian(Options):
    """For methods that give each user's probability of being active."""

    threshold: OpenProbability = 0.5
    """A user is declared active from this posterior probability up. It is the paper's λ_thre."""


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
    """`best` has our departures from the paper. `paper` turns off each that it can run without. An
    option that you give holds in both."""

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
    """The most outer iterations, not counting the warm-up. It is the paper's Iter_out."""
    inner_iterations: Iterations = 1
    """The passes of the target localization (TL) module in each outer iteration. It is the paper's
    Iter_max."""
    gamp_iterations: Iterations = 15
    """The most GAMP iterations in each outer iteration."""
    gamp_tolerance: NonNegative = 0.01
    """GAMP has converged when the squared change of b̂, before damping, is this share of its
    variance."""
    tolerance: NonNegative = 0.01
    """Stops once the positions move by less than this; 0 never stops early. It is the paper's ε_p.
    Unit: m."""
    drift: NonNegative = 0
    """Stops once no target drifts by more than this share of its own deviation in an iteration, on
    average over the last few. Unlike `tolerance`, it takes no slow creep for rest. 0 turns it
    off."""
    start: Start = "covariances"
    """Where the angles start. `covariances`: at the maximum-likelihood (ML) fit to the sample
    covariances. `priors`: at the prior means."""
    warm_up: Annotated[Integer, Field(ge=0, le=100_000)] = 300
    """Holds the angles at their start until the gains settle, for at most this many iterations."""
    solve_signals: bool = True
    """Starts each run of the TL module at the fixed point of the messages between c and g, which it
    solves directly."""
    damping: Share = 0.5
    """The weight of the new messages c → g. At 1, neither they nor c → u are damped."""
    gamp_damping: Share = 0.8
    """The weight of GAMP's new values. 1 is no damping."""
    restart_gamp: bool = False
    """Starts GAMP from the prior in each outer iteration, instead of carrying on from its last
    run."""
    scalar_variances: bool = True
    """GAMP keeps one variance per target and BS, as in the paper's state evolution, unless the
    pilots' rows differ in power. It also leaves almost surely silent users out of X b̂."""
    reduction: Annotated[Literal["shared", "per-edge"], AnyCase] = "shared"
    """How often line 7 reduces its product of von Mises densities: `shared` once per target and BS,
    or `per-edge`."""
    centre_phase: bool = True
    """Refers the phases to the middle antenna instead of the first."""
    fusion: Annotated[Literal["guarded", "printed"], AnyCase] = "guarded"
    """How bearings become a position. `guarded`: Gauss–Newton with the prior inside and
    backtracking. `printed`: as in the paper's appendix."""
    ellipses: Annotated[Literal["covariances", "messages"], AnyCase] = "covariances"
    """What gives the output's ellipses and the bearings' weight: the fit to the `covariances`, or
    the `messages` f → p."""
    history: bool = False
    """Also returns the estimate of each iteration. A scenario cannot set it, and has
    `record_iterations` instead."""


class BlockOptions(Bayesian):
    """Of `block-hymp`."""

    iterations: Iterations | None = None
    """The most iterations. Unless given, 60 divided by the damping, so that a damped run gets as
    far."""
    starts: Count = 4
    """The most rival solutions of the first stage that are refined and compared; twice as many with
    more than six targets."""
    damping: Share = 1.0
    """The first weight of new messages. It falls whenever the change grows. A solution that still
    oscillates is run again with half of it."""
    tolerance: NonNegative = 0.13
    """Stops once the positions and gains would move, before damping, by less than this share of
    their posterior deviation."""
    adapt: bool = True
    """Where the paper's model does not explain the data, adds what they demand, such as lines of
    sight or further targets. `false` keeps to it."""
    history: bool = False
    """Also returns the estimate of each iteration. A scenario cannot set it, and has
    `record_iterations` instead."""


class GampStage(Bayesian):
    """Of `ml-gamp`, and of every scheme that ends with the paper's ADCE module."""

    gamp_iterations: Iterations = 300
    """The most iterations of the message passing that finds the users and their channels."""
    gamp_damping: Share = 0.9
    """The weight of the new values in that message passing. 1 is no damping."""
    learn_misfit: bool = True
    """Learns by EM how much noise wrong angles add to the signals."""


class EnergyDetection(Options):
    """For methods that detect users by their energy."""

    false_alarm: OpenProbability = 0.01
    """The share of the silent users that the threshold on a user's energy is set to let through."""


class Association(Options):
    """For methods that must match bearings to targets."""

    outlier_scale: Annotated[Real, Field(ge=0, le=1)] = 0.03
    """A bearing loses its say once it misses by more than this share of the endfire Δ. 0 gives
    least squares."""


class MusicStage(Association):
    """For methods that use MUSIC."""

    grid: Count = Field(10_000, ge=8, le=1_000_000)
    """The number of angles at which the MUSIC spectrum is evaluated."""


class SoftAmpOptions(MusicStage, EnergyDetection):
    """Of `amp-music` and `music-amp`."""

    amp_iterations: Iterations = 300
    """The most iterations of soft-threshold AMP."""
    amp_damping: Share = 0.9
    """The weight of its new values. 1 is no damping."""


class MusicGampOptions(MusicStage, GampStage):
    """Of `music-gamp` and `music-mdl`."""


class ValseOptions(Variants, GampStage):
    """Of `valse-gamp`."""

    PAPER: ClassVar[dict[str, Any]] = {"start": "priors", "gate": False, "learn_misfit": False}

    iterations: Iterations = 1000
    """The most iterations of VALSE."""
    tolerance: NonNegative = 1e-3
    """Stops once the positions move by less than this. Unit: m."""
    start: Start = "covariances"
    """Where the angles start. `covariances`: at the maximum-likelihood (ML) fit to the sample
    covariances. `priors`: at the prior means."""
    gate: bool = True
    """Leaves out a bearing that is more than five deviations from its prior."""


class SblOptions(Association, EnergyDetection):
    """Of `sbl`."""

    grid: Count = Field(720, ge=8, le=1_000_000)
    """The number of angles whose powers are learned."""
    angle_iterations: Iterations = 3000
    """The most iterations on the grid of angles."""
    angle_tolerance: NonNegative = 3e-4
    """Those iterations stop once the slope of the likelihood is below this."""
    angle_step: Annotated[Literal["accelerated", "em"], AnyCase] = "accelerated"
    """`em` is EM's own step. `accelerated` is MacKay's longer one, with momentum. They have the
    same fixed points."""
    channel_iterations: Iterations = 300
    """The most iterations of SBL on the users."""
    gamp_damping: Share = 0.8
    """The weight of the new values in GAMP, which is the E-step of SBL on the users. 1 is no
    damping."""


class MmvAmpOptions(MusicGampOptions):
    """Of `mmv-amp`."""

    correlated: bool = True
    """Gives a channel the spatial covariance that its BS has observed. `false` is the textbook
    version, with independent antennas."""


class CovarianceOptions(MusicStage, Bayesian, EnergyDetection):
    """Of `covariance-ml`."""

    iterations: Iterations = 100
    """The most iterations of the fit of the users' activities."""


class StateEvolutionOptions(TurboOptions):
    """The options of the Turbo-HyMP that is predicted."""

    draws: Count = Field(1, le=1000)
    """The number of simulated scalar channels for each user in a trial."""
