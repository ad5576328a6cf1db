import gc
import os
from importlib.resources import files
from typing import NamedTuple

import pytest

# Each core has a worker already, and idle threads of numpy would spin on it. This must come before numpy loads.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from relc.cli import main
from relc.runtime.methods import METHODS

# With sympy, scipy and matplotlib all loaded, collecting as often as usual takes a tenth of the time.
gc.set_threshold(100_000, 20, 20)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `relc ARGUMENTS` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def spec():
    """The path of a model that ships with relc."""
    return lambda name: files("relc.specs") / f"{name}.rel"


@pytest.fixture
def unsplit(monkeypatch):
    """Takes `groups` out of the table, for tests whose large models have known answers because they are products."""
    monkeypatch.setattr("relc.compiler.numeric.engine.METHODS", tuple(row for row in METHODS if row.name != "groups"))
