"""Large Markov chains over time. Their counters are independent, so mpmath solves each by itself."""

import re
from dataclasses import replace
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from forcing import choice, curves_of, engine_of, used
from test_transient import check, digits  # noqa: F401

from relc.runtime.transient.markov import compiled_steps, rational_krylov, resolvent

pytestmark = pytest.mark.usefixtures("unsplit")

TOP = 5
MILD = [(0.01, 0.5), (0.3, 2), (4, 9), (1, 1.5)]
STIFF = [(1e-5, 1e-4), (1e-2, 2e-2), (100, 300), (1, 1.5)]
STIFFEST = [(1e-11, 1e-10), *STIFF[1:]]


def counters(rates, method=None, **options):
    return curves_of(text_of(rates), choice(method, **options))


def text_of(rates):
    text = f"label chosen = x0 == {TOP}\n"
    for k, (up, down) in enumerate(rates):
        text += f"var x{k}: 0..{TOP}\nwhen x{k} < {TOP} -> x{k} = x{k} + 1 rate {up}\n"
        text += f"when x{k} > 0 -> x{k} = x{k} - 1 rate {down}\n"
    return text


def at_the_top(up, down, t, stays=False):
    """The chance that one counter is there, and the time that it has spent there."""
    generator = mp.zeros(TOP + 2)
    for k in range(TOP):
        generator[k, k + 1], generator[k + 1, k] = up, down * (k + 1 < TOP or not stays)
    for k in range(TOP + 1):
        generator[k, k] = -sum(generator[k, :])
    generator[TOP, TOP + 1] = 1
    return mp.expm(generator * t)[0, TOP:]


def check_all(chain, rates, t, method):
    (chance, time), (reached, _) = at_the_top(*rates[0], t), at_the_top(*rates[0], t, stays=True)
    found = chain.at(t), chain.up_to(t), chain.survival(t)
    for estimate, *expected in zip(found, (chance, time, 1 - reached), (1, t, 1), strict=True):
        check(estimate, *expected)
    assert used(chain) == {method}


@pytest.mark.parametrize("t", [0.001, 3, 200])
def test_uniformization(t):
    check_all(counters(MILD, "uniformization"), MILD, t, "uniformization")


@pytest.mark.parametrize(
    ("kind", "rates", "t"),
    [
        ("Factored", STIFF, 100),
        ("Factored", STIFF, 1e6),
        ("Factored", STIFFEST, 1e12),
        ("Aggregated", STIFFEST, 1e10),
        ("Swept", MILD, 700),
        ("Aggregated", STIFF, 3e4),
    ],
)
def test_rational_krylov(monkeypatch, kind, rates, t):
    monkeypatch.setattr(rational_krylov.KrylovChain, "_kinds", lambda *_: [getattr(resolvent, f"{kind}Resolvent")])
    monkeypatch.setattr(rational_krylov.KrylovChain, "_allowance", lambda *_: np.inf)
    check_all(counters(rates, "krylov"), rates, t, "krylov")


def test_nothing_relies_on_extended_precision():
    """Windows and Apple silicon have none."""
    root = Path(__file__).parents[1]
    files = [file for folder in ("app", "compiler", "dsl", "runtime") for file in (root / folder).rglob("*.py")]
    assert files
    assert not [file for file in files if re.search(rb"longdouble|float96|float128", file.read_bytes())]


def test_stepping_takes_over_for_a_chance_that_has_decayed():
    rates = [(0.1, 0.1), *MILD[1:]]
    found = (chain := counters(rates, without=["exponential"])).survival(2e4)
    with mp.workdps(150):
        check(found, 1 - at_the_top(*rates[0], 2e4, stays=True)[0])
    assert used(chain) == {"uniformization"}


def test_a_time_out_of_reach_is_refused():
    with pytest.raises(ArithmeticError, match=r"had not settled.*relc simulate"):
        counters(STIFF, longest=0.02).at(1e20)


def test_threads_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr(compiled_steps, "_EDGES_A_THREAD", 100)
    found = set()
    for threads in (1, 2, 5):
        monkeypatch.setattr(compiled_steps, "_processors", lambda count=threads: count)
        found.add(counters([*MILD, (2, 1)]).up_to(2))
    assert len(found) == 1


def test_a_step_with_diagonals_and_stray_edges():
    random, size = np.random.default_rng(1), 3001
    process = engine_of(text_of(MILD), choice()).space.process
    source = np.concatenate([np.arange(size - 70), np.arange(3, size, 2), random.integers(0, size, 900)])
    target = np.concatenate([np.arange(70, size), np.arange(0, size - 3, 2), random.integers(0, size, 900)])
    weight = np.where(random.random(len(source)) < 0.99, 0.25, random.random(len(source))) * (source != target)
    process = replace(process, running=np.zeros(size), source=source, target=target, weight=weight)
    (before, reward), stay, after = random.random((2, size)), random.integers(0, 2, size) / 2, np.empty(size)
    sums = compiled_steps.CompiledStep(process, 2.0, stay, reward)(before, after)
    expected = stay * before + np.bincount(target, weight / 2 * before[source], size)
    assert after == pytest.approx(expected, rel=1e-14)
    assert sums == pytest.approx(
        [expected @ (kind * side) for kind in (stay > 0, stay == 0) for side in (reward, 1 - reward)]
    )
