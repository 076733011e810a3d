"""Writes the generated pages, or checks that they are current."""

import argparse
import sys
from pathlib import Path

from tools.manual.pages import COMMAND, render_pages
from turbohymp_cli.errors import HympError


def main(arguments: list[str] | None = None) -> int:
    """Returns the exit code."""
    parser = argparse.ArgumentParser(COMMAND, description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("docs/reference"), help="of the pages")
    parser.add_argument("--check", action="store_true", help="write nothing; fail if one is stale")
    chosen = parser.parse_args(arguments)
    try:
        _update(chosen.folder, chosen.check)
    except (HympError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


def _update(folder: Path, only_check: bool) -> None:
    if not folder.is_dir():
        raise HympError(f"{folder}: no such folder; run this in the checkout, or give --folder")
    pages = {folder / name: text for name, text in render_pages().items()}
    stale = [p for p, text in pages.items() if not p.exists() or p.read_text("utf-8") != text]
    if only_check and stale:
        raise HympError(f"stale: {', '.join(map(str, stale))}; run '{COMMAND}'")
    for path in stale:
        path.write_text(pages[path], "utf-8", newline="\n")
        print(f"Wrote {path}")


if __name__ == "__main__":
    sys.exit(main())
