"""python -m tools.report [--root FOLDER] [--check]"""

import argparse
import sys
from pathlib import Path

from tools.report.pages import renew_pages
from turbohymp_cli.errors import HympError, InputError
from turbohymp_cli.files import write_whole


def update_pages(root: Path, check: bool = False) -> list[str]:
    """Fills every block that it can, and returns what is wrong. `check` writes nothing."""
    if not (root / "docs").is_dir():
        raise InputError(f"{root / 'docs'} is missing; run this in a clone, or give --root")
    problems = []
    for renewal in renew_pages(root):
        problems += renewal.problems
        if renewal.stale and check:
            problems.append(f"{renewal.page} is stale; 'make tables' renews it")
        elif renewal.stale:
            write_whole(renewal.page, renewal.text.encode())
            print(f"Wrote {renewal.page}")
    return problems


def main() -> None:
    """Exits with 1 if any block is left stale."""
    parser = argparse.ArgumentParser(description="Fills the manual's tables from results/*.csv.")
    parser.add_argument("--root", type=Path, default=Path(), metavar="FOLDER", help="The clone.")
    parser.add_argument("--check", action="store_true", help="Only name the stale pages.")
    arguments = parser.parse_args()
    try:
        problems = update_pages(arguments.root, arguments.check)
    except (HympError, OSError, UnicodeError) as error:
        problems = [str(error)]
    if problems:
        sys.exit("\n".join(f"error: {problem}" for problem in problems))


if __name__ == "__main__":
    main()
