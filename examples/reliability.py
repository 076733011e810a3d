"""Holds block-hymp's `confidence` against how often it is right, and draws a reliability diagram.

python examples/reliability.py [FRAMES | RESULTS.h5] [FIGURE] [TABLE.csv]

It runs so many frames of each scene of the preset `search_scenes`, or reads a stored run of it.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binomtest

import turbohymp_cli as hymp
from turbohymp_cli.campaign.results.export import to_csv
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.findings import SURE
from turbohymp_cli.scenario.presets import presets

SERIES = "block-hymp"
BINS = [0.1, 0.5, 0.75, SURE]


def read_frames(results: hymp.Results) -> dict[str, tuple[Array, Array]]:
    """By scene, each frame's confidence and whether it is right. Failed trials are left out."""
    frames = {}
    for point in results.points:
        columns = results.cell(point, SERIES).used.columns
        known = ~np.isnan(columns["confidence"])
        frames[point.case] = columns["confidence"][known], columns["wrong_frames"][known] == 0
    return frames


def count_right_and_sure(confidence: Array, right: Array) -> dict[str, Any]:
    """Their share with its 95 % interval, in the columns of `hymp export`."""
    test = binomtest(int(np.sum(right & (confidence >= SURE))), len(right))
    low, high = map(float, test.proportion_ci())
    share = {"value": test.k / test.n, "ci_low": low, "ci_high": high, "trials": test.n}
    return {"series": SERIES, "metric": "right_and_sure", **share}


def draw_diagram(confidence: Array, right: Array, path: str) -> None:
    """All scenes together, in bins of the confidence, with 95 % intervals."""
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
    source, figure, table = [*sys.argv[1:], *["60", "reliability.png", ""][len(sys.argv) - 1 :]]
    if source.isdigit():
        results = hymp.run(presets()["search_scenes"], trials=int(source))
    else:
        results = hymp.load_results(source)
    scenes = read_frames(results)
    draw_diagram(*map(np.concatenate, zip(*scenes.values(), strict=True)), figure)
    failed = results.curve(SERIES, "wrong_frames").failed.tolist()
    rows = [
        {"case": case, **count_right_and_sure(*frames), "failed": count}
        for (case, frames), count in zip(scenes.items(), failed, strict=True)
    ]
    if table:
        Path(table).write_bytes(to_csv(rows))
    else:
        print(to_csv(rows).decode(), end="")
