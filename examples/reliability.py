"""Holds block-hymp's `confidence` against how often it is right, and draws a reliability diagram.

python examples/reliability.py [FRAMES] [FIGURE]
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binomtest

import turbohymp_cli as hymp
from turbohymp_cli.estimators.registry import BUILT_IN
from turbohymp_cli.metrics.scores import score_all
from turbohymp_cli.model.capture import STATISTICS, hide_priors, tell_only
from turbohymp_cli.model.findings import SURE

BLOCK_HYMP = BUILT_IN["block-hymp"]
"""As a campaign runs it, without the diagnosis of misfits."""
SEED = 4711
SEPARATED = {"power_dbm": 20, "target_means": "random", "target_separation": 16}
SCENES: dict[str, dict[str, Any]] = {
    "20 dBm": SEPARATED,
    "5 dBm": SEPARATED | {"power_dbm": 5},
    "0 dBm": SEPARATED | {"power_dbm": 0},
    "Two means 3 m apart": {"power_dbm": 20, "target_means": [[62, 41], [62, 44], [25, 70]]},
    "Lines of sight": SEPARATED | {"direct_gain_db": -73},
    "All three effects": SEPARATED
    | {"direct_gain_db": -73, "diffuse_db": -10, "phase_error_deg": 5},
}
OTHER_LAYOUT = {
    "base_stations": [[0, 15], [100, 35], [80, 100], [10, 100]],
    "array_orientation_deg": [25, 170, 60, 130],
}
"""Every second frame has this layout in place of the paper's."""
BINS = [0.1, 0.5, 0.75, SURE]


class Outcome(NamedTuple):
    """What became of one frame."""

    confidence: float
    right: bool
    flagged: bool
    coverage: float


def run_frame(scene: dict[str, Any], trial: int) -> Outcome:
    """Searches one frame, told only the area and the statistics."""
    frame = hymp.simulate(hymp.System(**scene, **(OTHER_LAYOUT if trial % 2 else {})), SEED, trial)
    result = BLOCK_HYMP(hide_priors(tell_only(frame.capture, STATISTICS)), BLOCK_HYMP.options())
    scores = score_all(result, frame.truth, priors=False)
    right = not scores["wrong_frames"]
    return Outcome(result.confidence or 0.0, right, not result.fit.ok, scores["coverage"])


def print_table(outcomes: dict[str, list[Outcome]]) -> None:
    """In per cent."""
    print(
        "| Scene | Right | Mean confidence | Right and sure | Wrong, sure, unflagged | Coverage |"
    )
    for name, rows in outcomes.items():
        confidence, right, flagged, coverage = np.array(rows, float).T
        sure = confidence >= SURE
        columns = right, confidence, right * sure, (1 - right) * sure * (1 - flagged), coverage
        print(f"| {name} |", " | ".join(f"{100 * np.nanmean(each):.0f}" for each in columns), "|")


def draw_diagram(outcomes: dict[str, list[Outcome]], path: str) -> None:
    """All scenes together, in bins of the confidence, with 95 % intervals."""
    confidence, right = np.vstack(list(outcomes.values()))[:, :2].T
    figure = Figure(figsize=(4.6, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], "--", color="grey", label="Calibrated")
    bins = np.digitize(confidence, BINS)
    for index in np.unique(bins):
        chosen = bins == index
        x, y = confidence[chosen].mean(), right[chosen].mean()
        low, high = binomtest(int(right[chosen].sum()), int(chosen.sum())).proportion_ci()
        label = "Block-HyMP, with the number of frames" if index == bins[0] else None
        axes.errorbar(x, y, [[y - low], [high - y]], fmt="o", color="C0", capsize=3, label=label)
        axes.annotate(str(chosen.sum()), (x, high), (0, 4), textcoords="offset points", ha="center")
    axes.set(xlabel="Confidence", ylabel="Share of frames that are right", ylim=(-0.03, 1.08))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    frames = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    found = {name: [run_frame(scene, t) for t in range(frames)] for name, scene in SCENES.items()}
    print_table(found)
    draw_diagram(found, sys.argv[2] if len(sys.argv) > 2 else "reliability.png")
