import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat
from support import (
    HELPERS,
    ROOT,
    TINY,
    cli,
    finish,
    refused,
    start,
    table,
    tiny_frame,
    write_scenario,
)
from toy_estimators import is_unlucky

import turbohymp_cli as hymp

TOY = "toy_estimators:matched"


def test_the_smoke_scenario_runs_through_the_real_command():
    finish(start("init", "smoke"))
    count = len(hymp.load_scenario("smoke.yaml").series)
    assert f"Size: 2 point(s) × {count} series" in finish(start("validate", "smoke.yaml"))
    output = finish(start("run", "smoke.yaml"))
    assert (
        f"{8 * count} of {8 * count} trials" in output
        and "Next: hymp plot results/smoke.h5" in output
    )
    finish(start("plot", "results/run.h5"))
    assert Path("results/run.png").stat().st_size > 10_000
    assert "numba" in finish(start("show", "results/run.h5"))
    assert "--overwrite" in finish(start("init", "smoke"), 2)


@pytest.mark.parametrize(
    "arguments", [["--help"], ["validate", ROOT / "configs" / "vs_power.yaml"]]
)
def test_help_and_validate_load_nothing_heavy(arguments):
    log = finish(start(*arguments, environment={"PYTHONPROFILEIMPORTTIME": "1"}))
    modules = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
    assert "typer" in modules and not modules & {"numba", "matplotlib", "dask", "distributed"}


def test_a_built_wheel_has_the_presets():
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()],
        cwd=ROOT,
        check=True,
    )
    shutil.unpack_archive(next(Path().glob("*.whl")), "site", "zip")
    Path("site/turbohymp_cli/presets/smoke.yaml").write_text("# from the wheel")
    finish(start("init", "smoke", environment={"PYTHONPATH": "site"}))
    assert Path("smoke.yaml").read_text() == "# from the wheel"


def test_results_are_never_lost_without_overwrite():
    cli("run", write_scenario(estimators=[{"name": TOY, "label": "toy", "shift": 1}]))
    before = Path("results/s.h5").read_bytes()
    for change, key in [
        ("seed=2", "seed is 1 there and 2 here"),
        ("N=4", "system.antennas is 6 there and 4 here"),
        ("estimators.0.shift=2", "estimators.toy.shift"),
    ]:
        assert key in refused("run", "s.yaml", "--set", change)
    Path("notes.h5").write_text("mine")
    assert "--overwrite" in refused("run", "s.yaml", "-o", "notes.h5")
    cli("run", "s.yaml", "--set", "seed=3", "-o", "results/run.h5", "--overwrite")
    assert Path("results/s.h5").read_bytes() == before
    cli("run", "s.yaml", "--set", "seed=2", "--overwrite")
    assert [hymp.load_results(f"results/{n}.h5").scenario.seed for n in ("s", "run")] == [2, 3]


def test_the_pointer_follows_the_latest_run():
    for name in ("a", "b"):
        cli("run", write_scenario(name=name))
        assert Path("results/run.h5").readlink() == Path(f"{name}.h5")


def test_users_text_stays_text():
    labels = ["=1+1", "$5 [red]a/b $x^$", "_hidden", ".."]
    estimators = [{"name": TOY, "label": label} for label in labels]
    shown = cli(
        "run", write_scenario(name="../a/b", estimators=estimators, cases={"[/b] $\\x$": {}})
    ).stdout
    cli("plot", "results/_a_b.h5", "-o", "f.svg")
    for text in [*labels, "[/b] $\\x$"]:
        assert text in shown and f">{text}<" in Path("f.svg").read_text("utf-8")
    assert {row["series"] for row in table("results/run.h5")} == {"'=1+1", *labels[1:]}
    with h5py.File("results/run.h5") as file:
        assert {group.attrs["label"] for group in file["curves"].values()} == set(labels)


