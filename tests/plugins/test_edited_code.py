"""Trials of edited code are never mixed with the stored ones in silence."""

import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from support import FIXTURES, ROOT, cli, refused, table, write_scenario

import turbohymp_cli as hymp
from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.campaign.driver import Observer
from turbohymp_cli.campaign.fingerprint import code_of
from turbohymp_cli.campaign.results.cell import Shard
from turbohymp_cli.campaign.results.combine import plan_results
from turbohymp_cli.campaign.results.stale_code import AS_IN_FORMAT_1
from turbohymp_cli.campaign.results.store import Writer
from turbohymp_cli.plugins import functions
from turbohymp_cli.plugins.provenance import modules
from turbohymp_cli.plugins.provenance.reach import Reader
from turbohymp_cli.scenario.estimators import BUILT_IN

pytestmark = pytest.mark.real_workers

RUN = ("run", "s.yaml", "-o", "r.h5", "--workers", 1)
PLUG_IN = '''
import helpers
from toy_estimators import matched

def mine(capture, scale=1):
    """Shifts."""
    return matched(capture, scale * helpers.SHIFT)

def other(capture):
    return matched(capture, 0.5)
'''


@pytest.fixture(autouse=True)
def _a_plug_in_with_a_helper():
    Path("study.py").write_text(PLUG_IN)
    Path("helpers.py").write_text("SHIFT = 100\nUNUSED = 1\n")
    write_scenario(estimators=[{"name": "study:mine", "label": "my method"}, "study:other"])
    yield
    functions.look_in(())
    functions.forget(dict.fromkeys(["study", "helpers"]))


def edit(file, old, new):
    text = Path(file).read_text("utf-8")
    assert old in text
    Path(file).write_text(text.replace(old, new, 1), "utf-8")


def prints(source="s.yaml"):
    scenario = hymp.load_scenario(source)
    return {label: code.fingerprint for label, code in code_of(scenario, scenario.series).items()}


def shift():
    return round(hymp.load_results("r.h5").curve("my method", "rmse").value[0] / 2**0.5, -2)


def test_an_edit_is_named_by_run_show_and_merge_until_the_series_is_redone():
    assert "warning" not in cli(*RUN, "--shard", "1/2").stderr
    shutil.copy("r.h5", "1.h5")
    edit("helpers.py", "100", "300")
    cli("run", "s.yaml", "--shard", "2/2", "-o", "2.h5", "--workers", 1)
    outputs = [cli("merge", "1.h5", "2.h5", "-o", "m.h5"), cli(*RUN), cli("show", "r.h5")]
    for errors in (output.stderr for output in outputs):
        assert "changed since 3 of its" in errors and "--redo 'my method'" in errors
        assert "study:other" not in errors
    assert shift() == 200
    with pytest.warns(UserWarning, match="--redo 'my method'"):
        hymp.run("s.yaml", "r.h5")
    redone = cli(*RUN, "--redo", "my method").stderr
    assert "6 trials to run" in redone and "warning" not in redone + cli("show", "r.h5").stderr
    assert shift() == 300
    assert "did you mean 'my method'" in refused(*RUN, "--redo", "my methd")


def test_show_runs_no_plug_in_and_needs_none():
    cli(*RUN)
    edit("study.py", "import helpers", "import helpers\nopen('ran', 'w').close()")
    assert "--redo" in cli("show", "r.h5").stderr and not Path("ran").exists()
    Path("study.py").unlink()
    assert "--redo" not in cli("show", "r.h5").stderr


def test_a_changed_default_is_edited_code_and_a_changed_option_needs_redo():
    cli(*RUN)
    edit("study.py", "scale=1", "scale=2, new=0")
    assert "--redo 'my method'" in cli(*RUN).stderr
    assert "--redo" in refused(*RUN, "--set", "estimators.0.scale=4")
    cli(*RUN, "--set", "estimators.0.scale=4", "--redo", "my method")
    assert shift() == 400


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("study.py", '"""Shifts."""', "# A comment.\n", set()),
        ("helpers.py", "UNUSED = 1", "UNUSED = 2", set()),
        ("study.py", "0.5", "0.6", {"study:other"}),
        ("helpers.py", "100", "101", {"my method"}),
        ("study.py", "\ndef mine", "helpers.SHIFT = 7\ndef mine", {"my method", "study:other"}),
    ],
)
def test_a_fingerprint_follows_what_a_plug_in_uses(file, old, new, changed):
    before = prints()
    edit(file, old, new)
    assert {label for label, value in prints().items() if value != before[label]} == changed


