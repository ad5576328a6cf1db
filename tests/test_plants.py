"""Models of independent groups. Expected values are products and sums worked out by hand, in mpmath."""

import json
import math
from fractions import Fraction
from pathlib import Path

import mpmath as mp
import pytest
from crosscheck.survey.examination import examine
from crosscheck.survey.kinds import subject_of

import relc
from relc.runtime.plants import decision_diagram

UNITS = """param N = {count}
param scale = 1
for k in 1..N: clock life[k] ~ weibull(shape=2, mean=scale*(900 + 100k))
for k in 1..N: clock fix[k] ~ lognormal(mean=10, sd=k)
for k in 1..N: var x[k]: 0..1
for k in 1..N: when x[k] == 0 -> x[k] = 1 on life[k] count failure
for k in 1..N: when x[k] == 1 -> x[k] = 0 on fix[k]
let out = sum(k in 1..N: x[k])
"""
UNMENDED = """for k in 1..{count}: clock life[k] ~ weibull(shape=2, scale=100k)
for k in 1..{count}: var x[k]: 0..1
for k in 1..{count}: when x[k] == 0 -> x[k] = 1 on life[k]
let out = sum(k in 1..{count}: x[k])
"""
MARKOV = """for k in 1..20: var x[k]: 0..1
for k in 1..20: when x[k] == 0 -> x[k] = 1 rate 0.001
for k in 1..20: when x[k] == 1 -> x[k] = 0 rate 0.1
let out = sum(k in 1..20: x[k])
"""
TESTED = """for k in 1..2: clock test[k] ~ det(100)
for k in 1..2: var x[k]: 0..1
for k in 1..2: when x[k] == 0 -> x[k] = 1 rate 0.001
for k in 1..2: when x[k] >= 0 -> x[k] = 0 on test[k]
measure U = fraction(x1 + x2 == 2)
"""


def numbers_out(chances):
    """The chance of each number of units being down."""
    counts = [1]
    for down in chances:
        counts = [now * (1 - down) + fewer * down for now, fewer in zip([*counts, 0], [0, *counts], strict=True)]
    return counts


def downs(count, scale=1):
    return [Fraction(10, 10 + scale * (900 + 100 * k)) for k in range(1, count + 1)]


def close(expected, rel=1e-11):
    return pytest.approx({name: float(value) for name, value in expected.items()}, rel=rel, abs=0)


def long_run(scale=1):
    chances = downs(24, scale)
    counts = numbers_out(chances)
    critical = [numbers_out(chances[:k] + chances[k + 1 :])[7] for k in range(24)]
    return {
        "U": sum(counts[8:]),
        "rest": sum(counts[8:]),
        "exactly": counts[3],
        "W": sum(down / 10 * others for down, others in zip(chances, critical, strict=True)),
        "F": sum(chances) / 10,
        "lost": sum(max(0, k - 2) * chance for k, chance in enumerate(counts)),
        "net": sum((5 if k < 2 else 1 - k * k) * chance for k, chance in enumerate(counts)),
        "first": 1000 * scale,
    }


LONG_RUN = UNITS.format(count=24) + (
    "param price = 5\nmeasure U = fraction(out >= 8)\nmeasure rest = 1 - fraction(out < 8)\n"
    "measure exactly = fraction(out == 3)\nmeasure W = entries(out >= 8)\nmeasure F = frequency(failure)\n"
    "measure lost = average(max(0, out - 2))\nmeasure net = average(if(out < 2, price, 1 - out^2))\n"
    "measure first = mean_time_to(x1 == 1)\n"
)


@pytest.mark.parametrize("scale", [1, 1000])
def test_the_long_run_keeps_its_digits_at_any_rarity(scale):
    solution = relc.loads(LONG_RUN).solve(scale=scale)
    assert dict(solution) == close(long_run(scale)) and not solution.warnings
    assert "independent groups" in solution.method


def test_a_compiled_plant_and_its_studies():
    model = relc.loads(LONG_RUN)
    found = model.compile().solve(scale=[1, 1000])
    for k, scale in enumerate([1, 1000]):
        assert {name: values[k] for name, values in found.items()} == close(long_run(scale))
    slope = sum(numbers_out(downs(24))[:2])
    assert model.sweep("net", price=[5, 6])["net"] - float(long_run()["net"]) == pytest.approx([0, slope], abs=1e-12)


