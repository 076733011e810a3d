"""The generated pages of the manual are current and complete."""

import ast
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest
import typer
import yaml
from support import ROOT

from tools.manual import commands
from tools.manual.__main__ import main
from tools.manual.descriptions import read_keys
from tools.manual.pages import render_pages
from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.cli.main import app
from turbohymp_cli.errors import HympError
from turbohymp_cli.model.finding_notes import CAUSES, NOTES
from turbohymp_cli.model.findings import KINDS
from turbohymp_cli.model.motion import Tracking
from turbohymp_cli.model.settings import Settings
from turbohymp_cli.model.system import System
from turbohymp_cli.scenario.estimators import BUILT_IN
from turbohymp_cli.scenario.loader import load_scenario
from turbohymp_cli.scenario.schema import Header, Series, Stop


def test_the_committed_pages_are_current(capsys):
    code = main(["--check", "--folder", str(ROOT / "docs" / "reference")])
    assert code == 0, capsys.readouterr().err


def test_a_check_reports_a_stale_page_and_leaves_it(capsys):
    assert main(["--folder", "."]) == 0
    Path("series.md").write_text("edited")
    assert main(["--folder", ".", "--check"]) == 1
    assert "stale: series.md;" in capsys.readouterr().err
    assert Path("series.md").read_text() == "edited"


class Described(Settings):
    width: float = 2.5
    """Of the road,
    kerbs included. Unit: m.

    A remark for developers.
    """


class Undescribed(Described):
    lanes: int = 2


def test_a_key_needs_a_description():
    assert read_keys(Described)["width"] == ("width", 2.5, "m", "Of the road, kerbs included.")
    with pytest.raises(HympError, match=r"Undescribed\.lanes has no description"):
        read_keys(Undescribed)


def test_a_command_needs_a_description(monkeypatch):
    bare = typer.Typer()
    bare.command("bare")(lambda: None)
    monkeypatch.setattr(commands, "app", bare)
    with pytest.raises(HympError, match="hymp bare has no description"):
        render_pages()


def test_each_command_has_the_flags_that_it_parses():
    sections = render_pages()["commands.md"].split("\n## ")[1:]
    listed = {}
    for text in sections:
        first_cells = " ".join(re.findall(r"(?m)^\| (`-.*?) \|", text))
        listed[text.split("`")[1]] = set(re.findall(r"`(-[\w-]+)", first_cells))
    parsed = {
        f"hymp {name}": {
            flag
            for each in command.params
            if each.param_type_name == "option"
            for flag in (*each.opts, *each.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }
    assert listed == parsed


def test_the_listed_symbols_and_defaults_give_the_default_system():
    rows = re.findall(r"(?m)^\| `(\w+)` \| (.*)", render_pages()["scenario-keys.md"])
    system = {}
    for key, rest in (row for row in rows if row[0] in System.model_fields):
        symbols, value = re.match(
            r"(?:(`[^\d[]\w*`.*?|) \| (?=`[\d[-]|none))?(.*?) \|", rest
        ).groups()
        name = symbols.split("`")[1] if symbols else key
        system[name] = None if value == "none" else yaml.safe_load(value.strip("`"))
    assert len(system) == len(System.model_fields)
    assert load_scenario({"system": system}).points[0].system == System()


def choices(kind):
    inner = get_args(kind)
    return inner if get_origin(kind) is Literal else [c for each in inner for c in choices(each)]


def test_a_description_names_every_choice():
    options = [each.options for each in (*BUILT_IN.values(), *REFERENCES.values())]
    for model in (System, Header, Series, Stop, Tracking, *options):
        for name, key in read_keys(model).items():
            for choice in choices(model.model_fields[name].annotation):
                assert f"`{choice}`" in key.meaning, name


def test_the_listed_causes_are_those_that_the_diagnosis_names():
    positions = {"Cause": 0, "Mistake": 2, "_at": 4}
    named = set()
    for file in (ROOT / "turbohymp_cli" / "checks" / "diagnosis").glob("*.py"):
        for call in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(call, ast.Call) and (name := ast.unparse(call.func)) in positions:
                kinds = call.args[positions[name] :][:1]
                kinds += [each.value for each in call.keywords if each.arg == "kind"]
                named |= {each.value for each in kinds if isinstance(each, ast.Constant)}
    assert named == {kind for group in CAUSES.values() for kind in group}
    assert NOTES.keys() <= KINDS.keys()
