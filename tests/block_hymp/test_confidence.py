"""How sure an estimate without priors is, and the rival sets of targets."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import cli, complex_normal, frame, judged

from turbohymp_cli.block_hymp.confidence import evidence
from turbohymp_cli.block_hymp.confidence.proposals import propose_targets
from turbohymp_cli.block_hymp.confidence.report import find_doubts, with_confidence
from turbohymp_cli.block_hymp.confidence.rivals import weigh_rivals
from turbohymp_cli.block_hymp.confidence.views import view_users
from turbohymp_cli.checks.fit.check import attach_verdict
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.capture import STATISTICS, hide_priors, remark, tell_only
from turbohymp_cli.model.findings import Finding
from turbohymp_cli.simulation.metrics.gospa import assign
from turbohymp_cli.simulation.metrics.scores import score_all

SMALL = {"users": 150, "pilot_length": 80, "targets": 2, "target_means": [[35, 25], [70, 70]]}


@cache
def searched(power_dbm=25, **system):
    drawn = frame(**SMALL | system, power_dbm=power_dbm)
    capture = hide_priors(tell_only(drawn.capture, STATISTICS))
    return drawn, capture, judged(capture)


def views_of(**system):
    _, capture, estimate = searched(**system)
    return view_users(Problem(capture), estimate)


def test_a_strong_frame_is_sure_and_a_weak_one_says_why_not():
    (drawn, _, strong), weak = searched(), searched(-5)[2]
    assert strong.confidence > 0.9 and not strong.fit.findings
    assert strong.details["found_gain_db"] == pytest.approx(-80, abs=3)
    assert weak.confidence < 0.8 and "hidden-target" in weak.fit.kinds()
    assert weak.details["hidden_gain_db"] > strong.details["hidden_gain_db"] + 15
    scores = score_all(strong, drawn.truth, priors=False)
    assert (scores["confidence"], scores["sure_and_wrong"]) == (strong.confidence, 0)
    moved = replace(strong, positions=strong.positions + 9)
    assert score_all(moved, drawn.truth, priors=False)["sure_and_wrong"] == 1


def test_an_estimate_with_priors_has_no_confidence():
    assert judged(searched()[0].capture).confidence is None


def test_the_views_agree_with_a_plain_inverse():
    views = views_of(direct_gain_db=-73)
    assert views.direct.size
    beam, targets = complex_normal(np.random.default_rng(0), 4, 8, 1), views.beams(views.positions)
    energy, precision = views.look(beam)
    for q, k in [(0, 0), (3, 7)]:
        covariance = views.noise[q] + views.diffuse[q, k] * np.eye(8)
        covariance = covariance + targets[q] * views.variances[q, k] @ targets[q].conj().T
        covariance += views.direct[q, k].T @ views.direct[q, k].conj()
        weights = np.linalg.solve(covariance, beam[q, :, 0])
        assert_allclose(precision[q, k], np.vdot(weights, beam[q]).real, rtol=1e-6)
        assert_allclose(energy[q, k], abs(np.vdot(weights, views.seen[q, k])) ** 2, rtol=1e-6)


def test_a_likelihood_ratio_has_the_mean_one_in_noise():
    energy = np.random.default_rng(1).exponential(3.0, (2, 40000, 1))
    ones = np.ones_like(energy)
    ratios = evidence.path_ratios(views_of(), energy, 3 * ones, 0.02 * ones, 4)
    mixed = evidence.mix_levels(ratios, np.array([[0.5, 0.3, 0.2]]))
    assert_allclose(np.exp(mixed).mean(axis=1), 1, atol=0.01)


@pytest.mark.parametrize("fault", ["missed", "elsewhere", "false"])
def test_a_spoilt_set_is_doubted_for_the_right_reason_and_mended(fault):
    views = views_of()
    spoilt = {
        "missed": views.without(0, views.log_odds),
        "elsewhere": replace(views, positions=views.positions + np.array([[9, -7], [0, 0]])),
        "false": replace(
            views,
            positions=np.vstack([views.positions, [15, 85]]),
            variances=np.dstack([views.variances, views.variances[..., 0] / 100]),
        ),
    }[fault]
    rivals = weigh_rivals(spoilt)
    assert np.max(getattr(find_doubts(rivals), fault)) > 0.9
    pairs = assign(propose_targets(rivals), searched()[0].truth.positions)
    assert (pairs.missed, pairs.false) == (0, 0)


def test_two_targets_taken_for_one_are_named_and_widen_the_ellipse():
    tight = {"target_means": [[40, 30], [42, 30]], "target_covariance": [[1e-4, 0], [0, 1e-4]]}
    drawn = frame(**SMALL | tight, power_dbm=25)
    capture = tell_only(drawn.capture, ["noise_variance"])
    one = replace(capture, prior_means=[[41, 30]], prior_covariances=[np.eye(2)])
    merged = judged(one, adapt=False)
    doubted = with_confidence(merged, weigh_rivals(view_users(Problem(one), merged)))
    doubted = attach_verdict(one, doubted)
    assert doubted.confidence < 0.1 and "merged-targets" in doubted.fit.kinds()
    assert doubted.fit.severity == merged.fit.severity
    assert doubted.position_covariances[0, 0, 0] > 0.3 > 10 * merged.position_covariances[0, 0, 0]


def test_the_pilots_find_targets_that_the_covariances_miss():
    missed = np.zeros(2)
    for trial in range(2):
        drawn = frame(trial, **SMALL, power_dbm=8)
        capture = hide_priors(tell_only(drawn.capture, STATISTICS))
        for i, adapt in enumerate([False, True]):
            missed[i] += assign(
                judged(capture, adapt=adapt).positions, drawn.truth.positions
            ).missed
    assert missed[1] < missed[0]


@pytest.mark.parametrize(
    "system", [{"interferers": 1}, {"waveform": "ofdm"}, {"direct_gain_db": -73}], ids=str
)
def test_every_model_gives_a_confidence(system):
    estimate = searched(**system)[2]
    assert 0 < estimate.confidence < 1 and estimate.details["hidden_gain_db"] < -85


def test_the_command_says_how_weak_a_target_could_have_hidden():
    fields = ("received", "pilots", "base_stations", "area")
    np.savez("c.npz", **{name: getattr(searched()[1], name) for name in fields})
    output = " ".join(cli("estimate", "c.npz").stdout.split())
    assert "Confidence that no target is missed and none is false: 0.9" in output
    assert "dB weaker than those found could have hidden" in output


def test_a_misfit_halves_the_confidence_and_is_not_buried_in_cautions():
    _, capture, weak = searched(-5)
    assert "hidden-target" in weak.fit.kinds()
    others = Finding("clipping", "Clipped."), Finding("interference", "Disturbed.")
    misfit = attach_verdict(
        capture, remark(weak, *others, *(f for f in weak.fit.findings if f.kind != "no-users"))
    )
    assert misfit.fit.kinds() == {"clipping", "interference", "no-users"}
    assert misfit.fit.unexplained
    assert misfit.confidence == weak.confidence / 2


def test_a_strong_target_is_not_split_in_two():
    system = {"power_dbm": 30, "target_means": "random", "target_separation": 16}
    for drawn in (frame(trial, 2026, **system) for trial in range(60, 100)):
        assert len(judged(tell_only(hide_priors(drawn.capture), STATISTICS)).positions) <= 3
