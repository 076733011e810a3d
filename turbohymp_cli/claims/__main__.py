"""python -m turbohymp_cli.claims [--results FOLDER] [--page FILE]"""

import argparse
import re
import sys
from functools import cache
from pathlib import Path

from turbohymp_cli.claims.evidence import SceneResults
from turbohymp_cli.claims.tables import claims_table, departures_table
from turbohymp_cli.errors import HympError, InputError
from turbohymp_cli.files import write_whole
from turbohymp_cli.results.results import Results
from turbohymp_cli.results.store import load_results

OURS = ("vs_power", "vs_antennas", "vs_pilot_length", "vs_path_probability", "vs_targets")
SCENES = {
    "Ours": (*OURS, "deployments", "convergence"),
    "Separated": ("scenes", "convergence_scenes"),
    "Random": ("scenes", "convergence_scenes"),
}
"""The scenarios of each scene. In the first, the case with the scene's name defines it."""


def rewrite(page: Path, folder: Path) -> None:
    """Replaces what stands between the markers <!-- NAME --> and <!-- end --> of each table."""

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
    tables = {"claims": claims_table(scenes), "departures": departures_table(load("variants"))}
    for name, table in tables.items():
        if not (old := re.search(f"(?s)<!-- {name} -->(.*?)<!-- end -->", text)):
            raise InputError(f"{page}: expected the markers <!-- {name} --> and <!-- end -->")
        text = f"{text[: old.start(1)]}\n\n{table}\n\n{text[old.end(1) :]}"
    write_whole(page, text.encode())


def main() -> None:
    """Rewrites the page that the command line names."""
    parser = argparse.ArgumentParser(description="Writes the verdicts on the paper's claims.")
    parser.add_argument("--results", type=Path, default=Path("results"), metavar="FOLDER")
    parser.add_argument("--page", type=Path, default=Path("docs/claims.md"), metavar="FILE")
    arguments = parser.parse_args()
    try:
        rewrite(arguments.page, arguments.results)
    except (HympError, OSError) as error:
        sys.exit(f"error: {error}")
    print(f"Wrote {arguments.page}")


if __name__ == "__main__":
    main()
