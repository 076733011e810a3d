"""What a channel file is told before its first trial, and after a run with misfits."""

import warnings
from itertools import permutations

import numpy as np
import pytest
from channel_files import first_frame, layout, write_layouts
from support import cli, complex_normal, frame, refused, tiny_frame

import turbohymp_cli as hymp
from turbohymp_cli.captures.capture_file import save_frame
from turbohymp_cli.captures.channel_survey import check_axis_order
from turbohymp_cli.model.geometry import steering

SYSTEMS = [
    {"users": 60},
    {"users": 6, "antennas": 32},
    {"users": 12, "antennas": 12, "targets": 6},
    {"users": 50, "antennas": 4, "phase_error_deg": 10, "gain_error_db": 1},
    {"users": 40, "direct_gain_db": -60},
]


def remarks(*layouts, **keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hymp.load_scenario(write_layouts(*layouts, **keys))
    return [str(each.message) for each in caught]


def with_height(places, height):
    return np.column_stack([places, np.broadcast_to(height, len(places))])


@pytest.mark.parametrize("system", SYSTEMS)
def test_any_other_order_of_the_axes_is_named_with_its_remedy(system):
    for trial in range(3):
        channels = frame(trial, activity_probability=1, **system).truth.channels
        assert check_axis_order(channels, 4, None) == []
        for order in list(permutations(range(3)))[1:]:
            with pytest.raises(hymp.InputError, match="transpose") as error:
                check_axis_order(channels.transpose(order), 4, None)
            assert f"transpose{tuple(np.argsort(order).tolist())}" in str(error.value)


def test_users_on_a_line_and_channels_with_no_structure_are_not_refused():
    places = np.column_stack([np.linspace(10, 90, 50), np.full(50, 30)])
    offsets = places - np.array([[0, 0], [100, 0], [50, 80]])[:, None]
    distances = np.linalg.norm(offsets, axis=-1)
    gains = np.exp(-2j * np.pi * distances / 0.086) / distances
    channels = gains[..., None] * steering(np.pi * offsets[..., 1] / distances, 8).mT
    assert check_axis_order(channels, 3, None) == []
    with pytest.raises(hymp.InputError, match=r"\(Q, N, K\)"):
        check_axis_order(channels.mT, 3, None)
    rayleigh = complex_normal(np.random.default_rng(0), 3, 50, 8)
    assert check_axis_order(rayleigh, 3, None) == []
    assert "8 users and 50 antennas" in check_axis_order(rayleigh.mT, 3, None)[0]


def test_the_axes_are_checked_before_a_run():
    swapped = {"channels": layout()["channels"].mT}
    for without in (["path_variances"], ["path_variances", "user_positions"]):
        assert "(Q, N, K)" in refused("run", write_layouts(layout(without=without) | swapped))
    paths = {"channels": layout()["channels"][..., None].repeat(3, axis=3)}
    assert "add up the paths" in refused("run", write_layouts(layout() | paths))


@pytest.mark.parametrize("floor", [0, 1e-20])
def test_users_and_stations_with_no_path_are_counted(floor):
    assert remarks(layout()) == []
    first, second = (layout(trial)["channels"].copy() for trial in range(2))
    first[:, 3:10], second[:, :2], second[1] = floor, floor, floor
    users, stations = remarks(layout() | {"channels": first}, layout(1) | {"channels": second})
    assert "0.npz: 7 of 40 users have no path" in users and "1 more" in users
    assert "1.npz: 1 of 4 BSs have no path" in stations


def test_normalised_gains_are_named_unless_the_power_makes_up_for_them():
    channels = layout()["channels"]
    unit = layout() | {"channels": channels / channels.std()}
    assert "look normalised" in remarks(unit)[0]
    assert remarks(unit, system={"pilot_length": 24, "power_dbm": -100}) == []


def test_a_third_column_is_the_height():
    flat = layout(station_heights=8, target_height=1, user_height=1.5)
    columns = {"base_stations": 8, "true_positions": 1, "user_positions": 1.5}
    tall = flat | {name: with_height(flat[name], height) for name, height in columns.items()}
    in_space = {"prior_means": with_height(flat["prior_means"], 1), "prior_covariances": np.eye(3)}
    for arrays in (tall, tall | in_space):
        assert remarks(arrays) == []
        drawn = first_frame("work/s.yaml")
        assert (drawn.capture.target_height, drawn.capture.user_height) == (1, 1.5)
        np.testing.assert_array_equal(drawn.truth.positions, flat["true_positions"])
        np.testing.assert_array_equal(drawn.capture.user_positions, flat["user_positions"])
    floors = {"user_positions": with_height(flat["user_positions"], np.arange(40))}
    assert "heights from 0 to 39 m" in remarks(tall | floors)[0]
    three = layout(targets=3)
    three |= {name: three[name].T for name in ("prior_means", "true_positions")}
    assert "transpose it" in refused("run", write_layouts(three))


def test_the_true_height_of_a_capture_is_not_told(tmp_path):
    save_frame(tmp_path / "c.npz", drawn := tiny_frame())
    arrays = dict(np.load("c.npz")) | {"true_positions": with_height(drawn.truth.positions, 2)}
    del arrays["target_height"]
    np.savez("c.npz", **arrays)
    with pytest.warns(hymp.InputWarning, match="one target_height, which is taken as 0 m"):
        assert hymp.load_capture("c.npz").target_height == 0


def test_run_and_replay_give_the_cause_of_a_misfit():
    mirrored = layout(1) | {"channels": layout(1)["channels"].conj()}
    path = write_layouts(layout(), mirrored, estimators=["block-hymp"], trials=2)
    errors = cli("run", path, "-o", "r.h5", "--workers", 1, "--set", "P=40").stderr
    assert "traced/1.npz: block-hymp had a misfit in trial 1" in errors and "0.npz" not in errors
    cause = errors.partition("in trial 1. ")[2].splitlines()[0]
    assert "sign" in cause
    assert cause in cli("replay", "r.h5", "--series", "block-hymp", "--trial", 1).stderr
    assert "warning" not in cli("replay", "r.h5", "--series", "block-hymp").stderr
