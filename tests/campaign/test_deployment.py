"""`hymp map` and `hymp plan`, against the simulator and `decoupled-crb`, on small systems."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import cli, refused

import turbohymp_cli as hymp
from turbohymp_cli.bounds.beam_space import invert_each
from turbohymp_cli.bounds.decoupled import bound_of
from turbohymp_cli.campaign.deployment import goal, layout_search
from turbohymp_cli.campaign.deployment.draws import Purpose
from turbohymp_cli.campaign.deployment.limit import Station, layout_errors, layout_of
from turbohymp_cli.campaign.deployment.mirrors import has_look_alike
from turbohymp_cli.campaign.deployment.setting import Setting
from turbohymp_cli.campaign.deployment.sites import sites_on_edge

SMALL = {"users": 24, "activity_probability": 0.5, "pilot_length": 24, "power_dbm": 35}
LOPSIDED = SMALL | {
    "base_stations": [[0, 20], [100, 55], [70, 0]],
    "array_orientation_deg": [20, -30, 75],
    "area": [[0, 0], [100, 60]],
    "targets": 2,
    "target_means": [[30, 52], [62, 25]],
    "target_covariance": [[2, 0.5], [0.5, 1]],
    "station_heights": [12, 3, 6],
    "user_height": 1.5,
}


@pytest.fixture(autouse=True)
def _a_short_search(monkeypatch):
    for name, value in {
        "_EDGE_SITES": 16,
        "_TURNS": 6,
        "_STARTS": 4,
        "_RANKED": 2,
        "_REFINED": 1,
        "_SWEEPS": 1,
    }.items():
        monkeypatch.setattr(layout_search, name, value)
    for name in ("_DRAWS_OF_FIXED", "_DRAWS_OF_RANDOM", "_DRAWS_AT_EACH_PLACE"):
        counts = {purpose: max(count // 8, 4) for purpose, count in getattr(goal, name).items()}
        monkeypatch.setattr(goal, name, counts)


def simulated_limit(keys, trials):
    frames = (hymp.simulate(hymp.System(**keys), 7, trial) for trial in range(trials))
    return np.mean([bound_of(frame).errors()["rmse"] for frame in frames]) ** 0.5


def decibels(first, second):
    return 20 * np.log10(first / second)


def write(system, name="s.yaml", **keys):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(yaml.safe_dump({"system": system, **keys}))
    return name


@pytest.mark.parametrize(
    "keys",
    [{}, {"targets": 1}, {"targets": 6, "antennas": 4}, {"pilots": "partial-dft"}, {"users": 90}],
)
def test_lines_of_sight_of_no_power_leave_the_limit_alone(keys):
    frame = hymp.simulate(hymp.System(**SMALL | keys), 1, 0)
    silent = np.zeros_like(frame.truth.channels)
    general = replace(frame, truth=replace(frame.truth, direct_paths=silent))
    assert np.allclose(bound_of(frame).target_errors(), bound_of(general).target_errors(), 1e-6, 0)


def test_matrices_are_inverted_along_the_last_axis():
    factors = np.random.default_rng(0).standard_normal((2, 5, 4, 12)).view(complex)
    matrices = factors @ factors.conj().mT
    inverses = invert_each(np.moveaxis(matrices, 1, -1).copy())
    assert np.allclose(np.moveaxis(inverses, -1, 1), np.linalg.inv(matrices))


def test_the_map_is_the_limit_of_trials_with_one_target_there():
    found = hymp.map_limit({"system": LOPSIDED}, cells=12, draws=800)
    for row, column in ((11, 1), (5, 7)):
        place = {"targets": 1, "target_means": [[found.x[column], found.y[row]]]}
        assert abs(decibels(found.rmse[row, column], simulated_limit(LOPSIDED | place, 200))) < 0.5


def test_the_map_command_writes_its_numbers_and_says_what_it_leaves_out():
    file = write(LOPSIDED, tracking={"frames": 2})
    result = cli("map", file, "-o", "m.svg", "--table", "m.csv", "--cells", 5, "--draws", 50)
    rows = list(csv.DictReader(Path("m.csv").read_text().splitlines()))
    with pytest.warns(hymp.InputWarning, match="leaves out tracking"):
        found = hymp.map_limit(file, cells=5, draws=50)
    assert len(rows) == 25
    assert rows[1] == {"x": "30", "y": "6", "rmse": repr(float(found.rmse[0, 1]))}
    assert "heights.\nIt leaves out: tracking." in result.stdout
    assert "Mapping: 100 %" in result.stderr
    assert "its broadside" in Path("m.svg").read_text("utf-8")


def test_a_plan_keeps_its_rules_and_beats_the_ring_and_random_layouts():
    plan = hymp.plan({"system": LOPSIDED}, clearance=15)
    places = np.array(plan.system.base_stations)
    assert all(x in (0, 100) or y in (0, 60) for x, y in places)
    assert np.linalg.norm(places[:, None] - LOPSIDED["target_means"], axis=-1).min() >= 15
    assert plan.scenario.points[0].system == plan.system
    assert abs(decibels(plan.after.value, simulated_limit(plan.system.model_dump(), 100))) < 1
    assert plan.after.ci_high < min(plan.ring.ci_low, plan.before.ci_low)

    generator, edge = np.random.default_rng(0), sites_on_edge(plan.system, 3, 15).places
    own = layout_of(plan.system)
    scenes = plan.goal.draw_scenes(own, Purpose.SCREEN)
    others = [
        [Station(*generator.choice(edge), generator.uniform(0, 180), bs.rise) for bs in own]
        for _ in range(30)
    ]
    best = min(others, key=lambda layout: layout_errors(scenes, layout).mean())
    assert plan.after.value < plan.goal.judge(best).value


def test_no_two_stages_share_draws():
    aim = goal.Goal(Setting.load({"system": LOPSIDED}, (), 0), worst=False)
    layout = layout_of(aim.setting.system)
    stages = (Purpose.SCREEN, Purpose.REFINE, Purpose.JUDGE)
    targets = np.concatenate([aim.draw_scenes(layout, stage).targets.ravel() for stage in stages])
    assert len(np.unique(targets)) == len(targets)


def test_the_worst_target_gains_at_the_cost_of_the_mean():
    scenario = {"system": SMALL | {"target_means": [[12, 30], [12, 60], [60, 50]]}}
    sites = [[0, 30], [0, 58], [20, 0], [60, 0], [60, 100], [100, 50]]
    mean, worst = (hymp.plan(scenario, sites=sites, stations=3, worst=w) for w in (False, True))
    assert worst.after.value < worst.goal.judge(layout_of(mean.system)).value
    assert mean.after.value < mean.goal.judge(layout_of(worst.system)).value


@pytest.mark.parametrize("worst", [False, True])
def test_arrays_only_turn_for_random_targets(worst):
    system = SMALL | {"targets": 2, "target_means": "random"}
    plan = hymp.plan({"system": system}, keep_places=True, worst=worst)
    assert plan.system.base_stations == hymp.System().base_stations
    assert plan.after.ci_high < plan.before.ci_low


@pytest.mark.parametrize(
    ("stations", "expected"),
    [
        ([(0, 50, 90), (50, 50, 90), (100, 50, 90)], True),  # All arrays lie on one line.
        ([(0, 50, 90), (50, 50, 90), (100, 50, 30)], False),
        ([(0, 50, 90), (50, 0, 90)], True),  # The second bearing meets the first one's image.
        ([(0, 50, 0), (50, 0, 90)], False),
    ],
)
def test_look_alikes_are_found(stations, expected):
    layout = [Station(*station, 0) for station in stations]
    assert has_look_alike(layout, hymp.System(), np.array([[40.0, 75]])) == [expected]


def test_a_plan_avoids_the_mirror_images_that_the_limit_prefers(monkeypatch):
    scenario = {"system": SMALL | {"base_stations": [[30, 40], [60, 60]]}}
    grid = np.random.default_rng(0).uniform(0, 100, (50_000, 2))

    def least_gap(system):
        """In Δ, between a target and any place of the area on another side of an array."""
        means = np.array(system.target_means[:3])
        seen = system.geometry.frequencies
        gaps = abs(seen(grid)[:, None] - seen(means)[..., None]).max(axis=0)
        angles = np.radians(system.orientations)
        broadsides = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        own, other = (
            ((p[:, None] - system.base_stations) * broadsides).sum(-1) > 0 for p in (means, grid)
        )
        return gaps[(own[:, None] != other).any(axis=-1)].min()

    careful = hymp.plan(scenario, keep_places=True)
    monkeypatch.setattr(goal.Goal, "ambiguity", lambda *arguments: 0.0)
    careless = hymp.plan(scenario, keep_places=True)
    assert careless.after.value < careful.after.value
    assert least_gap(careless.system) < 0.1 < least_gap(careful.system)


def test_the_plan_command_chooses_among_sites_and_writes_a_scenario_that_runs():
    sites = [(0, 0), (20, 65), (50, 40), (90, 20), (30, 51)]
    sweep = {"array_orientation_deg": [0, "facing"], "antennas": [8, 12]}
    file = write(
        LOPSIDED | {"station_heights": [5, 5, 5], "pilots": "p.npy"}, "a/s.yaml", sweep=sweep
    )
    np.save("a/p.npy", np.exp(2j * np.pi * np.random.default_rng(0).random((24, 24))))
    options = [word for x, y in sites for word in ("--site", f"{x},{y}")]
    result = cli("plan", file, "-o", "b/planned.yaml", "--stations", 2, *options)
    assert "rules out 1 of the sites" in result.stderr
    assert "keeps 2 of the 4 points" in result.stderr
    assert "even ring" in result.stdout
    planned = hymp.load_scenario("b/planned.yaml")
    places = planned.points[1].system.base_stations
    assert len(set(places)) == 2
    assert set(places) <= set(sites[:4])
    assert planned.points[1].system.antennas == 12
    assert "exists" in refused("plan", file, "-o", "b/planned.yaml")


def test_a_map_counts_the_effects():
    plain, bent = (
        hymp.map_limit({"system": SMALL | {"phase_error_deg": error}}, cells=3, draws=50)
        for error in (0, 15)
    )
    assert "phase_error_deg" in bent.setting.included and not bent.setting.left_out
    assert np.all(bent.rmse >= plain.rmse) and np.median(bent.rmse / plain.rmse) > 1.1


def test_a_plan_counts_the_effects_and_is_verified_with_them():
    keys = SMALL | {"direct_gain_db": -70, "phase_error_deg": 10}
    plan = hymp.plan({"system": keys}, keep_places=True)
    frames = (hymp.simulate(plan.system, 7, trial) for trial in range(40))
    limit = np.mean([bound_of(frame, located=False).errors()["rmse"] for frame in frames]) ** 0.5
    assert abs(decibels(plan.after.value, limit)) < 1.5
    results = plan.verify(trials=2, workers=1)
    assert [point.system for point in results.points] == [plan.goal.setting.system, plan.system]
    assert results.labels == ["block-hymp", "decoupled-crb"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("plan --stations 1", "mirror image"),
        ("plan --stations 4", "station_heights differ"),
        ("plan --keep-places --site 0,0", "keep their places"),
        ("plan --site 0,0 --site 0,0 --site 9,9", "2 are given"),
        ("plan --site 0;0", "expected X,Y"),
        ("plan --site nan,0", "expected a list of [x, y]"),
        ("plan --clearance 90", "lower the clearance"),
        ("plan --clearance nan", "clearance: expected"),
        ("plan --set system.targets=0 --set estimators=block-hymp", "nothing to plan"),
        ("plan -o s.yaml --overwrite", "this is the scenario"),
        ("map --set system.path_probability=0", "path_probability is 0"),
        ("map --point 1", "expected a point"),
        ("map --cells 1", "cells: expected"),
        ("map --table m.txt", ".csv"),
    ],
)
def test_impossible_requests_are_refused_with_the_cause(words, cause):
    command, *options = words.split()
    assert cause in refused(command, write(LOPSIDED), *options)
    assert [path.name for path in Path().iterdir()] == ["s.yaml"]


def test_a_fifth_station_can_rule_out_a_look_alike():
    in_line = [Station(50, y, 0, 0) for y in (0, 20, 80, 100)]
    system, place = hymp.System(), np.array([[30.0, 50]])
    assert has_look_alike(in_line, system, place)[0]
    assert not has_look_alike([*in_line, Station(50, 100, 90, 0)], system, place)[0]


def test_shared_sites_are_counted_for_all_candidates_at_once():
    sites = sites_on_edge(hymp.System(), 4, 0)
    layout = [Station(0, y, 0, 0) for y in (10, 10.4, 60)]
    places = np.array([[0, 10.2], [0, 60.6], [0, 62], [100, 10]])
    assert sites.count_shared_with(layout, places).tolist() == [3, 2, 1, 1]
