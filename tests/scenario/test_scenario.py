from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support import cli, finish, refused, start

import turbohymp_cli as hymp
from turbohymp_cli.scenario.presets import presets

CLEAN = """\
# A comment
trials: 120
system:
  bandwidth_hz: 1000000
  antennas: 15
  activity_probability: 0.1
  path_probability: 0.5
  pilots: qpsk
sweep:
  power_dbm: [-5, 0]
estimators: [turbo-hymp]
"""
BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(20)
)


def load(content, *overrides):
    Path("s.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return hymp.load_scenario("s.yaml", overrides)


def meaning(scenario):
    return scenario.trials, scenario.seed, scenario.points, scenario.series, scenario.stop


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("1000000", "1e6").replace("120", "1.2e2"),
        CLEAN.replace("15", "015"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("A comment", "20 °C – café").encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("antennas", "N").replace("power_dbm", "P").replace("path_probability", "ξ"),
        CLEAN.replace("activity_probability", "λ").replace("path_probability", "xi"),
        CLEAN.replace("path_probability: 0.5", "path_probability: .5   "),
        CLEAN.upper(),
        f"```yaml\n{CLEAN}```\n",
        CLEAN.replace("15", "'15'").replace("qpsk", "ｑｐｓｋ"),
        CLEAN.replace("-5", "−5"),
        CLEAN.replace("[-5, 0]", "{start: -5, stop: 0, step: 5}"),
        CLEAN.replace("[turbo-hymp]", "Turbo_HyMP"),
    ],
)
def test_a_file_as_people_write_it_reads_as_the_clean_one(content):
    assert load(content).document() == load(CLEAN).document()


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("trials: 1\nseed: 2\ntrials: 3", 3, "duplicate key"),
        ("system:\n  antennas: 4\n  N: 8", 3, "duplicate key: 'antennas'"),
        ("system:\n  antenas: 4", 2, "did you mean 'antennas'"),
        ("seed: 1\nestimators:\n  - turbo-hmyp", 3, "did you mean 'turbo-hymp'"),
        ("estimators:\n  - name: sbl\n    gird: 9", 3, "did you mean 'grid'"),
        ("estimators:\n  - {name: turbo-hymp, damping: 2}", 2, "damping: expected a number less"),
        ("system:\n\tantennas: 4", 2, "tab"),
        ("system:\n  lambda: 0,2", 2, "decimal comma"),
        ("sweep:\n  lambda: [0,1, 0,2]", 2, "decimal comma"),
        ("system: {lambda: 0,2}", 1, "decimal comma"),
        ("trials: 10,000", 1, "thousands separator; write 10000\n"),
        ("trials: 1.000.000", 1, "write 1000000\n"),
        ("system:\n  bandwidth_hz: 1 250 000,5", 2, "write 1250000.5\n"),
        ("system:\n  P: 1,500", 2, "write 1500, or 1.500 if"),
        ("sweep:\n  K: [500, 1,000]", 2, "write 1000;"),
        ("sweep:\n  P: [1,000,2,000]", 2, "write 1000;"),
        ("system: {K: 1,000}", 1, "write 1000;"),
        ("system:\n  pilots: onoff", 2, "did you mean 'on-off'"),
        ("system:\n  pilots: own.npy", 2, "found no file"),
        ("system:\n  station_heights: [1, 2]", 2, "one for each of the 4 BSs"),
        ("system: {M: 9, target_means: random, target_separation: 60}", 1, "no room"),
        ("system: {M: 0}\nestimators: [turbo-hymp]", 2, "at least one target"),
        ("system: {M: 0}\nestimators: []\nreferences: [bcrb]", 3, "at least one target"),
        ("system: {M: 0}\nestimators: [block-hymp]\ntracking: {}", 3, "nothing to track"),
        ("tracking: {}\nestimators: [{name: block-hymp, tracker: none}]", 2, "'priors: false'"),
        ("system:\n  P: .nan", 2, "finite"),
        ("system:\n  K: 2.5", 2, "whole number"),
        ("system:\n  target_covariance: [[1, 2], [2, 1]]", 2, "positive definite"),
        ("system:\n  M: 1\n  target_means: [[0, 50]]", 3, "on a base station"),
        ("sweep:\n  P: []", 2, "empty"),
        ("sweep:\n  P: {start: 5, stop: 0}", 2, "empty"),
        ("sweep:\n  P: {start: 0, stop: 1, step: 1e-9}", 2, "the limit is 10,000"),
        ("sweep:\n  N:\n    - 4\n    - -1", 4, "sweep.N"),
        ("seed: 1\nantennas: 4", 2, "under 'system'"),
        ("system: {K: 1e9}", 1, "16 GB"),
        ("sweep: {M: [3, 4]}\nsystem: {N: 4}\nestimators: [music-amp]", 3, "M < N"),
        ("tracking: {}\nestimators: [sbl]", 2, "cannot track"),
        ("estimators: [sbl, sbl]", 1, "two series"),
        ("estimators: ['no_such_module:f']", 1, "ModuleNotFoundError"),
        ("estimators: [{name: 'toy_estimators:shifted', metres: -1}]", 1, "metres"),
        ("seed: !!python/object/apply:os.getpid []", 1, "tag"),
        ("a: &a [*a]", 1, "holds itself"),
    ],
)
def test_a_bad_file_gets_the_line_and_the_cause(content, line, cause):
    Path("s.yaml").write_text(content, "utf-8")
    message = refused("run", "s.yaml")
    assert f"s.yaml, line {line}:" in message and cause in message
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [(BOMB, "aliases expanded"), ("#" * 1_000_001, "at most 1,000,000 bytes"), ("", "empty")],
    ids=["aliases", "size", "empty"],
)
def test_limits(content, cause):
    with pytest.raises(hymp.InputError, match=cause):
        load(content)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (
            "seed: 1\nname: 仿真".encode("gbk"),
            "line 2: this is not UTF-8, and is read as Windows-1252",
        ),
        (b"trials: 10.000", "'10.000' is read as 10; for thousands, write 10000"),
        (b"system: {base_stations: [[533244, 5464294], [533344, 5464294]]}", "set 'area'"),
        (b"system: {base_stations: [[8.55, 47.37], [8.551, 47.37]]}", "longitude and latitude"),
        (b"system: {pilot_duty: 0.2}", "no effect without pilots: on-off or zero-padded"),
        (b"system: {interferer_level_db: 30}", "no effect without interferers"),
        (b"system: {waveform: ofdm, user_frequency_offset_hz: 9}", "two or more ofdm_symbols"),
    ],
)
def test_what_may_not_be_meant_gets_one_warning(content, doubt):
    Path("s.yaml").write_bytes(content + b"\nsweep: {P: [0, 10]}")
    (line,) = cli("validate", "s.yaml").stderr.splitlines()
    assert line.startswith("warning: ") and doubt in line


