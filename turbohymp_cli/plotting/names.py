"""What the field calls the built-in series. The name of a paper's method says which variant ran."""

from collections.abc import Iterable
from enum import StrEnum

from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.errors import InputError, suggestion
from turbohymp_cli.inference.options import Variants
from turbohymp_cli.scenario.estimators import BUILT_IN
from turbohymp_cli.scenario.schema import Series

_ENTRIES = BUILT_IN | REFERENCES
NAMES = {name: entry.title for name, entry in _ENTRIES.items()}


class Variant(StrEnum):
    """How far a method of the paper is from the printed one, in the words of a legend."""

    AS_PRINTED = "as printed"
    SPED_UP = "paper's start, sped up"
    DAMPED = "damped, sped up"
    """From the paper's start, as its presets run it."""
    MODIFIED = "paper's start, modified"
    ML_START = "ML start"
    EARLY = "modified, early release"
    """Stored before there were variants, with departures of that release's own."""


def variant_of(series: Series) -> Variant | None:
    """None for a method that has no variants. Take a swept series from `Results.series_at`."""
    model = _ENTRIES[series.name].options if series.name in _ENTRIES else None
    if model is None or not issubclass(model, Variants):
        return None
    if "precision" in series.options and "variant" not in series.options:
        return Variant.EARLY
    departures = set(model.list_departures(series.options))
    if "start" in departures:
        return Variant.ML_START
    if not departures:
        return Variant.AS_PRINTED
    others = departures - set(model.SHORTCUTS)
    if others == {"damping"} and others != departures:
        return Variant.DAMPED
    return Variant.MODIFIED if others else Variant.SPED_UP


def display_name(series: Series) -> str:
    """Its name in a legend. A label that the user has chosen stays as it is."""
    if series.label != series.name or series.name not in NAMES:
        return series.label
    joined = {"nearest-neighbour": " + Kalman filter", "none": ", frame by frame"}
    ending = joined.get(series.tracker, "" if series.priors else ", no priors")
    return _with_variant(NAMES[series.name], series) + ending


def table_name(series: Series) -> str:
    """Its name in a table: the label, and unless the user has chosen that, the variant."""
    return _with_variant(series.label, series) if series.label == series.name else series.label


def is_as_printed(series: Series) -> bool:
    """Whether a built-in series has no departure from the paper that it can run without."""
    return variant_of(series) is Variant.AS_PRINTED


def find_labels(every: Iterable[Series], text: str) -> list[str]:
    """The series with this label, or else those with this name, in any letter case."""
    every = list(every)
    labels = [series.label for series in every]
    if text in labels:
        return [text]

    def spellings(series: Series) -> list[str]:
        shown = [display_name(series), table_name(series), NAMES.get(series.label, series.label)]
        return [name.casefold() for name in (series.label, series.name, *shown)]

    alike = [series.label for series in every if text.casefold() in spellings(series)]
    if not alike:
        raise InputError(f"no series is called '{text}'; {suggestion(text, dict.fromkeys(labels))}")
    return list(dict.fromkeys(alike))


def _with_variant(name: str, series: Series) -> str:
    variant = variant_of(series)
    return f"{name} ({variant})" if variant else name
