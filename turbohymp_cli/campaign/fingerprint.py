"""The fingerprint of the code behind a series, and seeing to it that a worker runs that code."""

import hashlib
import sys
import threading
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import cloudpickle

from turbohymp_cli.bounds.registry import REFERENCES, Reference
from turbohymp_cli.effects.registry import EFFECTS
from turbohymp_cli.errors import HympError, InputError, describe
from turbohymp_cli.estimators.registry import BUILT_IN, Estimator
from turbohymp_cli.metrics.registry import METRICS
from turbohymp_cli.plugins import functions
from turbohymp_cli.plugins.registry import Lazy, Registry, forget_loaded
from turbohymp_cli.provenance.modules import PACKAGE
from turbohymp_cli.provenance.reach import Reach, Reader, Root
from turbohymp_cli.provenance.values import digest_of
from turbohymp_cli.results.results import Results
from turbohymp_cli.scenario.schema import Entry, Scenario, Series

_SIMULATOR = (f"{PACKAGE}.campaign.frames", "frames_of")
_SCORING = (f"{PACKAGE}.metrics.scores", "score_all")
_FIT_CHECK = (f"{PACKAGE}.estimators.checked_run", "run_checked")
_TRACKER = (f"{PACKAGE}.tracking.tracker", "Tracker")
_REGISTRY = (f"{PACKAGE}.estimators.registry", "BUILT_IN")


class Code(NamedTuple):
    """What a worker needs to know of a series' code."""

    fingerprint: int
    """48 bits, so that it can be stored with each trial as one more number."""
    source: str
    """The digest of the part that is in files."""
    users_source: str
    """The same without hymp's own."""
    roots: tuple[Root, ...]
    packages: tuple[str, ...]
    """The user's own, which a worker may have installed."""
    function: bytes | None = None
    """The functions that no worker can import, by name and pickled."""


def code_of(scenario: Scenario, series: Iterable[Series]) -> dict[str, Code]:
    """By label, from the files as they are at present, without running them.

    A series whose code cannot be found is left out.
    """
    reader = Reader(functions.search_path(scenario.folders))
    series = list(series)
    names = {each.name: each for each in series}
    codes = {name: _code(scenario, each, reader) for name, each in names.items()}
    return {each.label: code for each in series if (code := codes[each.name])}


def fingerprints(results: Results, folders: tuple[str, ...]) -> dict[str, int]:
    """By label, of the code at hand for stored series. A function in memory is not at hand."""
    scenario = results.scenario.model_copy(update={"folders": folders})
    names = {s.label: [entry.name for _, entry in _entries(scenario, s)] for s in results.series}
    codes = code_of(scenario, (s for s in results.series if "#" not in "".join(names[s.label])))
    return {label: code.fingerprint for label, code in codes.items()}


def _code(scenario: Scenario, series: Series, reader: Reader) -> Code | None:
    roots, packages, given = [_SIMULATOR], [], {}
    if not series.is_reference:
        roots += [_SCORING, _FIT_CHECK, *[_TRACKER] * bool(scenario.tracking)]
    for registry, entry in _entries(scenario, series):
        if function := functions.GIVEN.get(entry.name):
            given[entry.name] = function
            continue
        try:
            name, target = registry.resolve(entry.name)
        except InputError:
            return None
        if target is None:
            roots += _roots_of_built_in(registry[name])
            continue
        module, name = functions.split(target)
        if "#" in name or not reader.module(module):
            return None
        roots.append((module, name))
        packages.append(module.partition(".")[0])
    pickled, memory = _pickled(given, series.label) if given else None, ""
    for digest, imported in map(digest_of, given.values()):
        roots, memory = roots + sorted(imported), memory + digest
    reach = Reach(reader, packages)
    reach.add(*roots)
    if (given or packages) and _REGISTRY in reach.roots:  # A plug-in may call any by its name.
        roots += [root for each in BUILT_IN.values() for root in _roots_of_built_in(each)]
        reach.add(*roots)
    _require_found(reach, roots)
    source = reach.digest()
    fingerprint = int(hashlib.sha256((source + memory).encode()).hexdigest()[:12], 16)
    own = tuple({name.partition(".")[0] for name in reach.users_files})
    return Code(fingerprint, source, reach.digest(False), tuple(roots), own, pickled)


def _entries(scenario: Scenario, series: Series) -> list[tuple[Registry[Any], Entry]]:
    """All that is looked up by name for a series, each with its registry."""
    entries: list[tuple[Registry[Any], Entry]] = [(EFFECTS, each) for each in scenario.effects]
    if series.is_reference:
        return [(REFERENCES, series), *entries]
    return [(BUILT_IN, series), *entries, *((METRICS, each) for each in scenario.metrics)]


def _roots_of_built_in(entry: object) -> list[Root]:
    """The built-in effects and metrics need none, since the simulator and the scores reach them."""
    if isinstance(entry, Estimator):
        function = entry.function
        own = function.root if isinstance(function, Lazy) else _root(function)
        return [own, _root(entry.options)]
    return [_root(entry.start), _root(entry.options)] if isinstance(entry, Reference) else []


def _require_found(reach: Reach, roots: list[Root]) -> None:
    """A root in hymp that is not found would leave its code out of the fingerprint in silence."""
    for module, name in roots:
        if module.startswith(f"{PACKAGE}.") and name.isidentifier() and not reach.has(module, name):
            raise HympError(f"cannot fingerprint {module}:{name}, as its source is not found")


def _root(thing: Any) -> Root:
    return thing.__module__, thing.__qualname__


def _pickled(function: Any, label: str) -> bytes:
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"{label} uses something that cannot be sent to the workers ({describe(error)}); "
            "create that inside the function"
        ) from None


_adopting = threading.Lock()
_adopted: dict[str, tuple[int, tuple[str, ...]]] = {}


def estimator_of(series: Series, folders: tuple[str, ...]) -> Estimator:
    """The series' estimator, loaded once in this process."""
    return BUILT_IN.load(series.name, folders)


def adopt(series: Series, code: Code, folders: tuple[str, ...], lasting: bool) -> None:
    """In a worker: loads a plug-in anew unless it has this very code, and refuses other code.

    A `lasting` worker outlives a run, so its hymp may be older than the driver's, too.
    """
    with _adopting:
        _adopt(series, code, folders, lasting)


def _adopt(series: Series, code: Code, folders: tuple[str, ...], lasting: bool) -> None:
    has_plugins = bool(code.packages or code.function)
    if has_plugins:
        functions.look_in(folders)
    if _adopted.get(series.name) == (code.fingerprint, folders) or not (has_plugins or lasting):
        return
    reach = Reach(_WorkersReader(sys.path), code.packages, into_hymp=lasting)
    reach.add(*code.roots)
    if reach.digest() != (code.source if lasting else code.users_source):
        raise HympError(
            f"a worker finds other code for {series.label} than this run started with"
            + ("; give the workers the same files, and restart them if hymp changed" * lasting)
        )
    functions.forget(reach.users_files)
    if code.function:
        functions.GIVEN.update(cloudpickle.loads(code.function))
    forget_loaded()
    _adopted[series.name] = code.fingerprint, folders


class _WorkersReader(Reader):
    """Sees the user's files as they are, and hymp's as they were: it cannot load those again."""

    def module(self, name: str) -> Any:
        return _first_read(name) if name.partition(".")[0] == PACKAGE else super().module(name)


@cache
def _first_read(name: str) -> Any:
    return Reader([]).module(name)
