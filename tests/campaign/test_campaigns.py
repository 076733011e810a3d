"""Real processes. However the trials are run, the table is the same."""

import os
import resource
import signal
import socket
from pathlib import Path

import numba
import psutil
import pytest
from distributed import LocalCluster
from support import cli, finish, refused, start, stored_trials, table, wait_until, write_scenario

import turbohymp_cli as hymp
from turbohymp_cli.scenario.estimators import BUILT_IN

TOY = "toy_estimators:matched"
SLOW = {"TOY_SECONDS": "0.06", "TOY_LOG": "calls"}
RUN = ("run", "s.yaml", "-o", "r.h5")
KEYS = {
    "trials": 40,
    "sweep": {"power_dbm": [20, 30]},
    "estimators": [TOY, "block-hymp"],
    "references": ["bcrb"],
}
TOTAL = 40 * 2 * 3


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    hymp.run(write_scenario(folder / "s.yaml", **KEYS), folder / "r.h5", workers=1)
    return table(folder / "r.h5")


def calls():
    return Path("calls").read_text().split() if Path("calls").exists() else []


def under_way(*options):
    write_scenario(**KEYS)
    process = start(*RUN, "--workers", 2, *options, environment=SLOW)
    wait_until(lambda: stored_trials("r.h5") >= 12)
    return process


def all_gone(processes):
    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, processes))


def test_one_and_two_workers_agree():
    write_scenario(estimators=list(BUILT_IN), references=["state-evolution", "marginal-crb"])
    cli(*RUN, "--workers", 1)
    cli("run", "s.yaml", "-o", "two.h5", "--workers", 2)
    assert table("r.h5") == table("two.h5")
    assert {row["failed"] for row in table("r.h5")} == {"0"}


def test_a_run_with_no_cache_of_compiled_code_gives_the_same_numbers():
    """Two estimators stand for all, as every kernel is compiled with the same options."""
    write_scenario(estimators=["music-gamp", "amp-music"])
    Path("file").touch()
    no_cache = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": "file/cannot_be_made",
    }
    output = finish(start(*RUN, "--workers", 1, environment=no_cache))
    if hasattr(numba.config, "CACHE_LOCATOR_CLASSES"):  # An older Numba finds another folder.
        assert output.count("Compiling kernels") == 1 and "NUMBA_CACHE_DIR" in output
    assert "warning" not in output.lower()
    cli("run", "s.yaml", "-o", "cached.h5")
    assert table("r.h5") == table("cached.h5")
    assert {row["failed"] for row in table("r.h5")} == {"0"}


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 130),
        (os.kill, signal.SIGKILL, -9),
    ],
    ids=["Ctrl-C", "SIGTERM", "kill -9"],
)
def test_a_killed_run_carries_on(expected, send, number, code):
    process = under_way()
    children, before = psutil.Process(process.pid).children(recursive=True), stored_trials("r.h5")
    send(process.pid, number)
    finish(process, code)
    wait_until(lambda: all_gone(children))
    assert before <= (kept := stored_trials("r.h5")) < TOTAL
    assert f"{TOTAL - kept} trials to run" in cli(*RUN).stderr
    assert table("r.h5") == expected
    assert not Path("r.h5.journal").exists()


def test_a_dead_worker_costs_nothing(expected):
    process = under_way()
    os.kill(int(calls()[-1]), signal.SIGKILL)
    assert "a worker died" in finish(process)
    assert table("r.h5") == expected


def test_a_running_file_can_be_read_but_not_written(expected):
    process = under_way()
    process.send_signal(signal.SIGSTOP)
    try:
        assert "another run is writing" in refused(*RUN, "--overwrite")
        assert "Unfinished" in cli("show", "r.h5").stdout
        cli("plot", "r.h5", "-o", "r.svg")
    finally:
        process.send_signal(signal.SIGCONT)
    assert "unfinished" in Path("r.svg").read_text("utf-8")
    finish(process)
    assert table("r.h5") == expected


def test_a_full_disk_leaves_a_file_that_carries_on(expected):
    write_scenario(**KEYS)
    cli(*RUN, "--trials", 2, "--workers", 1)
    room = Path("r.h5").stat().st_size + 3000
    process = start(
        *RUN, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    assert "r.h5: cannot" in finish(process, 1)
    assert stored_trials("r.h5") > 12
    cli(*RUN)
    assert table("r.h5") == expected


def test_extending_computes_only_what_is_missing(expected, monkeypatch):
    monkeypatch.setenv("TOY_LOG", "calls")
    write_scenario(trials=15, sweep={"power_dbm": [30]})
    cli(*RUN)
    write_scenario(**KEYS)
    cli(*RUN)
    assert len(calls()) == 2 * 40
    assert table("r.h5") == expected
    assert "0 trials to run" in cli(*RUN, "--trials", 5, "--set", "sweep.P=[20]").stderr
    assert stored_trials("r.h5") == TOTAL


def test_shards_merge_to_the_whole(expected):
    write_scenario(**KEYS)
    beside = start("run", "s.yaml", "--shard", "1/3")
    for index in (2, 3):
        cli("run", "s.yaml", "--shard", f"{index}/3")
    finish(beside)
    shards = sorted(Path("results").glob("s.shard-*-of-3.h5"))
    assert "missing" in cli("merge", *shards[:2], "-o", "r.h5").stderr
    assert "--overwrite" in refused("merge", *shards, "-o", "r.h5")
    cli("merge", shards[2], "r.h5", "-o", "all.h5")
    assert table("all.h5") == expected
    assert "overlap" in refused("merge", "all.h5", shards[0], "-o", "x.h5")
    cli("run", write_scenario(seed=2), "-o", "foreign.h5")
    assert "seed is 2" in refused("merge", shards[0], "foreign.h5", "-o", "x.h5")


def test_a_dask_cluster_that_loses_a_worker(expected, monkeypatch):
    for name, value in SLOW.items():
        monkeypatch.setenv(name, value)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        process = under_way("--scheduler", cluster.scheduler_address)
        victim = int(calls()[-1])
        assert victim in [nanny.pid for nanny in cluster.workers.values()]
        os.kill(victim, signal.SIGKILL)
        assert stored_trials("r.h5") < TOTAL
        finish(process)
    assert table("r.h5") == expected


def test_tls_without_certificates_gets_a_plain_error():
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"tls://127.0.0.1:{own.getsockname()[1]}"
        assert "cannot reach" in finish(start("run", write_scenario(), "--scheduler", address), 1)


def test_stopping_on_precision_is_reproducible():
    stop = {"min_trials": 5, "relative_interval": 0.12, "errors": 30}
    write_scenario(trials=150, stop=stop, sweep={"power_dbm": [20, 30]})
    cli(*RUN, "--workers", 1)
    for index in (1, 2):
        cli("run", "s.yaml", "--shard", f"{index}/2", "-o", f"{index}.h5", "--workers", 2)
    cli("merge", "1.h5", "2.h5", "-o", "merged.h5")
    assert table("r.h5") == table("merged.h5")
    results = hymp.load_results("r.h5")
    curve = results.curve(TOY, "rmse")
    assert all(5 < count < 150 for count in curve.trials)
    assert all((curve.ci_high - curve.ci_low) / 2 <= 0.12 * curve.value)
    assert all(cell.used.columns["errors"].sum() >= 30 for cell in results.cells.values())
