"""Places where families, graphs, studies and reports meet."""

import math
import re

import pytest

import relc
from relc.render.reports.description import model_tables
from relc.render.reports.document import Formula
from relc.render.reports.typesetting import Typesetting

SERIES = """
param N = 2
for k in 1..N: param λ[k] = k/10
for k in 1..N: var down[k]: 0..1
for k in 1..N: when down[k] == 0 -> down[k] = 1 rate λ[k]
measure MTSF = mean_time_to(any(k in 1..N: down[k] == 1))
figure MTSF against N = 1, 2, 3
"""


def test_a_member_can_be_set_along_with_the_size_that_makes_it():
    model = relc.loads(SERIES)
    assert model.solve(λ3=0.7, N=3)["MTSF"] == pytest.approx(1 / (0.1 + 0.2 + 0.7))
    assert model.with_values(λ3=0.2, N=3).solve()["MTSF"] == pytest.approx(1 / (0.1 + 0.2 + 0.2))


def test_a_member_beyond_the_size_is_refused_with_that_size():
    with pytest.raises(relc.RelcError, match="with N = 1, the family has only `λ1`"):
        relc.loads(SERIES).solve(N=1, λ2=0.5)


def test_a_graph_does_not_pretend_to_follow_the_size():
    copy = relc.from_graph(relc.loads(SERIES).graph)
    assert copy.solve(λ2=0.4)["MTSF"] == pytest.approx(1 / (0.1 + 0.4))
    with pytest.raises(relc.RelcError, match="`N` is a `let`"):
        copy.solve(N=3)


def test_a_members_formula_reads_as_if_written_by_hand():
    text = "for k in 1..2: param a[k] = 2^(k - 1)\nstate s\ns -> s rate a1 + a2"
    assert "param a2 = 2^1" in relc.loads(text).with_values(a1=5).to_text()


@pytest.mark.parametrize(
    ("heading", "cell", "parts"),
    [
        ("Law", "exp(λ1/2)", ["exp(", ["λ1/2"], ")"]),
        (
            "Law",
            "gamma(shape=2, rate=λ1^2)",
            ["gamma(", "shape\u00a0=\u00a0", ["2"], ", ", "rate\u00a0=\u00a0", ["λ1^2"], ")"],
        ),
        ("Law", "shifted(1, exp(2))", ["shifted(", ["1"], ", ", "exp(", ["2"], ")", ")"]),
        ("Law", "mixture(1: exp(2))", ["mixture(", ["1"], ": ", "exp(", ["2"], ")", ")"]),
        ("Trigger", "on g prob 1 - λ1", ["on ", ["g"], " prob ", ["1 - λ1"]]),
        ("Trigger", "rate 2*λ1", ["rate ", ["2*λ1"]]),
    ],
)
def test_the_formulas_in_laws_and_triggers_are_typeset(heading, cell, parts):
    law, trigger = (cell, "on g") if heading == "Law" else ("det(1)", cell)
    model = relc.loads(f"{SERIES}clock g ~ {law}\nwhen down1 == 1 -> down1 = 0 {trigger}")
    table = next(table for table in model_tables(model._structure, []) if heading in table.headings)
    typeset = Typesetting(model._checked).cell(table.column(table.headings.index(heading))[-1])
    assert [[part.text] if isinstance(part, Formula) else part for part in typeset.parts] == parts


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("for k in 1..N param a[k] = 1", "a colon is missing"),
        ("for k in 1..N: param a = k", "as in `a[k]`"),
        ("let x = sum(λ[k] for k in 1..N)", "the range comes first"),
        ("let x = if N > 1 then 2 else 3", "`if(CONDITION, a, b)`"),
        ("let x = 2 if N > 1 else 3", "`if(CONDITION, a, b)`"),
        ("let x = N > 1 ? 2 : 3", "`if(CONDITION, a, b)`"),
        ("let x = N % 2", "`mod(a, b)`"),
        ("label up = down1 == 0\nmeasure x = total(40*up, 100)", "`if(up, 1, 0)`"),
        ("measure x = time_in(down1 == 0, T=100)", "`time_in(down1 == 0, 100)`"),
        ("measure x = chance_to(down1 == 1, 100)", "by=T"),
        ("param a = triangular(1, 2, 3)", "`= uncertain(LAW)`"),
        ("clock g ~ fitted(weibull, lives.csv)", "quotation marks"),
        ("restart all", "`restart *`"),
        ("state 0 at (1, 2)", "`at 2, 1`"),
    ],
)
def test_a_newcomers_mistake_gets_the_fix_that_fits(line, advice):
    with pytest.raises(relc.RelcError) as refusal:
        relc.loads(SERIES + line)
    assert advice in str(refusal.value)


