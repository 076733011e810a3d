"""What the tests share: tiny systems, and ways to call the command."""

import csv
import io
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml
from typer.testing import CliRunner

import turbohymp_cli as hymp
from turbohymp_cli.cli.main import app
from turbohymp_cli.scenario.estimators import BUILT_IN

ROOT = Path(__file__).parents[2]
HELPERS = Path(__file__).parent
FIXTURES = ROOT / "tests" / "fixtures"
TINY = {"users": 40, "pilot_length": 24, "antennas": 6, "targets": 2, "power_dbm": 30}
SECOND_DEPLOYMENT = [[0, 70], [100, 30], [30, 0], [70, 100]]
ON_TWO_RAYS = [[27, 59], [54, 68], [81, 77], [24, 38], [46, 27], [72, 14]]
"""Targets that the first base station sees in two beams, three in each."""
JOINT = ["turbo-hymp", "block-hymp"]


def frame(trial=0, seed=3, **system):
    return hymp.simulate(hymp.System(**system), seed, trial)


def tiny_frame(trial=0, **system):
    return frame(trial, **TINY | system)


def judged(capture, name="block-hymp", **options):
    """An estimate as a campaign gets it: with its verdict, but no diagnosis and no warning."""
    return BUILT_IN[name](capture, BUILT_IN[name].options(**options))


def squared_misses(estimate, drawn):
    """Each target's error in the deviations of its own ellipse, squared."""
    offsets = (estimate.positions - drawn.truth.positions)[..., None]
    return (offsets * np.linalg.solve(estimate.position_covariances, offsets)).sum(axis=(1, 2))


def complex_normal(generator, *shape):
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def write_scenario(path="s.yaml", **keys):
    """A tiny scenario. Its plug-in needs no compiled code, so that workers start fast."""
    scenario = {"trials": 6, "system": TINY, "estimators": ["toy_estimators:matched"]} | keys
    Path(path).write_text(yaml.safe_dump(scenario, sort_keys=False), "utf-8")
    return path


def cli(*arguments, code=0):
    """Runs a command in this process. Any exception that would print a traceback is raised."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def refused(*arguments):
    return cli(*arguments, code=2).stderr


def start(*arguments, environment=None, **options):
    """Starts the real command in a process group of its own."""
    return subprocess.Popen(
        [Path(sys.executable).with_name("hymp"), *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | {"PYTHONPATH": str(HELPERS)} | (environment or {}),
        **options,
    )


def limited(lock=None, node=None):
    """The environment of a process whose file system has no links, and whose locks fail so."""
    folder = f"{HELPERS / 'limited_files'}{os.pathsep}{HELPERS}"
    return {"PYTHONPATH": folder, "LOCK_ERROR": lock or "", "NODE_NAME": node or ""}


def finish(process, code=0):
    output, errors = process.communicate(timeout=240)
    assert process.returncode == code, errors
    assert "Traceback" not in errors
    return output + errors


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def table(path, *options):
    """The exported rows, times aside."""
    rows = csv.DictReader(io.StringIO(cli("export", path, *options).stdout))
    return [row for row in rows if row["metric"] != "seconds"]


def stored_trials(path):
    if not Path(path).exists():
        return 0
    return sum(len(cell.stored.trials) for cell in hymp.load_results(path).cells.values())
