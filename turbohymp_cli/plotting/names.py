"""What the field calls the built-in series."""

from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.estimators.registry import BUILT_IN
from turbohymp_cli.scenario.schema import Series

NAMES = {name: entry.title for name, entry in (BUILT_IN | REFERENCES).items()}


def display_name(series: Series) -> str:
    """Its name in a legend. A label that the user has chosen stays as it is."""
    if series.label != series.name or series.name not in NAMES:
        return series.label
    notes = [", as printed"] * is_as_printed(series) + [", no priors"] * (not series.priors)
    return NAMES[series.name] + "".join(notes)


def is_as_printed(series: Series) -> bool:
    """Whether a built-in series runs as the paper prints it."""
    return series.name in NAMES and series.options.get("variant") == "paper"
