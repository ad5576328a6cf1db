"""Moves that take no time. The expected values are worked by hand."""

import math
import re

import pytest

import relc

SWITCH = """param λ = 0.5
param c = 0.9
state 0: up
state 1: failed
state 2: up
state 3: failed
0 -> 1 rate λ
1 -> 2 now prob c
1 -> 3 now prob 1 - c count miss
2 -> 3 rate λ
3 -> 0 rate 1
measure MTSF = mean_time_to(failed)
measure misses = frequency(miss)
"""
START = """param λ = 0.5
param c = 0.2
state 0: up
state 1: up
state 2: failed
0 -> 1 now prob 1 - c
0 -> 2 now prob c count dud
1 -> 2 rate λ
measure MTSF = mean_time_to(failed)
measure duds = events(dud, until=failed)
measure lost = time_in(failed, discount=1)
"""
RETRIES = """param c = 0.75
state 0: up
state 1: failed
state 2: failed
0 -> 1 rate 1
1 -> 1 now prob c count retry
1 -> 2 now prob 1 - c
2 -> 0 rate 1
measure N = frequency(retry)
"""


def by_rules(text):
    """The same model, with the state in one variable."""
    states = re.findall(r"state (\d): (\w+)", text)
    labels = [f"label {k} = {' or '.join(f'x == {s}' for s, at in states if at == k)}" for k in ("up", "failed")]
    text = re.sub(r"(\d) -> (\d)", r"when x == \1 -> x = \2", re.sub(r"state .*\n", "", text))
    return "\n".join([text, "var x: 0..9", *labels, ""])


both_styles = pytest.mark.parametrize("style", [str, by_rules])


@both_styles
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SWITCH, {"MTSF": 2 + 0.9 * 2, "misses": 0.1 / 4.8}),
        (START, {"MTSF": 0.8 * 2, "duds": 0.2, "lost": 0.2 + 0.8 / 3}),
        (RETRIES, {"N": 3 / 2}),
    ],
)
def test_every_back_end(style, text, expected):
    model = relc.loads(text := style(text))
    assert dict(model.solve()) == pytest.approx(expected, rel=1e-12)
    assert model.compile().solve() == pytest.approx(expected, rel=1e-12)
    assert dict(relc.from_graph(model.graph).solve()) == pytest.approx(expected, rel=1e-12)
    derived = model.derive(particular=True)._json()
    pasted = [*derived["definitions"], *((f"pasted_{name}", x) for name, x in derived["measures"].items())]
    found = relc.loads(text + "".join(f"measure {name} = {x}\n" for name, x in pasted)).solve()
    assert {name: found[f"pasted_{name}"] for name in expected} == pytest.approx(expected, rel=1e-12)


@both_styles
def test_a_random_start_over_time(style):
    measures = "measure R0 = survival(failed, 0)\nmeasure R = survival(failed, 2)\nmeasure P = probability(not up, 0)"
    found = relc.loads(style(START) + measures).solve("R0", "R", "P")
    assert dict(found) == pytest.approx({"R0": 0.8, "R": 0.8 * math.exp(-1), "P": 0.2}, rel=1e-8)


@both_styles
def test_claims_and_cutoffs_count_the_events_in_loops(style):
    model = relc.loads(style(RETRIES) + "claim frequency(retry) = c/(2*(1 - c))\nclaim N = c/2")
    assert [verdict.holds for verdict in model.check()] == [True, False]
    assert list(model.cutoff("c", where="frequency(retry) = 2", between=(0.1, 0.9)).roots) == pytest.approx([0.8])


def test_a_claim_about_a_random_start():
    assert [verdict.holds for verdict in relc.loads(START + "claim MTSF = (1 - c)/λ").check()] == [True]


@both_styles
@pytest.mark.parametrize(("loop", "restarted"), [("", 0), ("restart g", 0.75)])
def test_a_clock_keeps_its_age_unless_a_move_on_the_way_restarts_it(style, loop, restarted):
    text = f"""clock g ~ det(1)
state 0: up
state 1: up
state 2: failed
0 -> 2 on g
0 -> 1 rate 2
1 -> 1 now prob 3 {loop}
1 -> 0 now
measure T = mean_time_to(failed)"""
    rate = 2 * restarted
    assert relc.loads(style(text)).solve()["T"] == pytest.approx(math.expm1(rate) / rate if rate else 1, rel=1e-12)


@both_styles
def test_a_long_walk_ends_as_the_gamblers_ruin_does(style):
    states = ["for k in 0..60: state s[k]", "state 0 initial", "0 -> s1 rate 1"]
    moves = ["for k in 1..59: s[k] -> s[k + 1] now prob c", "for k in 1..59: s[k] -> s[k - 1] now"]
    lines = [*states, *moves, "label won = states(s60)"]
    if style is by_rules:
        moves = ["when 0 < x < 60 -> x = x + 1 now prob c", "when 0 < x < 60 -> x = x - 1 now"]
        lines = ["var x: -1..60", "when x < 0 -> x = 1 rate 1", *moves, "label won = x == 60"]
    model = relc.loads("\n".join(["param c = 0.5", *lines, "measure P = chance_to(won)"]))
    assert model.solve()["P"] == pytest.approx(1 / (2**60 - 1), rel=1e-12, abs=0)


@both_styles
@pytest.mark.parametrize(("c", "message"), [(1, "go on for ever"), (-1, "is negative")])
def test_probs_are_checked_at_each_point(style, c, message):
    model = relc.loads(style(RETRIES).replace("frequency(retry)", "fraction(up)").replace(" count retry", ""))
    with pytest.raises(relc.RelcError, match=message):
        model.solve(c=c)
    with pytest.raises((relc.RelcError, ValueError), match=message):
        model.compile().solve(c=c)


def test_the_diagram_has_only_timed_states_and_plain_weights():
    dot = relc.loads(SWITCH).diagram().dot
    assert "λ·c" in dot.replace("λc", "λ·c") and "/(" not in dot


def test_a_state_that_is_left_at_once_is_not_in_the_kernel_and_has_no_other_moves():
    with pytest.raises(relc.RelcError, match="state `1` is left at once"):
        relc.loads(SWITCH + "measure x = p[0,1]")
    assert ["never fires" in found.message for found in relc.loads(SWITCH + "1 -> 0 rate 1").warnings] == [True]


@both_styles
def test_the_export_refuses_a_random_start(style):
    with pytest.raises(relc.RelcError, match="this start branches"):
        relc.loads(style(START)).export("prism")


@both_styles
def test_the_other_commands_take_them(cli, tmp_path, style):
    (tmp_path / "m.rel").write_text(style(START), encoding="utf-8")
    for command in ("check", "sensitivity", "derive --equations", "derive --transforms", "solve --states --verify"):
        outcome = cli(*command.split(), "m.rel")
        assert (outcome.status, outcome.err) == (0, ""), command