def test_a_parameter_inside_a_diagram_can_still_be_swept():
    model = relc.loads(UNITS.format(count=14) + "param spare = 2\nmeasure lost = average(max(0, out - spare))")
    counts = numbers_out(downs(14))
    expected = [float(sum(max(0, k - spare) * chance for k, chance in enumerate(counts))) for spare in (1, 2)]
    assert model.sweep(spare=[1, 2])["lost"] == pytest.approx(expected, rel=1e-11)
    with pytest.raises(relc.RelcError, match="compile again with --set spare"):
        model.compile().solve(spare=1)


def test_decimals_are_compared_exactly_and_a_side_with_no_value_may_be_ruled_out():
    text = UNITS.format(count=3) + "measure all = fraction(0.1*x1 + 0.1*x2 + 0.1*x3 == 0.3)\n"
    a, b, c = downs(3)
    found = relc.loads(text + "measure guarded = fraction(x1 > 0 and x2/x1 == 1)").solve(method="groups")
    assert dict(found) == close({"all": a * b * c, "guarded": a * b})
    with pytest.raises(relc.RelcError, match="no value"):
        relc.loads(text + "measure bare = average(x2/x1)").solve()


def test_units_on_one_calendar_are_not_taken_as_independent():
    exact = mp.quad(lambda t: mp.expm1(-t / 1000) ** 2, [0, 100]) / 100  # a third more than the product of the means
    assert dict(relc.loads(TESTED).solve()) == close({"U": exact}, rel=1e-9)
    with pytest.raises(relc.RelcError, match="clocks that start together"):
        relc.loads(TESTED).compile()


def test_calendars_over_time():
    text = TESTED + "measure D = time_in(x1 + x2 == 2, 1050)"
    exact = sum(mp.quad(lambda t: mp.expm1(-t / 1000) ** 2, [0, end]) for end in [100] * 10 + [50])
    assert dict(relc.loads(text).solve("D", method="groups")) == close({"D": exact}, rel=1e-9)


def test_over_time():
    def chance(t):
        return sum(numbers_out([-mp.expm1(-0.101 * t) / 101] * 20)[6:])

    text = MARKOV + "measure P = probability(out >= 6, 3)\nmeasure D = 50 - time_in(out < 6, 50)\n"
    text += "measure V = total(if(out >= 6, 7, 0), discount=0.02)\nmeasure L = average(out, at=3)"
    expected = {
        "P": chance(3),
        "D": mp.quad(chance, [0, 10, 50]),
        "V": 7 * mp.quad(lambda t: chance(t) * mp.exp(-0.02 * t), [0, 10, 50, 200, 3000]),
        "L": -20 * mp.expm1(-0.303) / 101,
    }
    assert dict(relc.loads(text).solve()) == close(expected, rel=1e-9)


def test_a_short_pulse_is_not_missed():
    text = "clock g ~ erlang(2, mean=0.01)\nvar a: 0..2\nvar b: 0..1\nwhen a < 2 -> a = a + 1 on g\n"
    text += "when b == 0 -> b = 1 rate 1e-9\nmeasure D = time_in(a == 1 and b == 0, 1e4)"
    assert dict(relc.loads(text).solve(method="groups")) == close({"D": 0.01}, rel=1e-9)


def test_a_set_that_cannot_be_left():
    def survival(t):
        return sum(numbers_out([-mp.expm1(-((t / (100 * k)) ** 2)) for k in range(1, 17)])[:3])

    text = UNMENDED.format(count=16) + "measure Q = 1 - survival(out > 2, 0.01)\nmeasure T = mean_time_to(out > 2)\n"
    text += "measure S = sd_time_to(out > 2)\nmeasure C = chance_to(out > 2)\nmeasure never = mean_time_to(out > 16)"
    with mp.workdps(40):
        unreliability = 1 - survival(mp.mpf("0.01"))
    mean, square = (mp.quad(lambda t, k=k: (2 * t) ** k * survival(t), [0, 200, 500, 2000]) for k in (0, 1))
    expected = {"Q": unreliability, "T": mean, "S": mp.sqrt(square - mean**2), "C": 1, "never": math.inf}
    assert dict(relc.loads(text).solve()) == close(expected, rel=1e-9)


