"""`array_orientation_deg: facing`."""

import numpy as np
import pytest

import turbohymp_cli as hymp

SMALL = {"users": 20, "pilot_length": 16, "base_stations": [[0, 10], [100, 70], [30, 100]]}


@pytest.mark.parametrize(
    ("keys", "focus"),
    [
        ({}, (40, 50)),
        ({"targets": 1}, (35, 15)),
        ({"target_means": "random", "area": [[0, 0], [100, 60]]}, (50, 30)),
        ({"targets": 0}, (50, 50)),
    ],
)
def test_each_broadside_points_at_the_focus(keys, focus):
    system = hymp.System(**SMALL, **keys, array_orientation_deg="Facing")
    capture = hymp.simulate(system, 1, 0).capture
    angles = np.radians(capture.array_orientation_deg)
    offsets = np.subtract(focus, SMALL["base_stations"])
    broadsides = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    assert np.allclose(broadsides * np.linalg.norm(offsets, axis=1)[:, None], offsets)
    assert np.allclose(system.geometry.frequencies(np.array([focus])), 0)


def test_it_is_swept_tracked_and_stored():
    angles = hymp.System(**SMALL, array_orientation_deg="facing").orientations.tolist()
    scenario = {
        "system": SMALL,
        "sweep": {"array_orientation_deg": [0, "facing", angles]},
        "tracking": {"frames": 2},
        "estimators": [],
        "references": ["decoupled-crb"],
    }
    hymp.run(scenario, "run.h5", trials=2, workers=1)
    results = hymp.load_results("run.h5")
    along_y, facing, by_hand = results.curve("decoupled-crb", "rmse").value
    assert results.points[1].system.array_orientation_deg == "facing"
    assert facing == pytest.approx(by_hand) != along_y


def test_another_word_is_refused_with_the_right_one():
    with pytest.raises(hymp.InputError, match="'facing'"):
        hymp.load_scenario({"system": {"array_orientation_deg": "inwards"}})