def test_the_three_export_formats_hold_one_table():
    cli("run", write_scenario(sweep={"N": [4, 6]}), "-o", "r.h5")
    for ending in ("csv", "json", "mat"):
        cli("export", "r.h5", "-o", f"t.{ending}")
    header = "case,antennas,series,metric,value,ci_low,ci_high,trials,failed"
    assert Path("t.csv").read_text().splitlines()[0] == header
    values = np.genfromtxt("t.csv", delimiter=",", names=True)["value"].tolist()
    assert values == [row["value"] for row in json.loads(Path("t.json").read_text())]
    assert values == loadmat("t.mat")["value"].ravel().tolist()


def test_paired_gains():
    estimators = [{"name": TOY, "label": "near"}, {"name": TOY, "label": "far", "shift": 5}]
    results = hymp.run(write_scenario(estimators=estimators), "r.h5")
    near, far = (results.curve(label, "rmse").value[0] for label in ("near", "far"))
    shown = cli("show", "r.h5", "--against", "far").stdout
    assert f"{20 * np.log10(far / near):+.2f} [" in shown and "+0.00 [+0.00, +0.00]" in shown
    assert "did you mean 'far'" in refused("show", "r.h5", "--against", "farr")


@pytest.mark.parametrize(
    ("how", "cause"),
    [("raise", "ZeroDivisionError"), ("non-finite", "NaN"), ("crash", "worker died")],
)
def test_a_failure_costs_one_series_one_trial(how, cause, monkeypatch):
    Path("study").mkdir()
    shutil.copy(HELPERS / "toy_estimators.py", "study/mine.py")
    estimators = [TOY, {"name": "mine:faulty", "label": "my method", "how": how}]
    write_scenario("study/s.yaml", estimators=estimators, seed=3, trials=4)
    unlucky = [trial for trial in range(4) if is_unlucky(tiny_frame(trial).capture)]
    output = finish(start("run", "study/s.yaml"))
    assert 0 < len(unlucky) < 4 and f"failed in {len(unlucky)} of 4 trials" in output
    counts = {r["series"]: (r["trials"], r["failed"]) for r in table("results/s.h5")}
    assert counts == {TOY: ("4", "0"), "my method": (str(4 - len(unlucky)), str(len(unlucky)))}
    assert cause in output
    if how != "crash":
        replay = start(*shlex.split(output.partition("Replay it: hymp ")[2].splitlines()[0]))
        errors = replay.communicate()[1]
        assert replay.returncode == 1 and "Traceback" in errors and cause in errors
    monkeypatch.setenv("TOY_MENDED", "1")
    finish(start("run", "study/s.yaml", "--retry-failed"))
    assert {row["failed"] for row in table("results/s.h5")} == {"0"}


def test_an_entry_point_registers_an_estimator():
    info = Path("site/toy-1.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: toy\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[hymp.estimators]\nmine = toy_estimators:shifted\n")
    write_scenario(estimators=[{"name": "mine", "metres": 100}])
    finish(start("run", "s.yaml", environment={"PYTHONPATH": f"site:{HELPERS}"}))
    assert hymp.load_results("results/s.h5").curve("mine", "rmse").value[0] == pytest.approx(
        141, abs=2
    )


def test_an_estimator_sees_only_what_it_is_told():
    told = {"name": "toy_estimators:blind", "label": "told", "told": ["noise_variance"]}
    results = hymp.run({"trials": 2, "system": TINY, "estimators": [told, told["name"]]})
    assert [results.curve(label, "rmse").failed[0] for label in results.labels] == [0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--shard", "0/2"], "I from 1 to N"),
        (["--scheduler", "foo://x"], "expected an address"),
        (["--scheduler", "no port"], "expected an address"),
        (["--trials", "0"], "trials: expected a number greater"),
        (["--set", "antennas"], "expected KEY=VALUE"),
        (["-o", "."], "got a folder"),
        (["-o", "s.yaml", "--overwrite"], "this is the scenario"),
    ],
)
def test_bad_options(options, message):
    assert message in refused("run", write_scenario(), *options)
