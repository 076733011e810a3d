"""The record of the model's parts; findings; and the check of what is predicted."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import cli, frame, judged

import turbohymp_cli as hymp
from turbohymp_cli.checks.fit.check import check_fit
from turbohymp_cli.model.findings import Finding, Severity


@pytest.mark.parametrize(
    ("flaw", "further"),
    [
        ({}, []),
        ({"user_frequency_offset_hz": 50}, ["user frequency offsets"]),
        ({"interferers": 1, "interferer_level_db": 3}, ["noise covariance"]),
        ({"noise_spread_db": 4}, ["noise covariance"]),
        ({"user_frequency_offset_hz": 10_000}, ["user frequency offsets"]),
    ],
)
def test_a_flaw_of_the_receiver_is_found_under_lines_of_sight(flaw, further):
    capture = frame(power_dbm=20, direct_gain_db=-73, diffuse_db=-10, **flaw).capture
    estimate = judged(capture)
    (tried,) = estimate.details["models_tried"]
    assert tried.model.split(" + ") == ["targets", "lines of sight", "diffuse paths", *further]
    assert estimate.fit.ok and tried.chosen and tried.lines_of_sight


def test_a_finding_is_a_sentence_that_keeps_its_kind():
    finding = Finding("dead-antenna", "Silent.", np.array([False, True]))
    copy = pickle.loads(pickle.dumps(finding))
    assert (copy, copy.kind, copy.stations) == ("Silent.", "dead-antenna", (1,))
    assert copy.severity == Severity.AMBIGUOUS


def test_the_estimate_and_its_file_record_the_models_tried():
    cli("init", "quick")
    cli("sample", "quick.yaml", "--set", "P=20", "--set", "diffuse_db=-10", "-o", "f.npz")
    cli("estimate", "f.npz")
    assert np.load("f.estimate.npz")["models_tried"].tolist() == [
        "targets + diffuse paths: fits, chosen"
    ]


def test_the_check_holds_the_samples_against_what_the_estimate_predicts():
    drawn = frame(users=100, pilot_length=50, power_dbm=30)
    capture, estimate = drawn.capture, judged(drawn.capture)
    turned = capture.pilots * np.exp(0.3j * np.arange(50))[:, None]
    moved = replace(capture, received=capture.received * turned[:, :1] / capture.pilots[:, :1])
    assert "unexplained-samples" in check_fit(moved, estimate).kinds()
    right, wrong = (hymp.Prediction(x @ estimate.channels, x) for x in (turned, capture.pilots))
    assert check_fit(moved, replace(estimate, prediction=right)).ok
    assert not check_fit(moved, replace(estimate, prediction=wrong)).ok


def test_no_part_explains_noise_that_changes_in_time():
    capture = hymp.simulate(hymp.System(power_dbm=20), 100, 2).capture
    drifting = replace(capture, received=capture.received * np.linspace(1, 2, 200)[:, None])
    with pytest.warns(hymp.MisfitWarning):
        result = hymp.estimate(drifting)
    assert "noise-drift" in result.fit.kinds()
    assert result.details["causes"] == ()
