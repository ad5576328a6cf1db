"""What holds of every model, tried on seeded ones."""

import random
import re

import pytest
from mpmath import mp
from mutations import BASIC, CLAIMS, CLOCKS, FURTHER, IN_TIME, MODELS, STANDBY, attempt, mutant
from random_models import random_model

import relc

LAWS = ["det({stages}/{rate})", "gamma(shape={stages}.5, rate={rate})", "uniform(1/{rate}, 3/{rate})"]


def solved(text, **params):
    return dict(relc.loads(text).solve(**params))


def close_to(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def some_model(seed):
    model = random_model(seed, stiffness=seed % 5)
    return model, model.text(LAWS[seed % len(LAWS)])


@pytest.mark.parametrize("text", MODELS)
def test_the_models_to_damage_are_sound(text):
    assert solved(text)


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_a_damaged_model_gives_a_result_or_a_diagnostic(first, tmp_path):
    path, loaded = tmp_path / "damaged.rel", 0
    for seed in range(first, first + 100):
        path.write_bytes(mutant(seed))
        if model := attempt(relc.load, path):
            loaded += 1
            further = [list(FURTHER.values())[seed // 7 % len(FURTHER)]] * (seed % 7 == 0)
            for action in (*BASIC.values(), *further):
                attempt(action, model)
    assert 20 < loaded < 90


@pytest.mark.parametrize(
    ("model", "old", "new", "action"),
    [
        (IN_TIME, "erlang(2,", "erlang(1e300,", "solve"),
        (CLAIMS, "uniform(1, 3)", "uniform(1, 1)", "particular"),
        (CLAIMS, "mean(g)^2", "min(λ, sqrt(-1))", "derive"),
        (STANDBY, "shape=2, mean=1/α", "shape=1e-150, mean=1e300", "check"),
        (CLOCKS, "scale=10", "scale=1e300*1e8", "simulate"),
    ],
    ids=lambda value: value[:20],
)
def test_extreme_numbers_give_a_result_or_a_diagnostic(model, old, new, action):
    assert old in model
    attempt((BASIC | FURTHER)[action], relc.loads(model.replace(old, new)))


@pytest.mark.parametrize("seed", range(15))
def test_renaming_and_reordering_change_nothing(seed):
    _, text = some_model(seed)
    rng = random.Random(seed)
    names = rng.sample(["9", "ok", "β", "S_3", "état", "100", "E"], 6)
    changed = re.sub(r"^state 0", "state 0 initial", text, flags=re.MULTILINE)
    changed = re.sub(r"(?m)(?:(?<=^state )|(?<=-> )|^)\d\b", lambda found: names[int(found[0])], changed)
    changed = re.sub(r"\br(\d+)", r"λ\1", changed).replace("failed", "down").replace("visit", "call")
    lines = re.sub(r"\bg(\d)", r"repair_\1", changed).splitlines()
    rng.shuffle(lines)
    assert solved("\n".join(lines)) == close_to(solved(text))


@pytest.mark.parametrize("seed", range(15))
def test_rescaling_time_rescales_the_measures(seed):
    _, text = some_model(seed)
    factor = [3600, 1e-9, 1e12, 1e-60][seed % 4]
    before = solved(text)
    after = solved(re.sub(r"(?m)^(param .*)$", rf"\1*{factor}", text))
    powers = {"U": 0, "V": 1, "E": 1, "T": -1}
    assert after == close_to({name: before[name] * factor**power for name, power in powers.items()})


@pytest.mark.parametrize("seed", range(15))
def test_fractions_are_shares_and_as_much_enters_as_leaves(seed):
    model, text = some_model(seed)
    found = solved(text + "".join(f"measure s{k} = fraction(states({k}))\n" for k in range(model.size)))
    shares = [found[f"s{k}"] for k in range(model.size)]
    assert min(shares) >= 0
    assert sum(shares) == close_to(1, 1e-12)
    assert solved(text + "measure out = entries(up)")["out"] == close_to(found["E"])


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("1 - exp(-1e-17*x)", lambda: -mp.expm1(-2e-17)),
        ("1 - (1 - 1e-13)^x", lambda: 2e-13 - 1e-26),
        ("log(1 + 1e-14*x)", lambda: mp.log1p(2e-14)),
        ("x - (2 - 1e-20)", lambda: 1e-20),
    ],
)
def test_a_rule_keeps_the_digits_of_a_rate_that_cancels(rate, exact):
    text = f"var x: 2..3 = 2\nwhen x == 2 -> x = 3 rate {rate}\nmeasure T = mean_time_to(x == 3)"
    assert solved(text)["T"] == close_to(float(1 / exact()))


@pytest.mark.parametrize(
    ("condition", "states"),
    [("0.1*x == 0.3", 1), ("x < 2 + 1e-20", 3), ("sqrt(x)^2 == x", 4), ("x*mean(g) <= 0.45", 4), ("-x*x < -3", 2)],
)
def test_comparisons_in_rules_are_exact(condition, states):
    text = "clock g ~ uniform(0.1, 0.2)\nvar x: 0..3 = 0\nwhen x < 3 -> x = x + 1 rate 1\nwhen x == 3 -> x = 0 rate 1\n"
    assert solved(text + f"measure F = fraction({condition})")["F"] == close_to(states / 4)


def test_a_condition_with_no_value_is_not_taken_as_false():
    text = "var x: 0..1 = 0\nwhen x >= 0 -> x = 1 - x rate 1\n"
    for statement in ("measure F = fraction(not x/x > 2)", "when x/x > 0 -> stay rate 1"):
        with pytest.raises(relc.RelcError, match="no value in the state x = 0"):
            solved(text + statement)
    assert solved(text + "measure F = fraction(x > 0 and x/x < 2)") == {"F": 0.5}
