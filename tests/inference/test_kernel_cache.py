"""A stale kernel never runs, and a good one is not compiled again."""

import errno
import importlib
import os
import sys
from pathlib import Path

import numba
import pytest

from turbohymp_cli.inference import kernel_cache
from turbohymp_cli.notices import listening

FILES = {
    "toy_constants": "LAGS = 2\nWEIGHTS = (1, 10)\n",
    "toy_inner": """
from turbohymp_cli.inference.compiled import inlined
from toy_constants import LAGS

@inlined
def lagged(x):
    return x + LAGS
""",
    "toy_outer": """
import toy_constants
from toy_inner import lagged
from turbohymp_cli.inference.compiled import kernel

@kernel
def total(x):
    '''The sum.'''
    return lagged(x) * toy_constants.WEIGHTS[1] + 1000
""",
}


@pytest.fixture(autouse=True)
def _toy_modules(monkeypatch, tmp_path):
    for name, text in FILES.items():
        Path(f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")


def imported():
    """The kernel as a new process would have it."""
    for name in FILES:
        sys.modules.pop(name, None)
    return importlib.import_module("toy_outer").total


def call(total=None):
    """Its value, and whether it was compiled for that."""
    total, heard = total or imported(), []
    with listening(heard.append):
        value = total(1)
    assert bool(heard) == bool(total.stats.cache_misses)
    return value, bool(heard)


def edit(name, old, new):
    """It keeps the file's time."""
    file = Path(f"{name}.py")
    before, text = file.stat(), file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def stored():
    return sorted(Path("__pycache__").glob("*.kernel"))


def test_a_kernel_is_compiled_again_when_what_it_freezes_has_changed_and_only_then():
    assert call() == (1030, True)
    edit("toy_outer", "@kernel", "OTHER = 3  # A comment.\n\n@kernel")
    edit("toy_outer", "The sum.", "The total.")
    Path("toy_inner.py").touch()
    assert call() == (1030, False)
    for name, old, new, value in [
        ("toy_constants", "LAGS = 2", "LAGS = 3", 1040),
        ("toy_constants", "10)", "20)", 1080),
        ("toy_inner", "x + LAGS", "x - LAGS", 960),
        ("toy_outer", "1000", "2000", 1960),
    ]:
        edit(name, old, new)
        assert call() == (value, True)
    assert call() == (1960, False) and len(stored()) == 1


def test_an_edit_after_the_import_does_not_get_the_old_kernel():
    running = imported()
    edit("toy_constants", "LAGS = 2", "LAGS = 3")
    assert call(running) == (1030, True)
    assert call() == (1040, True)


def test_a_constant_that_is_changed_in_memory_spoils_no_other_process():
    running = imported()
    call(running)
    lagged = running.py_func.__globals__["lagged"]
    lagged.py_func.__globals__["LAGS"] = 3
    running(1.0)
    assert imported()(1.0) == 1030


def test_a_failed_write_leaves_no_older_kernel_in_use(monkeypatch):
    call()
    edit("toy_outer", "1000", "2000")

    def fill_the_disk(path, data):
        with open(path, "wb") as file:
            file.write(data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", fill_the_disk)
        assert call() == (2030, True)
    assert call() == (2030, True)
    assert not list(Path("__pycache__").glob("*.tmp"))


def test_a_damaged_file_is_compiled_again():
    call()
    (file,) = stored()
    whole = file.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:500] + bytes(500) + whole[1000:]):
        file.write_bytes(damaged)
        assert call() == (1030, True)
    assert call() == (1030, False)


def test_nodes_with_different_processors_keep_a_kernel_each(monkeypatch):
    call()
    codegen = type(imported().targetctx.codegen())
    with monkeypatch.context() as other:
        other.setattr(codegen, "magic_tuple", lambda self: ("x86_64", "other", "+sse2"))
        assert call() == (1030, True)
        edit("toy_outer", "1000", "2000")
        assert call() == (2030, True)
    assert call() == (2030, True) and len(stored()) == 2


def test_a_process_waits_for_the_one_that_compiles_and_takes_its_kernel(monkeypatch):
    call()
    (file,) = stored()
    whole = file.read_bytes()
    file.unlink()
    with file.with_suffix(".lock").open("ab") as lock:
        assert kernel_cache.try_to_lock(lock)

        def let_the_other_finish(seconds):
            file.write_bytes(whole)
            lock.close()

        monkeypatch.setattr(kernel_cache.time, "sleep", let_the_other_finish)
        total = imported()
        assert total(1) == 1030 and not total.stats.cache_misses


def test_a_process_that_stands_still_holds_up_no_other_for_long(monkeypatch):
    call()
    edit("toy_outer", "1000", "2000")
    monkeypatch.setattr(kernel_cache, "PATIENCE_SECONDS", 0.05)
    with stored()[0].with_suffix(".lock").open("ab") as lock:
        assert kernel_cache.try_to_lock(lock)
        assert call() == (2030, True)
