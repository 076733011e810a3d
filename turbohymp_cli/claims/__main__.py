"""python -m turbohymp_cli.claims [--results FOLDER] [--page FILE]"""

import argparse
import re
import sys
from pathlib import Path

from turbohymp_cli.claims.evidence import SceneResults
from turbohymp_cli.claims.tables import claims_table, departures_table
from turbohymp_cli.errors import HympError, InputError
from turbohymp_cli.files import write_whole
from turbohymp_cli.results.results import Results
from turbohymp_cli.results.store import load_results

OURS = ("vs_power", "vs_antennas", "vs_pilot_length", "vs_path_probability", "vs_targets")
SCENES = {
    "Ours": (*OURS, "deployments"),
    "Separated": ("scene_separated",),
    "Random": ("scene_random",),
}
"""The scenarios of each scene. The first one's targets and arrays define it."""


def rewrite(page: Path, folder: Path) -> None:
    """Replaces what stands between the markers <!-- NAME --> and <!-- end --> of each table."""

    def load(name: str) -> Results:
        if not (path := folder / f"{name}.h5").exists():
            raise InputError(f"{path} is missing; 'make {name}' computes it")
        if not (results := load_results(path)).finished:
            raise InputError(f"{path} is unfinished; 'make {name}' carries on")
        return results

    text, scenes, convergence = page.read_text("utf-8"), {}, load("convergence_printed")
    for title, names in SCENES.items():
        files = [load(name) for name in names]
        keys = (
            files[0].points[0].system.model_dump(include={"target_means", "array_orientation_deg"})
        )
        scenes[title] = SceneResults(keys, [*files, convergence])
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
