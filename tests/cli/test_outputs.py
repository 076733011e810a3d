"""Every command replaces only an earlier output of its own kind."""

from pathlib import Path

import pytest
from support import FIXTURES, cli, refused, write_scenario

RESULTS, CAPTURE = FIXTURES / "results_v3.h5", FIXTURES / "capture_v1.npz"
MAP = "map", "s.yaml", "--cells", 2, "--draws", 10
COMMANDS = {
    **{f"out.{kind}": ("export", RESULTS, "-o") for kind in ("csv", "json", "mat")},
    **{
        f"out.{kind}": ("plot", RESULTS, "-m", "rmse", "-o")
        for kind in ("pdf", "svg", "eps", "tiff")
    },
    "cells.csv": (*MAP, "--table"),
    "map.png": (*MAP, "-o"),
    "targets.json": ("estimate", CAPTURE, "-e", "toy_estimators:matched", "-o"),
    "frame.npz": ("sample", "s.yaml", "-o"),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_file_of_the_users_needs_overwrite_and_an_earlier_output_does_not(name):
    write_scenario()
    own = "%PDF-1.5 with a figure by Matplotlib v3" if name.endswith("pdf") else "case,x,y\n1,2,3\n"
    Path(name).write_text(own)
    assert "--overwrite" in refused(*COMMANDS[name], name)
    assert Path(name).read_text() == own
    cli(*COMMANDS[name], name, "--overwrite")
    assert Path(name).read_bytes() != own.encode()
    cli(*COMMANDS[name], name)


def test_one_kind_of_table_does_not_replace_another():
    write_scenario()
    cli(*MAP, "--table", "t.csv")
    assert "--overwrite" in refused("export", RESULTS, "-o", "t.csv")
