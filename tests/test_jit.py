"""Compiled loops give their answers whatever becomes of the cache, LLVM or numba's private options."""

import json
import os
import runpy
import subprocess
import sys

import numpy as np
import platformdirs
import pytest
from test_smoke import PARALLEL_RULES

from relc.runtime.chains import jit

LOOPS = """
from relc.runtime.chains.jit import compiled
FACTOR = {factor}

@compiled()
def scaled(number) -> float:
    return FACTOR * number

@compiled()
def last(numbers, shift) -> float:
    numbers[0] = shift
    return scaled(numbers[-1])
"""


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name, **_: tmp_path / "cache" / name)
    return tmp_path / "cache" / "relc"


@pytest.fixture
def run(folder, tmp_path):
    """Calls a newly imported loop, as a new process would."""

    def check(factor=2, source=2):
        (tmp_path / "loops.py").write_text(LOOPS.format(factor=source))
        loop, numbers = runpy.run_path(str(tmp_path / "loops.py"))["last"], np.arange(22.0)
        loop._function.__globals__["FACTOR"] = factor
        assert (loop(numbers, np.int32(7)), numbers[0]) == (21 * factor, 7)

    return check


def fail(*_, **__):
    raise RuntimeError


def test_a_later_run_needs_no_numba(run, folder, monkeypatch):
    run()
    monkeypatch.setattr(jit._Loop, "_dispatcher", fail)
    run()
    assert [file.suffix for file in folder.iterdir()] == [".o"]


def test_sources_constants_processors_and_versions_do_not_collide(run, folder, monkeypatch):
    run()
    run(source=3)
    run(factor=3)
    monkeypatch.setattr(jit._machine(), "description", "another processor")
    run()
    monkeypatch.setattr(jit, "_toolchain", lambda: ["another numba"])
    run()
    assert len(list(folder.iterdir())) == 5


def test_a_damaged_or_misplaced_file_is_replaced(run, folder):
    run()
    (file,) = folder.iterdir()
    run(factor=3)
    (other,) = set(folder.iterdir()) - {file}
    for damaged in (b"", file.read_bytes()[:-9], other.read_bytes()):
        file.write_bytes(damaged)
        run()
        assert file.read_bytes() != damaged


def test_a_cache_that_cannot_be_written_is_no_matter(run, folder):
    folder.parent.touch()
    run()


def test_a_failed_write_leaves_no_draft(run, folder, monkeypatch):
    monkeypatch.setattr(jit.Path, "replace", fail)
    run()
    assert not list(folder.iterdir())


def test_without_a_home_nothing_is_written(run, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: jit.Path("~/.cache/relc"))
    run()
    assert os.listdir() == ["loops.py"]


@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [
        (jit, "_STANDALONE", {"_withdrawn": False}),
        (jit, "_machine", fail),
        (jit._Machine, "standalone", fail),
        (jit._Machine, "load", fail),
    ],
    ids=["option", "llvm", "emit", "load"],
)
def test_plain_numba_takes_over(run, monkeypatch, owner, name, broken):
    if name == "load":
        run()
    monkeypatch.setattr(owner, name, broken)
    run()


def test_numba_may_be_switched_off(tmp_path):
    (tmp_path / "m.rel").write_text(PARALLEL_RULES)
    done = subprocess.run(
        [sys.executable, "-m", "relc", "solve", tmp_path / "m.rel", "--json"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["measures"]["idle"] == pytest.approx(0.25, rel=1e-8)
