"""Every command gives the same measures: on the shipped models, and on random ones with an independent solver."""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import pytest
from crosscheck import commands
from crosscheck.comparison import findings, groups_for, tally
from crosscheck.laws import GENERAL, STAGED, is_general
from crosscheck.measures import GROUPS, Reference
from crosscheck.models import Case, Edge, random_case
from crosscheck.twins import TWINS

import relc
from relc.dsl.laws import FAMILIES

SPECS = ["starter", "id_fans", "gas_turbines", "power_factor", "plant_fans", "boilers_1", "boilers_2"]
SEEDS = [*range(0, 2 * len(STAGED), 2), *range(1, 2 * len(GENERAL), 2)]  # these give the first clock every law
STANDBY = Case(
    size=3,
    edges=(Edge(0, 1, None, "r", counted=True), Edge(1, 0, 0, "", "1"), Edge(1, 2, None, "r"), Edge(2, 1, 0, "", "1")),
    laws=(STAGED[1],),
    holds=frozenset(),
    failed=frozenset({2}),
    values={"a0": Fraction(2), "r": Fraction(1, 10**9), "horizon": Fraction(3)},
)


def assert_agreement(text, laws=(None,), settings=()):
    """The closed forms are derived once, and pasted back under each law."""
    model = relc.loads(text, settings=settings)
    derived = model.derive()._json()
    lines = [*derived["definitions"], *((f"pasted_{name}", formula) for name, formula in derived["measures"].items())]
    text += "".join(f"\nmeasure {name} = {formula}" for name, formula in lines)
    for law in laws:
        clocks = [f"{clock} ~ {law}" for clock in model._checked.clocks if law]
        changed = relc.loads(text, settings=settings, clocks=clocks)
        solution = changed.solve()
        expected = pytest.approx({name: solution[name] for name in model.measures}, rel=1e-10, abs=0)
        assert changed.compile(*model.measures).solve() == expected
        assert {name: solution[f"pasted_{name}"] for name in model.measures} == expected


@pytest.mark.parametrize("name", SPECS)
def test_specs(spec, name):
    assert_agreement(spec(name).read_text(encoding="utf-8"), [None, "det(20)", "lognormal(mean=10, sd=15)"])


def test_random_models(tmp_path):
    """`python -m crosscheck SEED SEED --reduce`, in this folder, shows the model of a seed that fails."""
    models, wrong = Counter(), []
    for seed in SEEDS:
        case = random_case(seed)
        groups = list(GROUPS) if all(law.stages for law in case.laws) else ["long run", "totals", "discounted"]
        groups = [group for group in groups if group in groups_for(case, seed)]
        asked = commands.COMMANDS if case.ages(is_general) == 1 else ["solve"]  # a sweep of ages is slow
        asked = [command for command in asked if command != "method" or seed % 4 == 0]
        found = list(findings(case, tmp_path, asked, [groups[seed // 2 % len(groups)]]))
        wrong += [(seed, *finding) for finding in found if finding.verdict == "wrong"]
        models += tally(found)
    assert not wrong
    least = {"solve": 0.75, "sweep": 0.75, "compile": 0.5, "particular": 0.5, "derive": 0.4, "simulate": 0.2}
    assert [name for name in commands.COMMANDS if models[name, "exact"] < least.get(name, 0.05) * len(SEEDS)] == []


@pytest.mark.parametrize(
    ("kind", "seed", "groups"), [("together", 1, ["long run", "spread"]), ("ages", 0, ["long run"])]
)
def test_several_general_clocks(kind, seed, groups, tmp_path):
    case = random_case(seed, kind)
    assert case.is_entangled(is_general) and case.ages(is_general) == (2 if kind == "ages" else 1)
    assert {finding.verdict for finding in findings(case, tmp_path, ["solve"], groups)} == {"exact"}


def test_a_chain_of_rates_within_a_race():
    """The last panels lie far beyond every clock, where a trace left in a chain of states can overflow."""
    case = random_case(101, "together")
    solution = relc.loads(case.text({"U": "fraction(failed)"})).solve()
    assert solution.errors["U"] < 1e-12 and "different ages" not in solution.method
    assert dict(solution) == pytest.approx(Reference(case).values("U"), rel=1e-12)


def test_the_random_models_use_every_law():
    assert {law.text.partition("(")[0] for law in STAGED + GENERAL} == set(FAMILIES)


@pytest.mark.parametrize(
    ("law", "transform", "mean"),
    [
        ("erlang(2, rate={a})", lambda s: (2 / (2 + s)) ** 2, 1),
        ("gamma(shape=0.5, rate={a})", lambda s: (2 / (2 + s)) ** 0.5, 0.25),
        ("det(1/{a})", lambda s: math.exp(-s / 2), 0.5),
    ],
)
def test_the_reference_gives_the_textbook_cold_standby(law, transform, mean):
    laws = tuple(one for one in STAGED + GENERAL if one.text == law)
    found = Reference(replace(STANDBY, laws=laws, values=STANDBY.values | {"r": Fraction(1, 4)})).values("TA")
    p = transform(0.25)
    assert found == pytest.approx({"T": 4 + 4 / (1 - p), "A": 1 / (p + mean / 4)}, rel=1e-13)


def test_the_reference_gives_the_textbook_totals():
    """With exponential repair, the time to failure has the transform 1/(s^2 + 4s + 1)."""
    case = replace(STANDBY, laws=(STAGED[0],), values={"a0": Fraction(2), "r": Fraction(1), "horizon": Fraction(1)})
    expected = {"spread": math.sqrt(14), "calls": 3, "work": 1, "ever": 1, "first": 0, "worth": 2 * 5 / 6 + 3 / 6}
    assert Reference(case).values(expected) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "spoil",
    [lambda x: x * (1 + 1e-7), lambda x: math.nan, lambda x: "no exact method applies", lambda x: x / 0],
    ids=["eighth digit", "no number", "needless refusal", "crash"],
)
def test_a_faulty_command_is_caught(spoil, monkeypatch, tmp_path):
    assert {finding.verdict for finding in findings(STANDBY, tmp_path, ["solve"], ["long run"])} == {"exact"}

    def faulty(*arguments):
        return [answer._replace(value=spoil(answer.value)) for answer in commands.solve(*arguments)]

    monkeypatch.setitem(commands.COMMANDS, "solve", faulty)
    assert {finding.verdict for finding in findings(STANDBY, tmp_path, ["solve"], ["long run"])} == {"wrong"}


@pytest.mark.parametrize("twin", TWINS)
def test_twins(twin, tmp_path):
    """`python -m crosscheck FIRST LAST --twin NAME`, in this folder, tries more."""
    found = [*findings(TWINS[twin](0), tmp_path, ["solve", "compile"], ["long run"])]
    for seed in (2, 4, 6, 8):
        found += findings(TWINS[twin](seed), tmp_path, ["solve"], ["totals"])
    assert [finding for finding in found if finding.verdict == "wrong"] == []
    assert {"solve", "compile"} == {finding.command for finding in found if finding.verdict == "exact"}
