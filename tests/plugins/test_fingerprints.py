"""An edit to any code behind a stored number changes the fingerprint, and few other edits do."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest
from support import TINY, tiny_frame

import turbohymp_cli as hymp
from turbohymp_cli.campaign import fingerprint
from turbohymp_cli.campaign.trial import run_trial
from turbohymp_cli.plugins import functions
from turbohymp_cli.plugins.provenance.reach import Module, Reader

OWN = """
import numpy as np
import turbohymp_cli as hymp

def scale():
    return 1.5

@hymp.effect("noise")
def louder(noise, context):
    return noise * scale()

@hymp.metric(unit="m")
def worst(estimate, truth):
    return np.abs(estimate.positions - truth.positions).max()

def spread(frame):
    return {"rmse": np.trace(frame.capture.prior_covariances[0]) ** 0.5}

def still(capture):
    return hymp.Estimate(
        positions=capture.prior_means, position_covariances=capture.prior_covariances
    )
"""
SCENARIOS = {
    "own model": {
        "system": TINY | {"phase_error_deg": 1, "pilots": "qpsk"},
        "estimators": [{"name": "toy_estimators:matched", "told": ["noise_variance"]}],
        "references": ["own:spread", "bcrb"],
        "effects": ["own:louder"],
        "metrics": ["own:worst"],
        "path_variances": "from-priors",
    },
    "records": {
        "system": TINY,
        "estimators": ["ml-gamp"],
        "record_iterations": 2,
        "tradeoff": True,
    },
    "tracking": {"system": TINY, "estimators": ["own:still"], "tracking": {"frames": 2}},
    "channels": {
        "channels": "layout.npz",
        "system": {"pilot_length": 24},
        "estimators": [{"name": "toy_estimators:finds_nothing", "priors": False}],
    },
}
NO_ARITHMETIC = ("turbohymp_cli", "import_hook", "kernel_cache", "kernel_stamp", "loaded")
NAMED = {"tradeoff", "per_iteration", "tell_only", "hide_priors", "_summarise_run", "Tracker"}
NAMED |= {"louder", "scale", "worst", "spread", "still"}


class Edited(Reader):
    """Sees the files as they are, but one statement of one module with a line added."""

    def __init__(self, plain, name=None, line=None):
        self.place, self.source, self._plain = plain.place, plain.source, plain
        self._edited = {}
        if name:
            module = plain.module(name)
            kept = list(module.statements)
            index = next(i for i, s in enumerate(kept) if spans(s.node, line))
            node = ast.parse(ast.unparse(kept[index].node)).body[0]
            if hasattr(node, "body"):
                node.body.append(ast.Pass())
            else:
                node.value = ast.Tuple([node.value])
            new = type(kept[index])(node, kept[index].binds)
            kept[index] = new
            self._edited[name] = Module(name, module.location, module.source, tuple(kept))

    def module(self, name):
        return self._edited.get(name) or self._plain.module(name)


def spans(node, line):
    lines = [each.lineno for each in getattr(node, "decorator_list", ())]
    return hasattr(node, "lineno") and min([node.lineno, *lines]) <= line <= node.end_lineno


@pytest.fixture(autouse=True)
def _own_files():
    Path("own.py").write_text(OWN)
    drawn = tiny_frame(activity_probability=1)
    known = {name: getattr(drawn.capture, name) for name in ("base_stations", "area")}
    np.savez("layout.npz", channels=drawn.truth.channels, true_positions=[[9, 9]], **known)
    yield
    functions.look_in(())
    functions.forget({"own": None})


def functions_run(scenario, series):
    """The module and a line of each function of hymp's or the user's that a trial calls."""
    trial, seen = (scenario, scenario.points[0], (series,), 0), set()
    run_trial(*trial)  # Imports and compiles.

    def note(frame, event, argument):
        name = frame.f_globals.get("__name__", "")
        is_ours = name.partition(".")[0] in ("turbohymp_cli", "own")
        is_written = frame.f_code.co_filename.endswith(".py")  # Unlike a dataclass' __init__.
        if event == "call" and is_ours and is_written and not name.endswith(NO_ARITHMETIC):
            seen.add((name, frame.f_code.co_firstlineno))

    sys.setprofile(note)
    try:
        block = run_trial(*trial)[series.label]
    finally:
        sys.setprofile(None)
    assert block.columns, block.failures
    return seen


@pytest.mark.filterwarnings("ignore:bcrb ignores")
def test_an_edit_to_any_function_that_a_trial_runs_is_noticed():
    """Each must be among the statements that are digested. One in each module is really edited,
    and so are the named ones."""
    edited, missed = set(), []
    for keys in SCENARIOS.values():
        scenario = hymp.load_scenario(keys)
        plain = Reader(functions.search_path(scenario.folders))
        for series in scenario.series:
            code = fingerprint._code(scenario, series, plain)
            reach = fingerprint.reach_of(plain, code)
            for name, line in sorted(functions_run(scenario, series)):
                statement = next(s for s in plain.module(name).statements if spans(s.node, line))
                is_noticed = statement in reach._used[name]
                if new := ({name} | (statement.binds & NAMED)) - edited:
                    edited |= new
                    changed = fingerprint._code(scenario, series, Edited(plain, name, line))
                    is_noticed = changed.fingerprint != code.fingerprint
                missed += [] if is_noticed else [(series.label, name, line)]
    assert not missed and edited > NAMED


EDITS = [
    ("block_hymp.algorithm", "block_hymp", {"block-hymp"}),
    ("paper.schemes", "sbl", {"sbl"}),
    ("inference.options", "SblOptions", {"sbl"}),
    ("paper.departures.variant", "turbo_hymp", set()),
    ("bounds.crb", "bcrb", {"bcrb"}),
    ("bounds.state_evolution", "state_evolution", set()),
    ("checks.checked_run", "run_checked", {"block-hymp", "sbl", "own:still"}),
    ("tracking.tracker", "Tracker", set()),
    ("simulation.metrics.scores", "tradeoff", set()),
    ("simulation.metrics.scores", "score_all", {"block-hymp", "sbl", "own:still"}),
]


def test_an_edit_leaves_the_series_alone_that_do_not_run_it():
    keys = {"estimators": ["block-hymp", "sbl", "own:still"], "references": ["bcrb", "own:spread"]}
    scenario = hymp.load_scenario(keys)
    plain = Reader(functions.search_path(scenario.folders))

    def prints(reader):
        return {
            (s.label, fingerprint._code(scenario, s, reader).fingerprint) for s in scenario.series
        }

    before = prints(plain)
    for module, name, changed in EDITS:
        module = f"turbohymp_cli.{module}"
        line = next(s.node.lineno for s in plain.module(module).statements if name in s.binds)
        assert {label for label, _ in prints(Edited(plain, module, line)) - before} == changed, name