def test_a_declared_encoding_is_read():
    assert load("# -*- coding: gbk -*-\nname: 仿真".encode("gbk")).name == "仿真"


def test_accents_print_under_an_ascii_locale():
    load("name: Café")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    output = finish(start("validate", "s.yaml", "--set", "cases.été={}", environment=locale))
    assert "name: Café" in output and "été: {}" in output


def test_cases_and_grids_make_the_points():
    text = "sweep: {xi1: [0.5, 1], N: [4, 6]}\nsystem: {xi2: 0.8}\ncases: {a: {}, b: {K: 9}}"
    found = [
        (p.case, p.system.users, p.system.path_probability, p.system.antennas)
        for p in load(text).points
    ]
    cases = [("a", 500), ("b", 9)]
    assert found == [(*case, xi, n) for case in cases for xi in (0.4, 0.8) for n in (4, 6)]


def test_overrides_reach_every_level():
    scenario = load(CLEAN, "system.N=16", "P=7", "estimators.0.damping=0.3", "seed=1e1")
    (point,) = scenario.points
    assert (point.system.antennas, point.system.power_dbm, scenario.seed) == (16, 7, 10)
    assert scenario.estimators[0].options["damping"] == 0.3
    with pytest.raises(hymp.InputError, match=r"--set system\.antenas=1.*did you mean"):
        load(CLEAN, "system.antenas=1")


@pytest.mark.parametrize("path", presets().values(), ids=presets())
def test_a_resolved_scenario_reads_back_the_same(path):
    scenario = hymp.load_scenario(path)
    assert meaning(load(yaml.safe_dump(scenario.document(), sort_keys=False))) == meaning(scenario)


@given(
    st.integers(1, 9999),
    st.floats(-100, 100),
    st.sampled_from(["{}", "{:06d}", "{:.3e}", "+{}", "{}.0"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_numbers_survive_any_spelling(users, power, spelling, encoding, newline):
    text = f"system:\n  K: {spelling.format(users)}\n  p: {power!r}\n".replace("-", "−")
    system = load(text.replace("\n", newline).encode(encoding)).points[0].system
    assert (system.users, system.power_dbm) == (users, power)


@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 8),
            st.text(":-[]{},&*!|>'\"#.e0\n\t λ", max_size=4),
        )
    )
)
def test_a_mangled_file_is_read_or_refused_with_its_name(edits):
    text = CLEAN
    for place, length, new in edits[:3]:
        text = text[:place] + new + text[place + length :]
    try:
        assert load(text).points
    except hymp.InputError as error:
        assert str(error).startswith("s.yaml")


KEYS = st.sampled_from(
    [
        "system",
        "sweep",
        "cases",
        "estimators",
        "references",
        "stop",
        "tracking",
        "name",
        "told",
        "N",
        "xi1",
        "area",
        "target_means",
        "target_covariance",
        "base_stations",
        "array_orientation_deg",
        "start",
        "step",
    ]
)
LEAVES = st.none() | st.booleans() | st.integers(-1, 9) | st.floats() | st.sampled_from(["sbl", ""])
TREES = st.recursive(
    LEAVES, lambda t: st.lists(t, max_size=3) | st.dictionaries(KEYS, t, max_size=2)
)


@given(st.sampled_from(["system", "sweep", "cases", "estimators", "stop", "tracking"]), KEYS, TREES)
def test_any_tree_is_read_or_refused_with_its_line(section, key, tree):
    try:
        assert load(yaml.safe_dump({section: {key: tree}})).points
    except hymp.InputError as error:
        assert str(error).startswith("s.yaml, line")
