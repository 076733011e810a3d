"""Plans the arrays for the default targets at 20 dBm, and lets block-hymp confirm the plan.

python examples/planning.py [FIGURE] [TABLE.csv]
"""

import sys
from pathlib import Path

import turbohymp_cli as hymp
from turbohymp_cli.campaign.results.export import to_csv
from turbohymp_cli.scenario.presets import presets

TRIALS = 300
DRAWS = 1000
"""Those on which `hymp.plan` judges a layout for fixed targets."""

if __name__ == "__main__":
    figure, table = [*sys.argv[1:], *["planning.png", "planning.csv"][len(sys.argv) - 1 :]]
    plan = hymp.plan(presets()["limit_vs_power"], overrides={"P": 20})
    plan.plot(figure)

    limits = {"the paper's": plan.before, "an even ring": plan.ring, "planned": plan.after}
    rows = [
        {"case": case, "series": "decoupled-crb", "metric": "rmse", **limit._asdict()}
        | {"trials": DRAWS, "failed": 0}
        for case, limit in limits.items()
    ]
    only_block_hymp = {"estimators": ["block-hymp"], "references": []}
    results = hymp.run(plan.scenario, trials=TRIALS, overrides=only_block_hymp)
    rows += [row | {"case": "planned"} for row in results.table() if row["metric"] == "rmse"]
    Path(table).write_bytes(to_csv(rows))
    print(f"Wrote {figure} and {table}")
