"""The commented scenarios that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def presets() -> dict[str, Path]:
    """Their files, by name."""
    checkout = _PACKAGE.parent / "configs"  # A wheel has its own copy of that folder.
    folder = _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
