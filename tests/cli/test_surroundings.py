"""Shells, pipes, signals and the user's other files, and what Windows and SLURM do differently."""

import errno
import os
import re
import signal
import subprocess
import sys
from multiprocessing import Pipe
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from support import (
    HELPERS,
    ROOT,
    cli,
    finish,
    refused,
    start,
    stored_trials,
    wait_until,
    write_scenario,
)

import turbohymp_cli as hymp
from turbohymp_cli import errors, files
from turbohymp_cli.campaign import local
from turbohymp_cli.campaign.results import store
from turbohymp_cli.cli.console import command

PLUG_IN = """
import os, signal, time
import turbohymp_cli as hymp
from turbohymp_cli.model.capture import FitReport

def greek(capture):
    details = {"σ2": 3.0, "sigma2": 4.0, "_hidden": 5.0, "x" * 70: 6.0}
    fit = FitReport(ok=False, findings=("It is off.",))
    return hymp.Estimate(positions=capture.prior_means, details=details, fit=fit)

def interrupted(capture, how="other error"):
    try:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(60)
    except KeyboardInterrupt:
        if how == "other error":
            raise SystemError("returned a result with an exception set") from None
    time.sleep(300)
"""


@pytest.fixture
def capture():
    Path("own_code.py").write_text(PLUG_IN, "utf-8")
    cli("sample", write_scenario(), "-o", "c.mat")
    return "c.mat"


@pytest.fixture
def windows(monkeypatch):
    for module in (errors, files):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    locking = SimpleNamespace(LK_NBLCK=2, locking=lambda *arguments: None)
    monkeypatch.setitem(sys.modules, "msvcrt", locking)
    monkeypatch.setattr(files, "SECONDS_TO_WAIT_FOR_READERS", 0.1)
    return locking


def test_a_reader_that_leaves_costs_no_warning_and_no_exit_code(capture):
    process = start("estimate", capture, "-e", "own_code:greek", "--strict")
    process.stdout.close()
    shown = process.stderr.read()
    assert process.wait() == 1 and "do not trust" in shown and "Traceback" not in shown
    written = loadmat("c.estimate.mat")
    assert [written[n].item() for n in ("sigma2_2", "sigma2", "x_hidden", "x" * 63)] == [3, 4, 5, 6]


def test_a_greek_name_in_a_mat_file_is_read_as_it_was_written(capture):
    arrays = {name: value for name, value in loadmat(capture).items() if name[0] != "_"}
    arrays["σ2".encode().decode("latin-1")] = arrays.pop("noise_variance")
    savemat(capture, arrays)
    with pytest.warns(hymp.InputWarning, match="'σ2' is not used; did you mean 'noise_variance'"):
        hymp.load_capture(capture)


@pytest.mark.parametrize("how", ["other error", "swallowed"])
def test_ctrl_c_ends_a_command_whatever_compiled_code_makes_of_it(capture, how):
    process = start(
        *("estimate", capture, "-e", "own_code:interrupted", "--set", f"how={how}"),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert finish(process, 130) == ""


def test_files_named_like_libraries_do_not_break_a_run():
    for name in ("coverage", "cffi", "random", "queue", "numpy"):
        Path(f"{name}.py").write_text("raise SystemExit('the file of the user')")
    Path("own_code.py").write_text("from toy_estimators import matched")
    output = finish(start("run", write_scenario(estimators=["own_code:matched"]), "--workers", 1))
    assert "No trial failed" in output and "the file of the user" not in output
    assert "another name" in refused("run", write_scenario(estimators=["random:mine"]))


@pytest.mark.parametrize("ending", ["npz", "mat", "h5"])
def test_a_capture_given_as_a_scenario_leads_to_estimate(ending):
    cli("sample", write_scenario(), "-o", f"my frame.{ending}")
    shown = refused("run", f"my frame.{ending}")
    assert f"hymp estimate 'my frame.{ending}'" in shown and shown.strip().isprintable()


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("antenas: 8", "did you mean 'antennas'? Expected this key under 'system'"),
        ("system: {trials: 3}", "expected 'trials' at the top"),
        ("sweep: {P: 0:5:30}", "write {start: 0, stop: 30, step: 5}"),
        ("sweep: {P: [-10:30:5]}", "write {start: -10, stop: 30, step: 5}"),
        ("sweep: {N: 4..8}", "write {start: 4, stop: 8, step: 1}"),
        ("sweep: {P: 0-30}", "write {start: 0, stop: 30, step: 1}"),
        ("sweep:\n  P: range(0, 30, 5)", "write {start: 0, stop: 30, step: 5}"),
        ("sweep: {P: 0 10 20}", "a list such as [0, 10, 20]"),
        ("sweep: {P: {from: 0, to: 30}}", "{start: 0, stop: 30, step: 5}; got the keys from, to"),
        ("sweep: {P: {start:0, stop:30}}", "a space after each colon"),
        ("system: {P: [0, 10]}", "write under 'sweep' a list"),
    ],
)
def test_a_hint_leads_to_the_fix(text, hint):
    Path("s.yaml").write_text(text)
    assert hint in refused("validate", "s.yaml")