def test_mended_groups_in_series_and_a_passage_through_few_states():
    series = relc.loads(UNITS.format(count=24) + "measure T = mean_time_to(out > 0)").solve()
    assert dict(series) == close({"T": sum((900 + 100 * k) ** -2 for k in range(1, 25)) ** -0.5})
    two_out = relc.loads(MARKOV + "measure T = mean_time_to(out > 1)").solve()
    assert dict(two_out) == close({"T": (0.02 + 0.019 + 0.1) / (0.02 * 0.019)})


def test_what_needs_too_many_states_points_to_the_simulator(monkeypatch):
    with pytest.raises(relc.RelcError, match=r"(?s)cannot be left.*`relc simulate`"):
        relc.loads(UNITS.format(count=30) + "measure T = mean_time_to(out > 9)").solve()
    monkeypatch.setattr(decision_diagram, "MAX_NODES", 1000)
    with pytest.raises(relc.RelcError, match="diagram has over 1,000 nodes; `relc simulate`"):
        relc.loads(UNITS.format(count=30) + "measure U = fraction(sum(k in 1..N: 2^k*x[k])^2 > 5)").solve()


def test_more_combinations_than_a_word_holds():
    text = "for k in 1..70: var x[k]: -1..1 = if(k == 1, 1, -1)\n"
    text += "for k in 1..70: when x[k] == 1 -> x[k] = -1, x[mod(k, 70) + 1] = 1 rate k\nmeasure U = fraction(x70 == 1)"
    assert dict(relc.loads(text).solve()) == close({"U": 1 / sum(70 / k for k in range(1, 71))})


def test_check_takes_what_it_cannot_list(cli):
    Path("apart.rel").write_text(UNITS.format(count=30))
    assert json.loads(cli("check", "apart.rel", "--json").out)["groups"] == 30
    joined = "for k in 1..40: var x[k]: 0..1\nvar n: 0..{}\n"
    joined += "for k in 1..40: when x[k] == 0 -> x[k] = 1, n = n + 1 rate 1"
    Path("joined.rel").write_text(joined.format(40))
    status, out, _ = cli("check", "joined.rel")
    assert status == 0 and "too many states to list" in out
    Path("joined.rel").write_text(joined.format(20))
    assert "sets `n` to 21" in cli("check", "joined.rel").err


@pytest.mark.parametrize("seed", range(4))
def test_split_against_unsplit(seed):
    found, _ = examine(subject_of("groups", seed), ["long run"], limit=600)
    assert [finding for finding in found if finding.verdict == "wrong"] == []
    assert {finding.command for finding in found if finding.verdict == "agrees"} >= {"simulate", "unsplit"}


def test_states_that_are_left_at_once_are_not_reached():
    """Each unit starts as 0 or 1 by a toss, and passes through 2 on its way to 3."""
    text = "for k in 1..12: var x[k]: -1..3 = 2\nfor k in 1..12: var new[k]: 0..1 = 1\n"
    text += "for k in 1..12: for j in 0..1: when new[k] == 1 -> x[k] = j, new[k] = 0 now\n"
    text += "for k in 1..12: when x[k] == 1 -> x[k] = 2 rate 1\n"
    text += "for k in 1..12: when x[k] == 2 and new[k] == 0 -> x[k] = 3 now\n"
    text += "measure R = survival(any(k in 1..12: x[k] == 0 or x[k] == 2), 1)\n"
    text += "measure S = survival(any(k in 1..12: x[k] == 3), 1)"
    assert dict(relc.loads(text).solve()) == close({"R": 2**-12, "S": ((1 + math.exp(-1)) / 2) ** 12}, rel=1e-8)


def test_two_crews_apart():
    """Each crew is a machine-repair queue of two units, both down for 2r²/(1 + 2r + 2r²) of the time."""
    text = "param r = 0.1\nfor k in 1..8: crew c[k] = 1\n"
    text += "for k in 1..8: for j in 1..2: part u[k, j] = unit(life=exp(r), repair=exp(1), crew=c[k])\n"
    model = relc.loads(text + "label up = all(k in 1..8: u[k, 1] or u[k, 2])\nmeasure A = fraction(up)")
    expected = close({"A": (1 - 0.02 / 1.22) ** 8})
    assert dict(model.solve()) == expected and model.compile().solve() == expected
