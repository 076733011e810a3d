"""`hymp paper`, from the command to its figures and its verdict."""

import csv
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from pages import count_words
from support import FIXTURES, cli, refused, start, stored_trials, table, wait_until

import turbohymp_cli as hymp
from turbohymp_cli.cli import paper_run
from turbohymp_cli.cli.progress import ProgressReport
from turbohymp_cli.cli.verdict.claims import CLAIMS, TURBO
from turbohymp_cli.scenario.presets import PAPER_PRESETS, presets

BENCHMARKS = ["amp-music", "music-amp", "music-gamp", "valse-gamp", "sbl"]


def test_a_killed_run_carries_on_to_the_figures_and_the_verdict():
    process = start("paper", "-o", "out", "--trials", 2)
    wait_until(lambda: stored_trials("out/vs_power.h5") > 0)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    output = cli("paper", "-o", "out", "--trials", 2).output
    assert "[1/9] convergence, Fig. 3\n0 trials to run" in output and "warning" not in output

    for number in range(3, 10):
        assert Path(f"out/fig{number}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/fig{number}.pdf").read_bytes().startswith(b"%PDF")
    assert hymp.load_results("out/vs_power.h5").labels == [TURBO, *BENCHMARKS, "bcrb"]
    assert hymp.load_results("out/deployments.h5").labels == [TURBO]
    verdict = Path("out/verdict.md").read_text("utf-8")
    assert count_words(verdict) < 600 and "2 trials of seed 1; none failed" in verdict
    with open("out/claims.csv", encoding="utf-8") as file:
        checks = list(csv.DictReader(file))
    assert {row["claim"] for row in checks} >= {str(n + 1) for n in range(len(CLAIMS))}

    points = ["--set", "sweep.P=[0, 5]", "--set", "references=null"]
    cli("run", presets()["vs_power"], "-o", "whole.h5", "--trials", 2, *points)
    whole = [row for row in table("whole.h5") if row["series"] != "block-hymp"]
    resumed = table("out/vs_power.h5")
    assert all(row in resumed for row in whole)


def test_ours_joins_the_figures_and_not_the_verdicts_own_runs():
    def labels(name):
        job = paper_run._plan(name, Path(), 2, ours=True, overwrite=False)
        return [series.label for series in job.scenario.estimators]

    assert labels("vs_targets") == [TURBO, *BENCHMARKS, "block-hymp", "turbo-hymp"]
    assert labels("paper_scenes") == [TURBO, *BENCHMARKS]


def test_a_file_of_the_users_is_not_replaced():
    Path("mine").mkdir()
    Path("mine/fig5.pdf").write_text("my drawing")
    assert "fig5.pdf exists" in refused("paper", "-o", "mine")
    assert [file.name for file in Path("mine").iterdir()] == ["fig5.pdf"]
    assert "expected a folder" in refused("paper", "-o", "mine/fig5.pdf")


def test_a_run_of_the_released_preset_is_kept_and_can_be_extended():
    released = FIXTURES / "presets_a0d101a" / "vs_power.yaml"
    cli("run", released, "--trials", 1, "--set", "sweep.P=[10]", "--set", "references=null")
    before = Path("results/vs_power.h5").read_bytes()
    message = refused("run", presets()["vs_power"])
    assert "up to version 1.0" in message and "rename it or choose another file" in message
    assert "Move that file away" in refused("paper", "-o", "results")
    assert Path("results/vs_power.h5").read_bytes() == before
    assert not Path("results/convergence.h5").exists()
    stored = hymp.load_results("results/vs_power.h5").scenario
    more = hymp.run(stored, "results/vs_power.h5", trials=2, workers=1)
    assert more.curve("turbo-hymp", "rmse").trials == [2]


def test_the_time_left_includes_the_experiments_to_come(capsys, monkeypatch):
    clock = iter([0, 5, 25])
    monkeypatch.setattr("turbohymp_cli.cli.progress.time.monotonic", lambda: next(clock))
    report = ProgressReport(lambda: None, later=2)
    report.advanced(10, 100)
    report.advanced(30, 100)
    monkeypatch.undo()
    assert "30 of 100 trials (30 %), about 0:04:30 left in all" in capsys.readouterr().err


def sines(system, places):
    offsets = np.array(system.base_stations) - np.array(places)[:, None]
    return offsets[..., 1] / np.linalg.norm(offsets, axis=-1)


def beamwidths(system, places, others):
    """The smallest separation of each place from the others, at any BS."""
    gaps = abs(sines(system, places)[:, None] - sines(system, others))
    return np.minimum(gaps, 2 - gaps).min(axis=(1, 2)) * system.antennas / 2


def test_the_presets_targets_follow_their_rule():
    system = hymp.load_scenario(presets()["vs_power"]).points[0].system
    means = list(system.target_means)
    grid = np.mgrid[5:96, 5:96].reshape(2, -1).T
    grid = grid[np.linalg.norm(grid[:, None] - system.base_stations, axis=-1).min(axis=1) >= 10]
    assert all(list(mean) in grid.tolist() for mean in means)
    assert min(beamwidths(system, [means[i]], means[:i])[0] for i in (1, 2)) > 0.8
    for i in range(3, 6):
        best = beamwidths(system, grid, means[:i]).max()
        assert beamwidths(system, [means[i]], means[:i])[0] == pytest.approx(best)


def test_all_presets_run_the_papers_algorithm_alike_and_as_often_as_the_benchmarks():
    scenarios = {name: hymp.load_scenario(presets()[name]) for name in paper_run.EFFORT}
    main = scenarios["vs_power"]
    for name, scenario in scenarios.items():
        assert scenario.trials >= 100 and not any(each.trials for each in scenario.series)
        own = scenario.estimators[0].options
        changed = {key for key in own if own[key] != main.estimators[0].options[key]}
        expected = {"convergence": {"iterations", "drift"}, "paper_stops": {"iterations"}}
        assert changed == expected.get(name, set())
    for name in PAPER_PRESETS:
        assert scenarios[name].points[0].system.target_means == main.points[0].system.target_means
    doubled = scenarios["paper_stops"].estimators[0].options["iterations"]
    assert doubled == 2 * main.estimators[0].options["iterations"]
