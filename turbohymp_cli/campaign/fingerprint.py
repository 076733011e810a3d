"""The fingerprint of the code behind a series, and seeing to it that a worker runs that code."""

import hashlib
import inspect
import sys
import threading
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import cloudpickle

from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.errors import HympError, InputError, describe
from turbohymp_cli.estimators.registry import BUILT_IN, Estimator, find_estimator, plain_name
from turbohymp_cli.plugins import functions
from turbohymp_cli.provenance.modules import PACKAGE
from turbohymp_cli.provenance.reach import Reach, Reader, Root
from turbohymp_cli.provenance.values import digest_of
from turbohymp_cli.results.results import Results
from turbohymp_cli.scenario.schema import Scenario, Series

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
    """Pickled, if no worker can import it."""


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
    codes = code_of(scenario, (series for series in results.series if "#" not in series.name))
    return {label: code.fingerprint for label, code in codes.items()}


def _code(scenario: Scenario, series: Series, reader: Reader) -> Code | None:
    roots, memory, pickled = [_SIMULATOR], "", None
    packages: tuple[str, ...] = ()
    if series.is_reference:
        if (reference := REFERENCES.get(series.name)) is None:
            return None
        roots += [_root(reference.start), _root(reference.options)]
    else:
        roots += [_SCORING, _FIT_CHECK, *[_TRACKER] * bool(scenario.tracking)]
    if series.name in BUILT_IN:
        roots += _built_in(BUILT_IN[series.name])
    elif function := functions.GIVEN.get(series.name):
        pickled = _pickled(function, series.label)
        memory, imported = digest_of(function)
        roots += sorted(imported)
    elif not series.is_reference:
        entries = {} if ":" in series.name else functions.installed_plugins()
        target = {plain_name(key): value for key, value in entries.items()}.get(series.name)
        module, name = functions.split(target or series.name)
        if "#" in name or not reader.module(module):
            return None
        roots, packages = [*roots, (module, name)], (module.partition(".")[0],)
    reach = Reach(reader, packages)
    reach.add(*roots)
    if series.name not in BUILT_IN and _REGISTRY in reach.roots:  # It may call any by its name.
        roots += [root for estimator in BUILT_IN.values() for root in _built_in(estimator)]
        reach.add(*roots)
    source = reach.digest()
    fingerprint = int(hashlib.sha256((source + memory).encode()).hexdigest()[:12], 16)
    packages = tuple({name.partition(".")[0] for name in reach.users_files})
    return Code(fingerprint, source, reach.digest(False), tuple(roots), packages, pickled)


def _built_in(estimator: Estimator) -> list[Root]:
    """The registry holds a stub that imports the function when it is called."""
    stub = inspect.getclosurevars(estimator.function).nonlocals
    function = _root(estimator.function)
    if {"module", "name"} <= stub.keys():
        function = f"{PACKAGE}.{stub['module']}", stub["name"]
    return [function, _root(estimator.options)]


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


_estimators: dict[tuple[str, tuple[str, ...]], Estimator] = {}
_adopting = threading.Lock()
_adopted: dict[str, tuple[int, tuple[str, ...]]] = {}


def estimator_of(series: Series, folders: tuple[str, ...]) -> Estimator:
    if (series.name, folders) not in _estimators:
        _estimators[series.name, folders] = find_estimator(series.name, folders)
    return _estimators[series.name, folders]


def adopt(series: Series, code: Code, folders: tuple[str, ...], lasting: bool) -> None:
    """In a worker: loads a plug-in anew unless it has this very code, and refuses other code.

    A `lasting` worker outlives a run, so its hymp may be older than the driver's, too.
    """
    with _adopting:
        _adopt(series, code, folders, lasting)


def _adopt(series: Series, code: Code, folders: tuple[str, ...], lasting: bool) -> None:
    built_in = series.name in BUILT_IN or series.is_reference
    if not built_in:
        functions.look_in(folders)
    if _adopted.get(series.name) == (code.fingerprint, folders) or (built_in and not lasting):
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
        functions.GIVEN[series.name] = cloudpickle.loads(code.function)
    _estimators.pop((series.name, folders), None)
    _adopted[series.name] = code.fingerprint, folders


class _WorkersReader(Reader):
    """Sees the user's files as they are, and hymp's as they were: it cannot load those again."""

    def module(self, name: str) -> Any:
        return _first_read(name) if name.partition(".")[0] == PACKAGE else super().module(name)


@cache
def _first_read(name: str) -> Any:
    return Reader([]).module(name)
