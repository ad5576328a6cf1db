"""The survey passes on a few models, and fails where a fault is put in."""

import math
import signal

import numpy as np
import pytest
from crosscheck.survey import examination, opinions
from crosscheck.survey.__main__ import main, summarize
from crosscheck.survey.examination import examine
from crosscheck.survey.kinds import KINDS, subject_of

import relc
from relc.runtime.ages.rhythms import Rhythms
from relc.runtime.periods import common_age

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGPROF"), reason="the survey needs a timer of CPU time")


def commands_with(verdict, kind, seed):
    found, _ = examine(subject_of(kind, seed), ["long run"], limit=600)
    return {finding.command for finding in found if finding.verdict == verdict}


@pytest.mark.parametrize("kind", KINDS)
def test_the_models_are_valid(kind):
    for seed in range(20):
        subject = subject_of(kind, seed)
        relc.loads(subject.nudged or subject.text)


@pytest.mark.parametrize(("kind", "seed"), [("clocks", 1), ("clocks", 5), ("clocks", 36), ("lives", 3), ("lives", 22)])
def test_a_few_models(kind, seed):
    found, _ = examine(subject_of(kind, seed), ["long run"], limit=600)
    assert [finding for finding in found if finding.verdict == "wrong"] == []
    assert {finding.command for finding in found if finding.verdict == "agrees"} >= {"simulate", "nudged"}


@pytest.mark.parametrize(("seed", "witness"), [(1, "simulate"), (36, "nudged")])
def test_an_atom_that_loses_its_inflow_is_caught(seed, witness, monkeypatch):
    collocate = common_age.collocate

    def faulty(rule, widths, links, exits, gains, initial):
        return collocate(rule, widths, links, exits, np.where(widths != 0, gains, 0), initial)

    monkeypatch.setattr(common_age, "collocate", faulty)
    assert witness in commands_with("wrong", "clocks", seed)


def test_a_blurred_rhythm_is_caught(monkeypatch):
    monkeypatch.setattr(Rhythms, "waves", lambda *_: frozenset())
    assert "simulate" in commands_with("wrong", "lives", 22)


@pytest.mark.parametrize(
    ("factor", "witnesses"),
    [(1.03, {"simulate", "nudged", "compile"}), (1 + 1e-5, {"nudged", "compile"}), (math.nan, {"solve"})],
)
def test_a_wrong_value_is_caught(factor, witnesses, monkeypatch):
    def faulty(text, names):
        return {name: x._replace(value=x.value * factor) for name, x in opinions.solve(text, names).items()}

    monkeypatch.setattr(examination, "solve", faulty)
    assert commands_with("wrong", "clocks", 5) >= witnesses


def endless(*_):
    while True:
        pass


@pytest.mark.parametrize(
    ("solve", "line", "passes"),
    [
        (endless, "slow by long run: 7", True),
        (lambda *_: relc.loads("no model"), "refused long run: 7", True),
        (lambda *_: 1 / 0, "Wrong: 1 of 2 [7]", False),
    ],
)
def test_only_a_traceback_fails_among_the_unanswered(solve, line, passes, monkeypatch, capsys):
    monkeypatch.setattr(examination, "solve", solve)
    unanswered = examine(subject_of("clocks", 7), ["long run"], limit=0.5 if solve is endless else 600)
    sound = [examination.Finding("simulate", "U", "agrees")], {}
    assert summarize("clocks", {6: sound, 7: unanswered}) == passes
    assert line in capsys.readouterr().out
    assert not summarize("clocks", {7: unanswered})


def test_the_command(capsys, monkeypatch):
    for library in ("OPENBLAS", "OMP", "MKL"):
        monkeypatch.setenv(f"{library}_NUM_THREADS", "1")  # so that what the run sets is undone
    assert main(["5", "5", "--kind", "clocks", "--group", "long run", "--jobs", "1", "--limit", "600"]) == 0
    assert "Refused or slow in solve: 0 of 1" in capsys.readouterr().out
    main(["5", "5", "--kind", "clocks", "--show"])
    assert subject_of("clocks", 5).text in capsys.readouterr().out
