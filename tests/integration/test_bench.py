"""That the benchmark runs and compares the right things. No time is judged."""

import subprocess

import pytest

from turbohymp_cli import bench
from turbohymp_cli.timing import against

COMMITTED = """
import time
System = dict
def simulate(system, seed, trial):
    end = time.process_time() + 0.001
    while time.process_time() < end:
        pass
    open("ran", "a").write(f"{VERSION} {trial}\\n")
"""


def test_a_commit_and_the_checkout_take_turns_on_the_same_trials(tmp_path, monkeypatch, capsys):
    files = {
        "__init__.py": COMMITTED + "VERSION = 'old'",
        "campaign/trial.py": "Task = run_task = 0",
    }
    for name, text in (files | {"../configs/s.yaml": "{}"}).items():
        (tmp_path / "turbohymp_cli" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "turbohymp_cli" / name).write_text(text)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "old"]):
        subprocess.run(git + words, check=True, capture_output=True)
    (tmp_path / "turbohymp_cli/__init__.py").write_text(COMMITTED + "VERSION = 'new'")
    monkeypatch.setattr(against, "CHECKOUT", tmp_path)
    monkeypatch.setattr(against, "_JOBS", {"simulator": [1, "simulator"]})
    bench.main(["--against", "HEAD", "--rounds", "2"])
    assert (tmp_path / "ran").read_text().splitlines()[2:] == ["old 0", "new 0", "new 1", "old 1"]
    assert "speed-up" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        bench.main(["--against", "no-such-commit"])
    assert "expected a commit" in capsys.readouterr().err


def test_parts_are_chosen_by_name(capsys):
    bench.main(["fit", "--rounds", "1"])
    shown = capsys.readouterr().out
    assert "30 dBm" in shown and "Q = 64" not in shown
    with pytest.raises(SystemExit, match="2"):
        bench.main(["serch"])
    assert "did you mean 'search'" in capsys.readouterr().err
