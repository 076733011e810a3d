"""Scenarios that take their channels or their pilots from files."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from channel_files import SYSTEM, first_frame, layout, write_layouts
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from support import TINY, cli, refused, table, tiny_frame, write_scenario

import turbohymp_cli as hymp
from turbohymp_cli.campaign.frames import frames_of


def test_trials_take_the_files_in_turn_and_draw_the_rest():
    layouts = (
        layout(),
        layout(1, ["path_variances"], targets=3, base_stations=[[0, 0], [0, 99], [99, 0]]),
    )
    path = write_layouts(*layouts, sweep={"K": [30], "N": [5]})
    for trial in range(4):
        drawn, given = first_frame(path, trial), layouts[trial % 2]
        capture, active = drawn.capture, drawn.truth.active
        phases = drawn.truth.channels[:, active] / given["channels"][:, :30, :5][:, active]
        assert_allclose(phases / phases[:1, :, :1], 1)
        assert_allclose(abs(phases), 1)
        assert np.ptp(np.angle(phases)) > 1 and not drawn.truth.channels[:, ~active].any()
        noise = capture.received - capture.pilots @ drawn.truth.channels
        assert np.var(noise) / 10**-13.9 == pytest.approx(1, abs=0.2)
        assert np.var(capture.pilots) == pytest.approx(1, abs=0.15)
        assert_array_equal(drawn.truth.positions, given["true_positions"])
        assert (capture.path_variances is None) == ("path_variances" not in given)


def test_a_campaign_on_channels_locates_the_targets():
    path = write_layouts(layout(), layout(1, targets=1), estimators=["block-hymp"], trials=4)
    cli("run", path, "-o", "r.h5", "--workers", 1, "--set", "P=50")
    rows = {row["metric"]: row for row in table("r.h5")}
    assert float(rows["rmse"]["value"]) < 0.25 and rows["rmse"]["trials"] == "4"
    assert "mse_b" not in rows
    cli("sample", path, "-o", "c.npz")
    assert "true error" in cli("estimate", "c.npz").stdout


def test_matlab_and_column_major_files_hold_channels():
    arrays = layout()
    savemat("a.mat", {"scene": arrays})
    with h5py.File("b.h5", "w") as file:
        file.update({name: value.T for name, value in arrays.items()})
    expected = first_frame(write_layouts(arrays)).capture.received
    for name in ("a.mat", "b.h5"):
        drawn = first_frame(write_scenario(channels=[name], system=SYSTEM))
        assert_array_equal(drawn.capture.received, expected)


def test_files_without_priors_are_searched():
    path = write_layouts(layout(without=["prior_means", "prior_covariances", "path_variances"]))
    scenario, capture = hymp.load_scenario(path), first_frame(path).capture
    assert not scenario.estimators[0].priors and capture.prior_means is None
    assert capture.area.tolist() == [[-10, -10], [110, 110]]
    assert hymp.load_scenario(scenario).points == scenario.points
    assert "turbo-hymp cannot run" in refused("run", path, "--set", "estimators=turbo-hymp")
    assert "outside the area" in refused("run", path, "--set", "area=[[0, 0], [9, 9]]")


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({}, {"channels": "tracd/*.npz"}, "found no file that fits"),
        ({}, {"references": ["decoupled-crb"]}, "needs the model's true paths"),
        ({}, {"tracking": {}}, "do not move"),
        ({}, {"sweep": {"diffuse_db": [0]}}, "sweep.diffuse_db: this cannot go with 'channels'"),
        ({}, {"system": {"K": 41}}, "has 40 users, not 41"),
        ({}, {"path_variances": "from-priors"}, "reference_gain_db in traced/0.npz"),
        (layout(users=30), {}, "traced/1.npz has 30 users and traced/0.npz has 40"),
        (layout(targets=6), {"estimators": ["music-amp"]}, "M < N"),
        ({"channels": layout()["channels"].T}, {}, "channels: expected shape (Q, K, N) with Q = 4"),
        ({"channels": abs(layout()["channels"])}, {}, "1.npz: channels: all values are real"),
        ({"true_positions": []}, {}, "1.npz: true_positions: missing"),
        ({"prior_means": [], "prior_covariances": [], "path_variances": []}, {}, "1.npz has none"),
    ],
)
def test_what_cannot_work_on_channels_is_refused(change, keys, message):
    assert message in refused("run", write_layouts(layout(), layout() | change, **keys))
    assert not Path("results").exists()


@pytest.mark.parametrize("name", ["Own.npy", "own.npz", "own.mat", "own.h5"])
def test_pilots_come_from_a_file_with_its_sizes(name):
    matrix = np.random.default_rng(0).choice([-3.0, 3.0], (12, 20))
    np.save("Own.npy", matrix)
    np.savez("own.npz", pilots=matrix, comment=1)
    savemat("own.mat", {"X": matrix})
    with h5py.File("own.h5", "w") as file:
        file.update(pilots_re=matrix, pilots_im=0 * matrix)
    path = write_scenario(system={"pilots": name, "P": 30}, cases={"all": {}, "some": {"K": 7}})
    assert_allclose(first_frame(path).capture.pilots, matrix / 3)
    assert_allclose(first_frame(path, point=1).capture.pilots, matrix[:, :7] / 3)
    assert "at least L = 13 and K = 20, got (12, 20)" in refused("run", path, "--set", "L=13")


@pytest.mark.parametrize("kind", ["channels", "pilots"])
def test_a_run_carries_on_with_the_same_content_only(kind):
    def write(trial):
        if kind == "channels":
            return write_layouts(layout(), layout(trial))
        Path("work").mkdir(exist_ok=True)
        np.save("work/own.npy", tiny_frame(trial).capture.pilots)
        return write_scenario("work/s.yaml", system=TINY | {"pilots": "own.npy"})

    replay = ("replay", "r.h5", "--series", "toy_estimators:matched", "--trial", 1)
    cli("run", write(1), "-o", "r.h5", "--trials", 3, "--workers", 1)
    assert "rmse" in cli(*replay).stdout
    shutil.copytree("work", "moved")
    assert "a file with the checksum" in refused("run", write(2), "-o", "r.h5")
    with pytest.raises(hymp.InputError, match="has changed since the run began"):
        scenario = hymp.load_results("r.h5").scenario.model_copy(update={"folders": ("nowhere",)})
        frames_of(scenario, scenario.points[0].system, 1)
    cli("run", "moved/s.yaml", "-o", "r.h5", "--workers", 1)
    for shard in ("1/2", "2/2"):
        cli("run", "moved/s.yaml", "-o", f"{shard[0]}.h5", "--shard", shard, "--workers", 1)
    cli("merge", "1.h5", "2.h5", "-o", "both.h5")
    assert table("both.h5") == table("r.h5")
