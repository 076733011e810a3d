"""A program written against a release keeps working: its imports, its calls and its pickles."""

import gzip
import inspect
import json
import pickle
import pkgutil
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer.main
from pydantic import BaseModel
from support import FIXTURES, ROOT, TINY, tiny_frame

import turbohymp_cli as hymp
from turbohymp_cli._compat import moved
from turbohymp_cli.campaign.fingerprint import code_of
from turbohymp_cli.cli.main import app
from turbohymp_cli.plugins.provenance.reach import Reach, Reader

pytestmark = pytest.mark.real_workers

RELEASED = json.loads((FIXTURES / "released_f255a86.json").read_text("utf-8"))
LATEST = json.loads((FIXTURES / "released_a0d101a.json").read_text("utf-8"))
OLD_PLUG_IN = """
import turbohymp_cli.inference.gamp
from turbohymp_cli.estimators import options
from turbohymp_cli.estimators.sequential import then_gamp
from turbohymp_cli.inference.problem import Problem

def at_the_priors(capture):
    assert turbohymp_cli.inference.gamp.calmed(0.9, 99) == 0.5
    return then_gamp(Problem(capture), capture.prior_means, options.GampStage())
"""


def released(module, name=""):
    return reduce(getattr, filter(None, name.split(".")), import_module(f"turbohymp_cli.{module}"))


def _named(parameter):
    only_by_place = parameter.kind is parameter.POSITIONAL_ONLY
    return parameter.replace(kind=parameter.POSITIONAL_OR_KEYWORD) if only_by_place else parameter


def accepts(thing, parameters):
    """Whether the released calls bind: by position, by keyword, and without the optional ones."""
    if isinstance(thing, type) and issubclass(thing, BaseModel):
        thing.model_rebuild(force=True)
    signature = inspect.signature(getattr(thing, "py_func", thing))
    signature = signature.replace(parameters=map(_named, signature.parameters.values()))
    old = [p for p in parameters.split() if not p.startswith("*")]
    by_position = [p.strip("=") for p in old if not p.startswith(":")]
    try:
        signature.bind(**{p.strip(":"): 0 for p in old if not p.endswith("=")})
        signature.bind(**{p.strip(":="): 0 for p in old})
    except TypeError:
        return False
    return list(signature.parameters)[: len(by_position)] == by_position


def test_every_released_name_imports_and_takes_its_arguments():
    broken = [
        f"{module}:{name}"
        for module, names in RELEASED["modules"].items()
        for name, parameters in ({"": None} | names).items()
        for thing in [released(module, name)]
        if parameters and not accepts(thing, parameters)
    ]
    assert broken == []


@pytest.mark.parametrize("release", [RELEASED, LATEST], ids=["f255a86", "a0d101a"])
def test_every_released_flag_is_there(release):
    for name, command in typer.main.get_command(app).commands.items():
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert flags >= set(release["flags"].get(name, ()))
    assert typer.main.get_command(app).commands.keys() >= release["flags"].keys()


def test_the_public_names_of_the_latest_release_are_there():
    assert [name for name in LATEST["names"] if not callable(getattr(hymp, name))] == []


def test_every_row_of_the_table_of_moves_leads_somewhere():
    for module in moved.MODULES:
        assert released(module).__file__
    for module, names in moved.NAMES.items():
        assert all(hasattr(released(module), name) for name in names)


def test_the_frozen_code_runs():
    times = released("bench", "time_series")(TINY, ["block-hymp"], 1)
    assert times["block-hymp"] > 0 and times["simulator"] > 0
    assert len(released("timing.ratios", "fit_check")(1)) == 2
    assert released("timing.against", "CHECKOUT") == ROOT
    command = [sys.executable, "-m", "turbohymp_cli.claims", "--help"]
    assert "--results" in subprocess.run(command, capture_output=True, text=True).stdout


def test_the_released_iterations_of_turbo_hymp_end_on_its_estimate():
    capture, turbo = tiny_frame().capture, released("estimators.turbo_hymp")
    options = released("estimators.options", "TurboOptions")()
    problem = released("inference.problem", "Problem")(capture)
    states, estimate = (
        list(turbo.all_iterations(problem, options)),
        turbo.turbo_hymp(capture, options),
    )
    assert states[0].warming_up and states[-1].converged
    assert len(list(turbo.iterate(problem, options))) == estimate.details["iterations"]
    np.testing.assert_array_equal(
        states[-1].weighing.applied(states[-1].positions), estimate.positions
    )


