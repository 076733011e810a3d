"""The page of the estimators and the references."""

from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import BaseModel

from tools.manual.descriptions import describe_items, read_keys, require_text
from tools.manual.markdown import default, link, table
from turbohymp_cli.bounds.registry import REFERENCES, Reference
from turbohymp_cli.inference.options import Options
from turbohymp_cli.scenario import estimators as registry

_INTRODUCTION = """\
A *series* is one curve. An *estimator* sees only what the base stations (BSs) receive and are told.
A *reference* is a bound or a prediction, and may see the truth. A scenario lists them under
`estimators` and `references`, each by its name or as a mapping such as
`{name: music-gamp, grid: 1000}`. Such a mapping also takes
[a label and a few other keys](scenario-keys.md#list-entries).

In the tables, *Tracks* says whether a series runs under `tracking` with the default tracker, and
*Searches* whether an estimator can find targets that have no priors."""
_OF_THE_PAPER = (
    *("turbo-hymp", "amp-music", "music-amp", "music-gamp", "valse-gamp", "sbl"),
    *("bcrb", "state-evolution"),
)
_COSTLY = (
    "It is costly, so unless its `trials` are given it runs on a quarter of the scenario's, but "
    "on at least 100 (10 in tracking)."
)


def blocks() -> Iterator[str]:
    """The page's headings, paragraphs and tables."""
    entries: dict[str, Any] = registry.BUILT_IN | REFERENCES
    meanings = describe_items(registry, "BUILT_IN", registry.BUILT_IN)
    meanings |= {name: require_text(each.start.__doc__, name) for name, each in REFERENCES.items()}
    groups = {
        "From the paper": _OF_THE_PAPER,
        "Beyond the paper": tuple(name for name in entries if name not in _OF_THE_PAPER),
    }
    yield from ("# Estimators and references", _INTRODUCTION)
    for title, names in groups.items():
        yield f"## {title}"
        yield table(
            ["Name", "Listed under", "In legends", "Tracks", "Searches"],
            [_overview(name, entries[name]) for name in names],
        )
        for name in names:
            yield from (f"### `{name}`", meanings[name])
            yield from _details(entries[name])
    yield from ("## Options of every estimator", _table(Options, Options.model_fields))


def _overview(name: str, entry: Any) -> list[str]:
    tracks = "yes" if entry.tracks else "no"
    if isinstance(entry, Reference):
        return [link(name), "`references`", entry.title, tracks, ""]
    return [link(name), "`estimators`", entry.title, tracks, "yes" if entry.searches else "no"]


def _details(entry: Any) -> Iterator[str]:
    """A reference that takes an estimator's options points to them."""
    described = Options.model_fields
    if isinstance(entry, Reference):
        if entry.costly:
            yield _COSTLY
        for name, estimator in registry.BUILT_IN.items():
            if issubclass(entry.options, estimator.options):
                described = estimator.options.model_fields
                yield f"It takes the options of {link(name)}."
    if own := [name for name in entry.options.model_fields if name not in described]:
        yield _table(entry.options, own)


def _table(model: type[BaseModel], names: Iterable[str]) -> str:
    keys, printed = read_keys(model), getattr(model, "PAPER", {})
    rows = [
        (f"`{name}`", default(value), default(printed[name]) if name in printed else "", *rest)
        for name, value, *rest in map(keys.__getitem__, names)
    ]
    return table(["Option", "Default", "With `variant: paper`", "Unit", "Meaning"], rows)
