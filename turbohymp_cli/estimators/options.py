"""The options of the built-in estimators. Importing them loads no numerical code."""

from typing import Annotated, Literal

from pydantic import Field

from turbohymp_cli.model.fields import AnyCase, Count, NonNegative, Real, Settings, Share

Iterations = Annotated[Count, Field(le=100_000)]
OpenProbability = Annotated[Real, Field(gt=0, lt=1)]


class Options(Settings):
    precision: Annotated[Literal["auto", "double"], AnyCase] = "auto"
    """`auto` takes the products with the pilots in single precision where the SNR allows it."""


class Bayesian(Options):
    threshold: OpenProbability = 0.5
    """λ_thre: a user is declared active from this posterior probability up."""


class TurboOptions(Bayesian):
    iterations: Iterations = 20
    """Iter_out."""
    inner_iterations: Iterations = 5
    """Iter_max: passes of the TL module per outer iteration."""
    gamp_iterations: Iterations = 1
    warm_up: Iterations = 10
    """Passes that separate the targets' signals at the prior angles, before any angle moves."""
    damping: Share = 0.5
    """The weight of the new messages c → g; 1 is the paper's undamped update."""
    gamp_damping: Share = 0.6
    tolerance: NonNegative = 0.01
    """ε_p in metres."""
    reduction: Annotated[Literal["shared", "per-edge"], AnyCase] = "shared"
    """Line 7 once per (target, BS), or once per edge as the paper has it."""
    centre_phase: bool = True
    """Refers phases to the middle antenna instead of the first."""
    history: bool = False


class BlockOptions(Bayesian):
    iterations: Iterations = 60
    starts: Count = 4
    """The most rival solutions of the first stage that are refined and compared."""
    damping: Share = 0.9
    tolerance: NonNegative = 0.05
    """Stops once positions and gains move by less than this share of their posterior deviation."""
    adapt: bool = True
    """Adds to the paper's model what the data demand. False keeps to it, whatever they say."""
    history: bool = False


class GampStage(Bayesian):
    gamp_iterations: Iterations = 60
    gamp_damping: Share = 0.9


class EnergyDetection(Options):
    false_alarm: OpenProbability = 0.01
    """The share of the silent users that the activity threshold is set to let through."""


class Association(Options):
    outlier_scale: Annotated[Real, Field(ge=0, le=1)] = 0.03
    """The miss, as a share of the endfire Δ, past which a bearing is distrusted. 0: never."""


class MusicStage(Association):
    grid: Count = Field(10_000, ge=8, le=1_000_000)


class SoftAmpOptions(MusicStage, EnergyDetection):
    amp_iterations: Iterations = 40
    amp_damping: Share = 0.9


class MusicGampOptions(MusicStage, GampStage):
    pass


class ValseOptions(GampStage):
    iterations: Iterations = 300
    tolerance: NonNegative = 3e-4
    """Metres."""


class SblOptions(Association, EnergyDetection):
    grid: Count = Field(720, ge=8, le=1_000_000)
    angle_iterations: Iterations = 200
    angle_step: Annotated[Literal["accelerated", "em"], AnyCase] = "accelerated"
    """EM's own step, or the longer one of MacKay, which has the same fixed points."""
    channel_iterations: Iterations = 60
    gamp_damping: Share = 0.8


class StateEvolutionOptions(TurboOptions):
    """The options of the Turbo-HyMP that is predicted."""

    draws: Count = Field(4, le=1000)
    """Draws of each user's scalar channels per trial."""
