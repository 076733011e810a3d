"""Runs the examples of the README and the docs, page by page, on shrunken scenarios.

A block whose first line is a comment with a file name becomes that file. Other Python blocks are
executed, other YAML blocks are validated, and so is every line of a shell block that calls hymp.
"""

import re
import shlex
from pathlib import Path

import pytest
import yaml
from support import ROOT, cli

from turbohymp_cli.scenario.presets import presets

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page):
    return re.findall(r"(?ms)^```(sh|python|yaml)\n(.*?)^```", page.read_text("utf-8"))


def shrink(source, target):
    scenario = yaml.safe_load(source.read_text("utf-8")) | {"trials": 2}
    scenario["system"] = scenario.get("system", {}) | {"users": 30}
    if "tracking" in scenario:
        scenario["tracking"]["frames"] = 3
    target.write_text(yaml.safe_dump(scenario, sort_keys=False))


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if blocks(page)])
def test_the_examples_work(name):
    Path("configs").mkdir()
    for path in presets().values():
        shrink(path, Path("configs", path.name))
    names = {}
    for language, text in blocks(PAGES[name]):
        if file := re.match(r"# (\w+\.(py|yaml))\n", text):
            Path(file[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "yaml":
            Path("example.yaml").write_text(text, "utf-8")
            cli("validate", "example.yaml")
        else:
            for line in re.findall(r"(?m)^hymp (.*)", text):
                words = shlex.split(re.sub(r"--trials \d+", "--trials 3", line), comments=True)
                cli(*words)
                if words[0] == "init" and (written := Path(f"{words[1]}.yaml")).exists():
                    shrink(written, written)


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