def test_a_misspelt_override_and_the_help():
    assert "did you mean 'antennas'?" in refused("validate", write_scenario(), "--set", "antenas=4")
    assert "bool" not in (cli("--help").stdout + cli("run", "--help").stdout).lower()


def test_hints_have_the_quotes_of_windows(windows):
    words = ("replay", r"results\a b.h5", "--series", "it's", "--redo", "a&b", r"C:\r.h5")
    assert (
        command(*words) == r"""hymp replay "results\a b.h5" --series "it's" --redo "a&b" C:\r.h5"""
    )


def test_a_lock_that_is_held_on_windows(windows):
    def held(*arguments):
        raise PermissionError(errno.EACCES, "Permission denied")

    with Path("lock").open("ab") as file:
        assert files.try_to_lock(file)
        windows.locking = held
        assert not files.try_to_lock(file)


def test_a_file_that_is_open_on_windows_costs_no_trial(windows, monkeypatch):
    replace, attempts = os.replace, []

    def replace_unless_open(new, target):
        attempts.append(target)
        if len(attempts) != 2:  # A brief reader at the start, and one that stays.
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(new, target)

    run = ("run", write_scenario(estimators=[], references=["prior"]), "-o", "r.h5", "--workers", 1)
    with monkeypatch.context() as patch:
        patch.setattr(files, "os", SimpleNamespace(**vars(os) | {"replace": replace_unless_open}))
        patch.setattr(store, "_SECONDS_BETWEEN_SAVES", 0)
        assert "another program has the file open" in cli(*run, code=1).stderr
    assert stored_trials("r.h5") == 6
    assert "0 trials to run" in cli(*run).stderr and not Path("r.h5.journal").exists()


def test_a_worker_ends_with_its_driver_where_orphans_keep_their_parents_number(monkeypatch):
    monkeypatch.setattr(local, "os", SimpleNamespace(getppid=lambda: 7, _exit=sys.exit))
    driver, worker = Pipe()
    driver.close()
    with pytest.raises(SystemExit):
        local._exit_with_driver(7, worker)


def test_the_slurm_recipe_saves_and_requeues_before_its_time_is_up():
    page = (ROOT / "docs" / "how-to" / "clusters.md").read_text("utf-8")
    Path("job.sh").write_text(re.search(r"(?s)#!/bin/bash\n#SBATCH.*?(?=```)", page)[0])
    Path("configs").mkdir()
    write_scenario("configs/vs_power.yaml")
    Path("scontrol").write_text('#!/bin/sh\necho "$@" > requeued\n')
    Path("scontrol").chmod(0o755)
    environment = os.environ | {
        "PATH": os.pathsep.join([os.getcwd(), str(Path(sys.executable).parent), os.defpath]),
        "PYTHONPATH": str(HELPERS),
        "TOY_SECONDS": "0.2",
        "SLURM_CPUS_PER_TASK": "1",
        "SLURM_ARRAY_JOB_ID": "77",
        "SLURM_ARRAY_TASK_ID": "3",
    }
    job = subprocess.Popen(["bash", "job.sh"], env=environment, stderr=subprocess.PIPE, text=True)
    shard = "results/vs_power.shard-3-of-16.h5"
    wait_until(lambda: stored_trials(shard) > 0)
    job.send_signal(signal.SIGUSR1)
    assert "carries on" in job.communicate(timeout=120)[1]
    assert Path("requeued").read_text() == "requeue 77_3\n"
    assert np.all(hymp.load_results(shard).curve("toy_estimators:matched", "rmse").trials > 0)
