"""Block-HyMP's choice of a model, without AMP; findings; and the check of what is predicted."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import cli, frame, judged

import turbohymp_cli as hymp
from turbohymp_cli.block_hymp.model_selection import Answer, candidates, select_model
from turbohymp_cli.checks.fit.check import Verdict, add_findings, check_fit
from turbohymp_cli.model.findings import Finding, Severity


def symptoms(
    surplus=0, ranks=3, alive=True, full_rank=False, listed=3, corrected=True, carried=False
):
    ranks, alive, carried_by_pilots = np.full(4, ranks), np.array([alive]), carried
    return SimpleNamespace(antennas=8, path_ramps=False, **locals())


def model(*kinds, targets=3, lines_of_sight=False, text="A sentence."):
    estimate = hymp.Estimate(positions=np.zeros((targets, 2)), fit=Verdict())
    estimate = add_findings(estimate, *(Finding(kind, text) for kind in kinds))
    return lambda: Answer(estimate, lines_of_sight)


def diverges():
    raise FloatingPointError("overflow")


def record(seen, **models):
    return list(map(str, select_model(seen, models).details["models_tried"]))


@pytest.mark.parametrize(
    ("seen", "order"),
    [
        (symptoms(), "paper wide search"),
        (symptoms(surplus=40, ranks=4), "search wide"),
        (symptoms(surplus=40, ranks=6), "wide search"),
        (symptoms(surplus=40, full_rank=True), "wide"),
        (symptoms(corrected=False), "paper receiver wide search"),
        (symptoms(corrected=False, surplus=40), "receiver wide search"),
        (symptoms(corrected=False, surplus=40, carried=True), "wide receiver search"),
        (symptoms(corrected=False, carried=True), "paper receiver wide search"),
        (symptoms(alive=False), "paper wide"),
        (symptoms(surplus=np.inf, listed=0), "search wide"),
    ],
)
def test_the_symptoms_give_the_order(seen, order):
    assert list(candidates(seen)) == order.split()


@pytest.mark.parametrize(
    ("flaw", "tried"),
    [
        ({}, "wide"),
        ({"user_frequency_offset_hz": 50}, "wide receiver+wide"),
        ({"interferers": 1, "interferer_level_db": 3}, "wide receiver+wide"),
        ({"noise_spread_db": 4}, "wide receiver+wide"),
        ({"user_frequency_offset_hz": 10_000}, "receiver+wide"),
    ],
)
def test_a_flaw_of_the_receiver_is_found_under_lines_of_sight(flaw, tried):
    capture = frame(power_dbm=20, direct_gain_db=-73, diffuse_db=-10, **flaw).capture
    estimate = judged(capture)
    assert [each.model for each in estimate.details["models_tried"]] == tried.split()
    assert estimate.fit.ok


def test_the_first_model_that_explains_the_samples_wins():
    assert record(symptoms(), paper=model("mirror-image")) == [
        "paper: misfit (mirror-image), chosen"
    ]
    assert record(symptoms(), paper=model("noise-level"), wide=diverges, search=model()) == [
        "paper: misfit (noise-level)",
        "wide: failed (FloatingPointError: overflow)",
        "search: fits, chosen",
    ]


def test_more_scatterers_than_sources_yield_to_the_wide_model():
    seen = symptoms(surplus=40, ranks=4)
    assert record(seen, search=model(targets=5), wide=model())[-1] == "wide: fits, chosen"
    assert record(seen, search=model(targets=4)) == ["search: fits, chosen"]


def test_the_papers_model_is_the_last_resort():
    seen = symptoms(surplus=40, full_rank=True)
    assert record(seen, wide=lambda: Answer(None), paper=model("outside-beams")) == [
        "wide: nothing to add",
        "paper: misfit (outside-beams), chosen",
    ]


def test_neither_cautions_nor_further_sentences_sway_the_choice():
    wordy = model("noise-level", "noise-level", "coupling", "weak-lines-of-sight")
    tried = record(symptoms(surplus=40), wide=wordy, search=model("noise-level", "clipping"))
    assert [entry.endswith("chosen") for entry in tried] == [True, False]


def test_a_finding_is_a_sentence_that_keeps_its_kind():
    finding = Finding("dead-antenna", "Silent.", np.array([False, True]))
    copy = pickle.loads(pickle.dumps(finding))
    assert (copy, copy.kind, copy.stations) == ("Silent.", "dead-antenna", (1,))
    assert copy.severity == Severity.AMBIGUOUS


def test_the_estimate_and_its_file_record_the_models_tried():
    cli("init", "quick")
    cli("sample", "quick.yaml", "--set", "P=20", "--set", "diffuse_db=-10", "-o", "f.npz")
    cli("estimate", "f.npz")
    assert np.load("f.estimate.npz")["models_tried"][-1] == "wide: fits, chosen"


def test_the_check_holds_the_samples_against_what_the_estimate_predicts():
    drawn = frame(users=100, pilot_length=50, power_dbm=30)
    capture, estimate = drawn.capture, judged(drawn.capture)
    turned = capture.pilots * np.exp(0.3j * np.arange(50))[:, None]
    moved = replace(capture, received=capture.received * turned[:, :1] / capture.pilots[:, :1])
    assert "unexplained-samples" in check_fit(moved, estimate).kinds()
    right, wrong = (hymp.Prediction(x @ estimate.channels, x) for x in (turned, capture.pilots))
    assert check_fit(moved, replace(estimate, prediction=right)).ok
    assert not check_fit(moved, replace(estimate, prediction=wrong)).ok


def test_no_wider_model_is_tried_on_noise_that_changes_in_time():
    capture = hymp.simulate(hymp.System(power_dbm=20), 100, 2).capture
    drifting = replace(capture, received=capture.received * np.linspace(1, 2, 200)[:, None])
    with pytest.warns(hymp.MisfitWarning):
        result = hymp.estimate(drifting)
    assert "noise-drift" in result.fit.kinds()
    assert all(each.model.endswith("paper") for each in result.details["models_tried"])
    assert result.details["causes"] == ()
