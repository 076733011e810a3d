"""The choice among models, which is frozen for the names that a release has promised."""

from types import SimpleNamespace

import numpy as np
import pytest

import turbohymp_cli as hymp
from turbohymp_cli._compat.cascade.model_selection import Answer, candidates, select_model
from turbohymp_cli.checks.fit.check import Verdict, add_findings
from turbohymp_cli.model.findings import Finding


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
