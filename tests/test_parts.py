"""Units, crews and included models. tests/crosscheck/plants.py holds random plants to an independent solver."""

import math
from pathlib import Path

import pytest

import relc
from relc.editing.analysis import examine
from relc.editing.document import SourceVersion
from relc.editing.findings import Overrides

STANDBY = """param λ = 0.01
clock g ~ det(10)
crew fitter = 1
part main = unit(life=exp(λ), repair=g, crew=fitter)
part spare = unit(life=exp(λ), repair=g, crew=fitter, runs=not main)
label up = main or spare
measure MTSF = mean_time_to(failed)
"""
FAN = """time "hour"
param λ = 1
clock g ~ exp(4)
state on: up
state off: failed
on -> off rate λ count trip
off -> on on g
measure A = fraction(states(on))
measure stay = mu[on]
revenue 10*A
claim A = 0
"""
BANK = """param N = 2
param λ = 1
for k in 1..N: part fan[k] = model("fan.rel", λ=λ)
label up = any(k in 1..N: fan[k])
let spare = sum(k in 1..N: if(fan[k], 1, 0))
"""
PLANT = """param n = 2
part bank = model("site/bank.rel", N=n)
label up = bank
measure U = fraction(failed)
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site").mkdir()
    for name, text in {"site/fan.rel": FAN, "site/bank.rel": BANK, "plant.rel": PLANT}.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


def solved(text, *measures, **options):
    """The values of some formulas."""
    lines = "".join(f"\nmeasure m_{k}_ = {formula}" for k, formula in enumerate(measures))
    return list(relc.loads(text + lines, **options).solve(*(f"m_{k}_" for k in range(len(measures)))).values())


def test_a_small_plant_gets_the_papers_treatment():
    model = relc.loads(STANDBY + "claim MTSF = 1/λ + 1/(λ*(1 - laplace(g, λ)))\nclaim MTSF = 2/λ")
    assert model.solve()["MTSF"] == pytest.approx(100 + 100 / -math.expm1(-0.1), rel=1e-12)
    descriptions = [text for _, text in model.graph.nodes(data="description")]
    assert descriptions == ["O, Cs", "O, Fr", "Fr, O", "FR, Fw", "Fw, FR"]
    assert {clock for *_, clock in model.graph.edges(data="clock")} == {None, "g"}
    assert [verdict.holds for verdict in model.check()] == [True, False]
    assert model.warnings == ()


@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_crew_is_the_machine_repair_queue(size):
    text = "param c = 1\ncrew team = c\nfor k in 1..4: part u[k] = unit(life=exp(mean=2), repair=exp(1), crew=team)"
    weights = [math.prod((4 - j) / 2 / min(j + 1, size) for j in range(n)) for n in range(5)]
    busy, queue = (
        sum(f(n) * w for n, w in enumerate(weights)) / sum(weights)
        for f in (lambda n: min(n, size), lambda n: max(n - size, 0))
    )
    asked = "average(team.busy)", "average(team.queue)", "4*fraction(u[2].waiting)", "4*fraction(u3.in_repair)"
    found = solved(text, *asked, "4*frequency(u[1].repair)", "4*frequency(u4.failure)", settings=f"c={size}")
    assert found == pytest.approx([busy, queue, queue, busy, busy, busy], rel=1e-12)


@pytest.mark.parametrize(("priority", "order"), [(0, "abc"), (1, "acb")])
def test_a_crew_takes_the_highest_priority_and_then_the_first_to_fail(priority, order):
    lives = {"c": f"3), priority={priority}", "b": "2)", "a": "1)"}
    text = "".join(f"part {u} = unit(repair=det(10), crew=team, life=det({x})\n" for u, x in lives.items())
    text += "crew team = 1"
    assert solved(text, *(f"mean_time_to({u}.in_repair)" for u in order)) == pytest.approx([1, 11, 21])


def test_a_life_is_paused_while_it_does_not_run():
    text = "".join(f"part u{k} = unit(life=erlang(2, mean={10 * k}), repair=det({k * k}), runs=up)\n" for k in (1, 2))
    assert solved(text + "label up = u1 and u2", "fraction(up)") == pytest.approx([1 / (1 + 1 / 10 + 4 / 20)], rel=1e-9)


def test_a_warm_standby_that_is_never_repaired():
    text = "part a = unit(life=exp(2))\npart b = unit(life=exp(rate=if(a, 1, 2)))\nlabel up = atleast(1, a, b)"
    assert solved(text, "mean_time_to(failed)") == pytest.approx([1 / 3 + 1 / 2])


def test_the_models_own_rules_never_see_a_member_between_two_jobs():
    text = STANDBY + "var present: 0..1\nwhen fitter.busy > present -> present = 1 now count call\n"
    text += "when fitter.busy < present -> present = 0 now"
    calls, idle = solved(text, "frequency(call)", "entries(main and spare)")
    assert calls == pytest.approx(idle, rel=1e-12)


def test_atleast():
    text = "state 0: a, b\nstate 1: a\n0 -> 1 rate 1\n1 -> 0 rate 3"
    asked = (f"fraction(atleast({given}))" for given in ("2, a, b", "1, b", "0, k in 1..0: a", "3, k in 1..2: b, a"))
    assert solved(text, *asked) == pytest.approx([3 / 4, 3 / 4, 1, 3 / 4])


def test_the_rules_grow_as_the_units_do():
    text = "param N\ncrew team = 2\nfor k in 1..N: part u[k] = unit(life=exp(1), repair=exp(1), crew=team)"
    rules = [relc.loads(text, settings=f"N={n}")._checked.rules for n in (10, 20, 30)]
    small, middle, large = (sum(len(rule.assignments) for rule in some) for some in rules)
    assert large - middle == middle - small


def test_an_included_model_runs_on_its_own(site):
    model = relc.load("plant.rel")
    assert dict(model.solve()) == pytest.approx({"U": 1 / 25, "profit": 16})
    assert dict(model.solve("bank.fan[2].A", **{"bank.fan2.lambda": 4})) == pytest.approx({"bank.fan2.A": 1 / 2})
    assert list(model.sweep("U", n=[1, 3])["U"]) == pytest.approx([1 / 5, 1 / 125])
    assert model.solve("U", **{"bank.N": 1, "bank.λ": 12})["U"] == pytest.approx(3 / 4)
    assert model.compile("U").solve(**{"bank.λ": 4})["U"] == pytest.approx(1 / 4)
    assert model.check() == ()
    asked = "average(bank.spare)", "frequency(bank.fan[1].trip)", "fraction(bank.fan1.state == off)"
    assert solved(PLANT, *asked, clocks="bank.fan1.g ~ det(1)") == pytest.approx([1 / 2 + 4 / 5, 1 / 2, 1 / 2])


def test_the_text_keeps_what_was_set_and_finds_its_files_from_anywhere(site):
    changed = relc.load("site/bank.rel", clocks="fan1.g ~ det(1)").with_values(**{"fan2.λ": 12})
    for twin in (relc.loads(changed.to_text()), relc.from_graph(changed.graph)):
        assert twin.solve("profit")["profit"] == pytest.approx(5 + 2.5)
    assert "for k in 1..N: part" in (text := relc.load("site/bank.rel").to_text())
    assert relc.loads(text).solve()["profit"] == pytest.approx(16)
    text = relc.loads(STANDBY, clocks=["g ~ exp(0.1)", "main.life ~ exp(0.01*1)"]).to_text()
    assert "life=exp(0.01*1)" in text and relc.loads(text).solve()["MTSF"] == pytest.approx(1200)


def test_the_copies_of_a_fitted_clock_share_its_uncertainty(site):
    Path("times.csv").write_text("time\n1\n2\n4\n3\n")
    text = 'clock g ~ fitted(exp, "times.csv", time="time")\npart a = unit(life=g)\nmeasure T = mean_time_to(not a)\n'
    found = relc.loads(text + "measure M = mean(g)").uncertainty(seed=1, draws=256).intervals
    assert found["T"] == pytest.approx(found["M"]) and found["T"][1] > 2 * found["T"][0]


def test_an_error_in_an_included_file_shows_every_place(site):
    (site / "site/fan.rel").write_text(FAN.replace("rate λ", "rate λ - 2"), encoding="utf-8")
    with pytest.raises(relc.RelcError, match=r"(?s)fan.rel:6:.*negative.*bank.rel:3:.*k = 1.*plant.rel:2:"):
        relc.load("plant.rel").solve()
    *_, findings = examine(PLANT, Overrides(), str(site / "plant.rel"))
    assert PLANT[findings.problems[0].start : findings.problems[0].end] == '"site/bank.rel"'


def test_the_editor_knows_the_names_in_an_included_file(site):
    text = PLANT + "measure x = average(bank.spare)"
    _, declaration = SourceVersion((site / "plant.rel").as_uri(), text, "utf-16").name_at(len(text) - 2)
    assert (declaration.name, declaration.kind) == ("bank.spare", "let")


@pytest.mark.parametrize(("uses", "message"), [(1, "more than 20 deep"), (40, "more than 1,000 times")])
def test_towers_of_files_are_refused(site, uses, message):
    for k in range(last := 25 if uses == 1 else 2):
        (site / f"t{k}.rel").write_text(f'for k in 1..{uses}: part a[k] = model("t{k + 1}.rel")')
    (site / f"t{last}.rel").write_text("state 0")
    with pytest.raises(relc.RelcError, match=message):
        relc.load("t0.rel")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("part x = unit(repair=g)", "has no `life`"),
        ("part x = unit(g)", "are named"),
        ("part x = unit(life=g, repare=g)", "did you mean `repair`"),
        ("part x = unit(life=g, crew=fitter)", "means nothing without `repair`"),
        ("part x = unit(life=g, repair=g, crew=fiter)", "unknown crew `fiter`"),
        ("part x = unit(life=λ)", "is a parameter, not a clock"),
        ("part x = unit(life=x.life)", "takes its law from itself"),
        ("part x = unit(life=det(if(main, 1, 2)))", "cannot be used here"),
        ("part x = unit(life=exp(-1))", r"8:\d+: error: this rate is negative"),
        ("part x = 3", "a `unit` or a `model`"),
        ("part main = unit(life=g)", "already declared"),
        ("crew x = 1.5", "whole number"),
        ("label x = main.wating", "did you mean `main.waiting`"),
        ("label x = atleast(main, spare)", "takes a number first"),
        ("label main.x = main", "begin with `main.` are taken"),
        ("when main -> main.state = Fr rate 1", "can only read"),
        ("when main -> stay on spare.repair", "can only read"),
        ("state 0", "`state` or `part`, not both"),
        ('part x = model("site/fann.rel")', "did you mean site/fan.rel"),
        ('part x = model("site")', "is not a file"),
        ('part x = model("site/fan.rel", μ=1)', "has no parameter or clock `μ`"),
        ('part x = model("site/fan.rel", A=1)', "cannot be set"),
        ('part x = model("site/fan.rel")\ntime "day"', "by the hour"),
        ('part x = model("site/fan.rel")\nmeasure y = x.stay', "unknown name `x.stay`"),
        ('part x = model("site/../own.rel")', "a part of itself"),
    ],
)
def test_mistakes(site, line, message):
    (site / "own.rel").write_text(STANDBY + line, encoding="utf-8")
    with pytest.raises(relc.RelcError, match=f"(?s){message}"):
        relc.load("own.rel").solve()


def test_every_new_word_is_still_a_name():
    text = "param unit = 1\nparam atleast = 3\nstate part: crew\nstate now\n"
    text += "part -> now rate unit\nnow -> part rate atleast"
    assert solved(text, "fraction(crew)") == pytest.approx([3 / 4])


def test_closed_forms_of_groups_that_share_no_crew():
    text = STANDBY.replace("MTSF = mean_time_to(failed)", "A = fraction(up and atleast(5, k in 1..6: u[k]))")
    text += "for k in 1..6: part u[k] = unit(life=exp(1), repair=exp(9))\n"
    derived = relc.loads(text).derive(particular=True)._json()
    definitions = "".join(f"measure {name} = {formula}\n" for name, formula in derived["definitions"])
    pair = 1 / (math.exp(-0.1) + 0.1)  # its mean time up over that of a cycle, both times λ
    assert solved(text + definitions, derived["measures"]["A"]) == pytest.approx([pair * (0.9**6 + 0.6 * 0.9**5)])
