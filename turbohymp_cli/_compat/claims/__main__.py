"""python -m turbohymp_cli.claims [--results FOLDER] [--page FILE]"""

import argparse
import sys
from functools import cache
from pathlib import Path

from turbohymp_cli._compat.claims.blocks import fill_blocks, find_blocks
from turbohymp_cli._compat.claims.evidence import SceneResults
from turbohymp_cli._compat.claims.tables import claims_table, departures_table, describe_source
from turbohymp_cli.campaign.results.results import Results
from turbohymp_cli.campaign.results.store import load_results
from turbohymp_cli.errors import HympError, InputError
from turbohymp_cli.files import write_whole

OURS = ("vs_power", "vs_antennas", "vs_pilot_length", "vs_path_probability", "vs_targets")
SCENES = {
    "Ours": (*OURS, "deployments", "convergence"),
    "Separated": ("scenes", "convergence_scenes"),
    "Random": ("scenes", "convergence_scenes"),
}
"""The scenarios of each scene. In the first, the case with the scene's name defines it."""


def rewrite(page: Path, folder: Path) -> None:
    """Fills the page's blocks `claims` and `departures` from the runs in the folder."""

    @cache
    def load(name: str) -> Results:
        if not (path := folder / f"{name}.h5").exists():
            raise InputError(f"{path} is missing; 'make {name}' computes it")
        if not (results := load_results(path)).finished:
            raise InputError(f"{path} is unfinished; 'make {name}' carries on")
        return results

    text, scenes = page.read_text("utf-8"), {}
    for title, names in SCENES.items():
        files = [load(name) for name in names]
        points = files[0].points
        system = next((p for p in points if p.case == title.lower()), points[0]).system
        keys = system.model_dump(include={"target_means", "array_orientation_deg"})
        scenes[title] = SceneResults(keys, files)
    used = dict.fromkeys(name for names in SCENES.values() for name in names)
    sources = "\n".join(f"- {describe_source(load(name))}" for name in used)
    variants = load("variants")
    tables = {
        "claims": f"{claims_table(scenes)}\n\nFrom:\n\n{sources}",
        "departures": f"{departures_table(variants)}\n\nFrom {describe_source(variants)}.",
    }
    if missing := tables.keys() - {name for name, _, _ in find_blocks(text)}:
        raise InputError(f"{page}: expected the markers <!-- {min(missing)} --> and <!-- end -->")
    write_whole(page, fill_blocks(text, tables.get).encode())


def main() -> None:
    """Rewrites the page that the command line names."""
    parser = argparse.ArgumentParser(description="Writes the verdicts on the paper's claims.")
    parser.add_argument("--results", type=Path, default=Path("results"), metavar="FOLDER")
    parser.add_argument(
        "--page", type=Path, default=Path("docs/results/verdict.md"), metavar="FILE"
    )
    arguments = parser.parse_args()
    try:
        rewrite(arguments.page, arguments.results)
    except (HympError, OSError) as error:
        sys.exit(f"error: {error}")
    print(f"Wrote {arguments.page}")


if __name__ == "__main__":
    main()
