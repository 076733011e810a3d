"""A cluster's file systems and allotments: no links, no locks, other nodes, fewer cores."""

import fcntl
import os
import random
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

import h5py
import pytest
from support import cli, finish, limited, start, stored_trials, table, wait_until, write_scenario

import turbohymp_cli as hymp
from turbohymp_cli.campaign import cores
from turbohymp_cli.campaign.results import writer_lock

RUN = ("run", "s.yaml", "-o", "r.h5", "--workers", 1)
SLOW = {"TOY_SECONDS": "0.05"}


def whole():
    cli("run", "s.yaml", "-o", "whole.h5", "--workers", 1)
    return table("whole.h5")


def test_without_links_the_pointer_still_leads_to_the_latest_run():
    for name, trials in (("a", 2), ("b", 3)):
        output = finish(
            start("run", write_scenario(name=name, trials=trials), environment=limited())
        )
        assert "warning" not in output and stored_trials("results/run.h5") == trials
    assert not Path("results/run.h5").is_symlink()
    cli("plot", "results/run.h5")
    with h5py.File("results/run.h5") as file:
        assert file["curves/toy_estimators:matched/rmse/trials"][0] == 3
    cli("run", write_scenario(trials=1), "-o", "results/run.h5")
    assert [stored_trials(f"results/{name}.h5") for name in ("b", "run")] == [3, 1]


def test_kills_at_random_times_change_nothing():
    write_scenario(trials=60)
    chance = random.Random(0)
    for lock, node in ((None, "a"), ("ENOLCK", "a"), ("ENOSYS", "a"), ("ENOSYS", "b")):
        before = stored_trials("r.h5")
        process = start(*RUN, environment=limited(lock, node) | SLOW)
        wait_until(lambda before=before: stored_trials("r.h5") > before or before == 60)
        time.sleep(chance.uniform(0, 0.4))
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    finish(start(*RUN, environment=limited("ENOLCK", "b")))
    assert table("r.h5") == whole()
    assert {path.name for path in Path().glob(".r.h5*")} == {".r.h5.lock"}


def test_a_live_writer_keeps_its_file_and_a_frozen_one_cannot_spoil_it():
    write_scenario(trials=8)
    first = start(*RUN, "--trials", 9999, environment=limited("ENOSYS", "a") | SLOW)
    try:
        wait_until(lambda: stored_trials("r.h5") > 0)
        for lock, node in (("ENOSYS", "a"), ("ENOLCK", "b"), (None, "b")):
            second = start(*RUN, "--overwrite", environment=limited(lock, node))
            assert "another run is writing" in finish(second, 2)
        first.send_signal(signal.SIGSTOP)
        assert "taking over" in finish(
            start(*RUN, "--overwrite", environment=limited("ENOSYS", "b"))
        )
        first.send_signal(signal.SIGCONT)
        assert "took the file over" in finish(first, 1)
    finally:
        first.kill()
    assert table("r.h5") == whole()


def test_of_writers_that_come_at_once_exactly_one_gets_the_file(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: None)

    def compete(winners, gate):
        gate.wait()
        with suppress(hymp.InputError), writer_lock.lock_for_writing(Path("r.h5"), print):
            winners.append(1)
            gate.wait()
            return
        gate.wait()

    for _ in range(5):
        shared = [], threading.Barrier(4, timeout=60)
        threads = [threading.Thread(target=compete, args=shared) for _ in range(4)]
        for step in (threading.Thread.start, threading.Thread.join):
            for thread in threads:
                step(thread)
        assert shared[0] == [1]


@pytest.mark.parametrize(
    ("slurm", "group", "files", "expected"),
    [
        ("3", "0::/", {}, 3),
        ("many", "0::/", {"cpu.max": "max 100000"}, 64),
        ("8", "0::/", {"cpu.max": "150000 100000"}, 2),
        ("", "0::/pod/job", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "max 100000"}, 4),
        ("", "2:cpu:/j", {"cpu/j/cpu.cfs_quota_us": "50", "cpu/j/cpu.cfs_period_us": "100"}, 1),
        ("", "2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
    ],
)
def test_the_default_workers_keep_to_the_allotment(slurm, group, files, expected, monkeypatch):
    monkeypatch.setattr(cores, "cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": group}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    assert cores.usable_cores(Path()) == expected


def test_a_run_starts_no_more_workers_than_slurm_allots():
    environment = SLOW | {"SLURM_CPUS_PER_TASK": "1", "TOY_LOG": "calls"}
    finish(start("run", write_scenario(), environment=environment))
    assert len(set(Path("calls").read_text().split())) == 1