def test_a_report_has_no_headings_with_nothing_to_show(tmp_path):
    text = """
    param N = 1
    for k in 0..N: state s[k]
    s0 -> s1 rate 1
    measure early = chance_to(states(s1), by=1)
    measure late = chance_to(states(s1), by=9)
    """
    assert relc.loads(text).report(tmp_path / "r.tex") == ()
    written = (tmp_path / "r.tex").read_text()
    assert "early, late: " in written
    assert "relc derive -{}-transforms" in written
    assert "Sensitivity" not in written


def test_a_missing_member_leaves_the_rest_of_its_row():
    model = relc.loads(SERIES + "for k in 1..N: measure T[k] = mean_time_to(down[k] == 1)")
    grid = model.sweep(N=[1, 2])
    assert grid["T1"] == pytest.approx([10, 10])
    assert grid["T2"] == pytest.approx([math.nan, 5], nan_ok=True)
    assert not grid.warnings


def test_a_size_that_is_not_whole_is_blamed_once():
    with pytest.raises(relc.RelcError, match=r"`N` is 2\.5") as refusal:
        relc.loads(SERIES, settings="N=2.5")
    assert len(refusal.value.diagnostics) == 1


@pytest.mark.parametrize(
    "formula", ["x - k + 1", "1 - k - x", "4 - x - k", "k - 3", "x + 0.5 + k - 2", "k + 1 - x + x"]
)
def test_gathering_a_loops_value_keeps_the_sum(formula):
    found = relc.loads(f"param x = 7\nstate s\nfor k in 1..3: measure y[k] = {formula}").solve()
    assert list(found.values()) == [eval(formula, {"x": 7, "k": k}) for k in (1, 2, 3)]


@pytest.mark.parametrize(("condition", "said"), [("x < 5", ["its best is just below that"]), ("x < 20", [])])
def test_a_best_value_beside_a_jump_says_so(condition, said):
    model = relc.loads(f"param x = 1\nstate s\nmeasure y = if({condition}, x*(14 - x), 0)")
    assert [found.help for found in model.optimize("x", between=(1, 9), maximize="y").warnings] == said


def test_formulas_of_rules_say_what_their_states_and_sizes_are():
    text = str(relc.loads(SERIES).derive())
    assert "1: down1=0, down2=1" in text
    assert "written out for N = 2" in text


def test_placed_states_leave_room_for_the_longer_label_of_a_pair():
    def pitch(there, back):
        text = f"param {'a' * 20} = 1\nstate 0 at 0, 0\nstate 1 at 1, 0\n0 -> 1 rate {there}\n1 -> 0 rate {back}"
        return re.search(r"x=([\d.]+)em", relc.loads(text).diagram().render("tex").decode())[1]

    assert pitch("a" * 20, 1) == pitch(1, "a" * 20) != pitch(1, 1)


@pytest.mark.usefixtures("unsplit")
def test_a_heavy_tail_among_clocks_of_different_ages_is_refused_as_such():
    text = """
    clock life1 ~ lomax(shape=2.1, scale=3000)
    clock life2 ~ weibull(shape=2, mean=2000)
    for k in 1..2: var down[k]: 0..1
    for k in 1..2: when down[k] == 0 -> down[k] = 1 on life[k]
    for k in 1..2: when down[k] == 1 -> down[k] = 0 rate 0.08
    measure SD = sd_time_to(down1 + down2 == 2)
    """
    with pytest.raises(relc.RelcError, match="tail is too heavy"):
        relc.loads(text).solve()