def test_old_paths_are_listed_star_imported_and_the_same_objects():
    listed = {info.name for info in pkgutil.walk_packages(hymp.__path__, "turbohymp_cli.")}
    assert {f"turbohymp_cli.{module}" for module in RELEASED["modules"]} <= listed
    assert released("inference.matrix_amp") is released("amp.matrix_amp")
    assert released("model.simulator", "Truth") is hymp.Truth
    for module, name in (("model.capture", "restricted"), ("fit.samples", "whitened")):
        exec(f"from turbohymp_cli.{module} import *", names := {})
        assert names[name] is released(module, name) and name in dir(released(module))
    with pytest.raises(ImportError):
        exec("from turbohymp_cli.estimators.judged import nothing")


def test_released_pickles_open_and_work():
    old = pickle.loads(gzip.decompress((FIXTURES / "released_f255a86.pickle.gz").read_bytes()))
    capture = old["frame"].capture
    again = old["function"]("x", lambda seen: old["estimate"], capture, True)
    assert again.fit.ok and old["estimate"].prediction is None
    np.testing.assert_allclose(hymp.estimate(capture).positions, again.positions, atol=0.05)
    assert old["misfit"].fit.kinds() == {"other"} and old["misfit"].fit.unexplained
    assert old["options"].starts == 2 and old["tracker"](capture).positions.shape == (2, 2)
    np.testing.assert_equal(old["results"].table(), old["table"])
    assert old["results"].plot().axes
    assert hymp.load_scenario(old["scenario"]).points == old["scenario"].points


def test_functions_that_were_replaced_still_do_their_work():
    capture = tiny_frame(diffuse_db=-5).capture
    problem = released("inference.problem", "Problem")(capture)
    options, expected = released("estimators.options", "BlockOptions")(), hymp.estimate(capture)
    start = released("inference.stochastic_ml", "fit_positions")(problem)[0]
    wide = released("estimators.wide_refinement", "wide_estimate")
    for estimate in (
        released("estimators.adaptation", "adapted")(capture, problem, start, options, None),
        wide(capture, problem, np.ones((4, 6), bool), options),
    ):
        np.testing.assert_allclose(estimate.positions, expected.positions, atol=0.1)
    check = released("fit.check")
    assert check.with_findings(expected, "A caution.").fit.ok
    doubted = check.with_findings(expected, "A doubt.", ok=False).fit
    assert (doubted.ok, doubted.unexplained, doubted.findings[0]) == (False, False, "A doubt.")
    assert check.as_unexplained(expected, "No.").fit.unexplained


def test_a_plug_in_on_old_paths_runs_in_workers_and_its_fingerprint_follows_them():
    Path("dated.py").write_text(OLD_PLUG_IN)
    scenario = hymp.load_scenario(
        {"trials": 2, "system": TINY, "estimators": "dated:at_the_priors"}
    )
    assert hymp.run(scenario, workers=1).curve("dated:at_the_priors", "nmse").trials == [2]
    reach = Reach(Reader([str(Path.cwd())]))
    reach.add(*code_of(scenario, scenario.series)["dated:at_the_priors"].roots)
    assert reach.has("turbohymp_cli.paper.gamp", "Gamp")
    assert reach.has("turbohymp_cli.paper.schemes", "estimate_users")


def test_old_paths_work_from_a_wheel():
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    subprocess.run([sys.executable, "-m", "zipfile", "-e", *Path().glob("*.whl"), "."], check=True)
    assert not {"manual", "report", "timing"} & {
        path.name for path in Path("turbohymp_cli").iterdir()
    }
    Path("turbohymp_cli/analysis/__pycache__").mkdir(parents=True)  # As an upgrade may leave it.
    script = (
        "from turbohymp_cli.analysis import gospa; from turbohymp_cli.cautions import caution;"
        "from turbohymp_cli.model.effects.antennas import AntennaErrors; print(gospa.__file__)"
    )
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert found.stdout.strip() == str(
        Path("turbohymp_cli/simulation/metrics/gospa.py").absolute()
    ), found