def test_a_fingerprint_follows_what_a_built_in_uses(monkeypatch):
    scenario = {"estimators": ["block-hymp", "amp-music"], "references": ["bcrb"]}
    before = prints(scenario)
    copy = Path("copy/turbohymp_cli").absolute()
    shutil.copytree(ROOT / "turbohymp_cli", copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(modules, "__file__", str(copy / "plugins" / "provenance" / "modules.py"))
    for file, addition, changed in [
        ("block_hymp/rounds.py", '# A comment.\n"""A docstring."""', set()),
        ("plotting/style.py", "print()", set()),
        ("block_hymp/rounds.py", "print()", {"block-hymp"}),
        ("model/streams.py", "print()", set(before)),
    ]:
        with (copy / file).open("a") as text:
            text.write(addition + "\n")
        assert {
            label for label, value in prints(scenario).items() if value != before[label]
        } == changed


def test_a_dask_worker_runs_the_present_code_or_refuses(monkeypatch):
    Path("ahead").mkdir()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        command = (*RUN, "--overwrite", "--scheduler", cluster.scheduler_address)
        cli(*command)
        edit("helpers.py", "100", "300")
        cli(*command)
        assert shift() == 300
        Path("ahead/helpers.py").write_text("SHIFT = 500\n")
        monkeypatch.setattr(sys, "path", [str(Path("ahead").absolute()), *sys.path])
        assert "a worker finds other code for my method" in cli(*command, code=1).stderr


def test_a_worker_that_loaded_hymp_before_an_edit_refuses():
    """It has run no task yet, and its files are the driver's."""
    copy = Path("copy/turbohymp_cli")
    shutil.copytree(ROOT / "turbohymp_cli", copy, ignore=shutil.ignore_patterns("__pycache__"))
    script = """
import turbohymp_cli as hymp
from turbohymp_cli.campaign.fingerprint import code_of
from turbohymp_cli.campaign.task import Task, run_task

scenario = hymp.load_scenario({"estimators": [], "references": ["prior"]})
for addition in ("# A comment.", "EDITED = print()", "print()"):
    with open("turbohymp_cli/model/streams.py", "a") as file:
        file.write(addition + "\\n")
    code = code_of(scenario, scenario.series)
    run_task(Task(scenario, scenario.points[0], scenario.series, range(1), 0, code), lasting=True)
    print("ran")
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd="copy", capture_output=True, text=True
    )
    assert done.stdout.split() == ["ran", "ran"]
    assert "a worker finds other code for prior" in done.stderr and "restart" in done.stderr


def test_merge_keeps_and_reports_the_versions_of_each_part():
    write_scenario(estimators=[], references=["prior"])
    scenario = hymp.load_scenario("s.yaml")
    for number, version in ((1, "2.0.1"), (2, "2.3.0")):
        part = plan_results(scenario, Shard(number, 2))
        part.runs.append({"started": "2025", "versions": {"numpy": version, "scipy": "1.15.0"}})
        Writer(Path(f"{number}.h5"), part)
    errors = cli("merge", "1.h5", "2.h5", "-o", "m.h5").stderr
    assert "1.h5 with numpy 2.0.1; 2.h5 with numpy 2.3.0" in errors and "scipy" not in errors
    kept = {run["part"]: run["versions"]["numpy"] for run in hymp.load_results("m.h5").runs}
    assert kept == {"1.h5": "2.0.1", "2.h5": "2.3.0"}


def test_results_of_format_1_resume_with_a_warning_for_each_changed_built_in():
    shutil.copy(FIXTURES / "results_v1_all.yaml", "s.yaml")
    Path("r.h5").write_bytes(gzip.decompress((FIXTURES / "results_v1_all.h5.gz").read_bytes()))
    old = hymp.load_results("r.h5")
    assert "gamp_damping is 0.7 there" in refused(*RUN, "--set", "estimators.0.gamp_damping=0.2")
    assert "adapt is not set there" in refused(*RUN, "--set", "estimators.1.adapt=false")
    errors = cli(*RUN, "--trials", 3).stderr
    assert f"{len(old.cells)} trials to run" in errors
    warned = {label for label in old.labels if f"--redo {label} " in errors}
    assert warned == set(old.labels) - {*AS_IN_FORMAT_1, "toy_estimators:matched"}
    assert {row["failed"] for row in table("r.h5")} == {"0"}
    new = hymp.run("s.yaml", "r.h5", redo=AS_IN_FORMAT_1, workers=1, observer=Observer())
    for key, cell in old.cells.items():
        for name, values in cell.stored.columns.items():
            if name != "seconds":
                np.testing.assert_allclose(new.cells[key].stored.columns[name][:2], values, 1e-6)


def test_the_source_of_every_built_in_is_found():
    scenario = hymp.load_scenario({"estimators": list(BUILT_IN), "references": list(REFERENCES)})
    reader, codes = Reader([]), code_of(scenario, scenario.series)
    assert len({code.fingerprint for code in codes.values()}) == len(scenario.series)
    for module, name in (root for code in codes.values() for root in code.roots):
        assert any(name in statement.binds for statement in reader.module(module).statements)
