"""`hymp sample`, `hymp track` and `hymp estimate` on many files."""

import csv
import json
import signal
from pathlib import Path

import numpy as np
import pytest
from support import TINY, cli, finish, refused, start, table, wait_until, write_scenario

MOTION = {"frames": 5, "model": "constant-velocity", "frame_interval": 0.5}
QUICK = ("--set", "adapt=false")


@pytest.fixture
def run():
    cli("sample", write_scenario(tracking=MOTION, estimators=["block-hymp"]), "-o", "run")
    return sorted(Path("run").iterdir())


def rows_of(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_times_give_the_order_and_a_bad_file_costs_no_other(run):
    last = run[4].rename("run/=a.npz")
    run[2].write_text("torn")
    result = cli("track", "run", "--search", "--plot", "tracks.png", *QUICK, code=1)
    assert f"left out {run[2]}" in result.output and Path("tracks.png").exists()
    rows = rows_of("tracks.csv")
    assert [row["time"] for row in rows if row["track"] == "1"] == ["0", "0.5", "1.5", "2"]
    found = sorted([float(row["x"]), float(row["y"])] for row in rows if row["time"] == "2")
    assert np.allclose(found, sorted(np.load(last)["true_positions"].tolist()), atol=2)


def test_without_times_names_give_the_natural_order(run):
    for path, number in zip(run, (8, 9, 10, 11, 100), strict=True):
        arrays = {name: value for name, value in np.load(path).items() if name != "time"}
        np.savez(f"f{number}.npz", **arrays)
    cli("track", *Path().glob("f*.npz"), "-o", "t.json", "--motion", "step=0.3", *QUICK)
    frames = json.loads(Path("t.json").read_text())
    assert [frame["file"] for frame in frames] == [f"f{n}.npz" for n in (8, 9, 10, 11, 100)]
    assert [each["track"] for each in frames[-1]["tracks"]] == [1, 2]


def test_estimate_takes_several_files(run):
    cli("estimate", *run[:2], *QUICK)
    cli("estimate", "run", "missing.npz", "-o", "all.csv", *QUICK, code=1)
    rows = rows_of("all.csv")
    assert len(rows) == 2 * len(run)
    written = np.load("run/frame_0002.estimate.npz")["positions"]
    assert [[float(row["x"]), float(row["y"])] for row in rows[2:4]] == written.tolist()
    assert ".csv or .json" in refused("estimate", "run", "-o", "one.npz")


def test_mistakes_are_refused_before_any_work(run):
    Path("own.csv").write_text("my,data")
    assert "--overwrite" in refused("track", "run", "-o", "own.csv")
    assert "did you mean 'speed'" in refused("track", "run", "--motion", "sped=1")
    assert "cannot track" in refused("track", "run", "-e", "sbl")
    Path("empty").mkdir()
    assert "no file" in refused("track", "empty")


def test_a_shorter_run_removes_nothing_and_names_the_frames_left(run):
    run[4].write_text("my recording")
    shorter = "sample", "s.yaml", "--set", "tracking.frames=2", "-o", "run"
    for flags in ((), ("--overwrite",)):
        assert "3 more frame(s), from frame_0003.npz on" in cli(*shorter, *flags).stderr
        assert sorted(Path("run").iterdir()) == run and run[4].read_text() == "my recording"
    before = run[0].read_bytes()
    assert "frame_0005.npz exists" in refused("sample", "s.yaml", "--trial", 1, "-o", "run")
    assert run[0].read_bytes() == before


@pytest.mark.parametrize(
    ("name", "number"), [("estimate", signal.SIGTERM), ("track", signal.SIGINT)]
)
def test_an_interrupted_command_writes_the_finished_captures(run, name, number):
    process = start(name, "run", "-e", "toy_estimators:stalls_at_the_third", "-o", "t.csv")
    wait_until(Path("stalled").exists)
    process.send_signal(number)
    assert "Interrupted after 2 of 5 captures" in finish(process, 130)
    assert [row["frame"] for row in rows_of("t.csv")] == ["1", "1", "2", "2"]


def test_a_campaign_scores_tracks_from_an_empty_area():
    estimators = [
        {"name": "block-hymp", "label": name, "tracker": name, "adapt": False}
        for name in ("bernoulli", "nearest-neighbour", "none")
    ]
    keys = {"system": TINY | {"targets": 0}, "tracking": MOTION | {"birth_rate": 0.4}, "trials": 1}
    cli("run", write_scenario(estimators=estimators, **keys), "--workers", 1)
    rows = table("results/run.h5")
    assert {row["failed"] for row in rows} == {"0"}
    scored = {
        m: {r["series"] for r in rows if r["metric"] == m} for m in ("gospa", "track_switches")
    }
    assert scored["gospa"] - scored["track_switches"] == {"none"} and len(scored["gospa"]) == 3
    limited = write_scenario(references=["prior"], estimators=estimators, tracking=keys["tracking"])
    assert "fixed set" in refused("validate", limited)
