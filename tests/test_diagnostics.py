"""Each mistake is reported once, at its place, with its fix."""

import pytest

import relc

BASE = "param λ = 0.1\nclock g ~ exp(1)\nstate 0: up\nstate 1: failed\n0 -> 1 rate λ count visit\n1 -> 0 on g\n"


def diagnostics(text):
    with pytest.raises(relc.RelcError) as caught:
        relc.loads(text).solve()
    return caught.value.diagnostics


@pytest.mark.parametrize(
    ("line", "marked", "said"),
    [
        ("parm x = 1", "parm", "did you mean `param`"),
        ("x = 1", "x", "param x"),
        ("// note", "/", "comments start with `#`"),
        ("param x = 1,5", "1,5", "write `1.5`"),
        ("param x = 10,000", "10,000", "`10000`"),
        ("param x = 1.000,5", "1.000,5", "write `1000.5`"),
        ("param x = min(λ, 0,5)", "0,5", "decimal comma"),
        ("param x = 5%", "%", "0.05"),
        ("param x = 2 λ", "λ", "multiply with `*`"),
        ("param x = 2(λ + 1)", "(", "multiply with `*`"),
        ("param x = λ²", "²", "`^`"),
        ("param x = 2^3λ", "3λ", "ambiguous"),
        ("param x = 1/-2λ", "2λ", "ambiguous"),
        ("param x = (1 + 2", "(", "never closed"),
        ('param x = 1 "rate', '"', "never closed"),
        ("param x = 1e999", "1e999", "out of range"),
        ("param x = 1/(λ - 0.1)", "1/(λ - 0.1)", "divides by zero"),
        ("param x = log(-λ)", "log(-λ)", "not defined"),
        ("param x = (-2)^0.5", "(-2)^0.5", "whole powers"),
        ("param x = ln(2)", "ln", "`log`"),
        ("param x = λλ", "λλ", "`λ*λ`"),
        ("param x = " + "-" * 200 + "1", "-" * 200 + "1", "nested"),
        ("param lambda = 1", "lambda", "the same name"),
        ("let x = 2x", "x", "in terms of itself"),
        ("clock h = exp(1)", "=", "`~`"),
        ("clock h ~ exponential(1)", "exponential(1)", "did you mean `exp`"),
        ("clock h ~ exp(0,5)", "0,5", "decimal comma"),
        ("clock h ~ exp(-λ)", "-λ", "positive"),
        ("clock h ~ erlang(2.5, rate=1)", "2.5", "whole"),
        ("clock h ~ erlang(2, 3)", "3", "rate=..."),
        ("clock h ~ gamma(shape=2)", "gamma(shape=2)", "scale=..."),
        ("clock h ~ mixture(0.5: exp(1))", "mixture(0.5: exp(1))", "sum"),
        ("state 1.5", "1.5", "whole number or a name"),
        ("state 2 intial", "intial", "did you mean `initial`"),
        ("state 2: not", "not", "keyword"),
        ("0 -> 1 rat 1", "rat", "did you mean `rate`"),
        ("0 -> 1 rate g", "g", "`on g`"),
        ("0 -> 1 on λ", "λ", "not a clock"),
        ("0 -> 1 rate 1 prob 0.5", "prob", "multiply the rate"),
        ("0 -> 1 rate fraction(up)", "fraction", "cannot be used here"),
        ("0 -> 1 rate 0.05 - λ", "0.05 - λ", "λ = 0.1"),
        ("measure X = up", "up", "fraction(up)"),
        ("measure X = fraction(1)", "1", "states(1)"),
        ("measure X = frequency(failed)", "failed", "entries(failed)"),
        ("measure X = frequency(vist)", "vist", "did you mean `visit`"),
        ("measure X = p[0,9]", "9", "unknown state"),
        ("measure X = mu[0,1]", "mu[0,1]", "mu[i]"),
        ("measure X = g(1)", "g(1)", "claim"),
        ("var n: 0..3 = 0", "var n: 0..3 = 0", "not both"),
    ],
)
def test_one_mistake(line, marked, said):
    (found,) = diagnostics(BASE + line + "\nmeasure A = fraction(up)")
    assert (found.span.line, found.span.text) == (7, marked)
    assert said in f"{found.message} {found.help}"


def test_independent_mistakes_come_in_one_run():
    assert [found.span.line for found in diagnostics(BASE + "param x = (1\n0 -> 1 rate\nstat 3")] == [7, 8, 9]
    assert "never closed" in diagnostics(BASE + "param x = (1\nstat 3")[0].message
    found = diagnostics(BASE + "0 -> 5 rate a + b\nmeasure X = fraction(down)")
    assert [each.span.text for each in found] == ["5", "a", "b", "down"]


def test_layout():
    (found,) = diagnostics(BASE + "1\t-> 0 rate lamda")
    assert str(found).splitlines() == [
        "<string>:7:13: error: unknown name `lamda`",
        "  |",
        "7 | 1 -> 0 rate lamda",
        "  |             ^^^^^",
        "  = help: did you mean `λ`?",
    ]


def test_a_false_regenerative_shows_the_transition():
    (found,) = diagnostics(BASE + "state 2 regenerative\n1 -> 2 rate 1\n2 -> 0 on g")
    assert found.span.text == "1 -> 2 rate 1"
    assert "restart g" in found.help


def test_missing_values_say_how_to_give_them():
    found = diagnostics(BASE.replace(" = 0.1", "").replace(" ~ exp(1)", ""))
    assert "--set λ=" in found[0].help
    assert '--clock "g ~' in found[1].help


@pytest.mark.parametrize("params", [{"lamda": 1}, {"λ": "1"}, {"λ": float("nan")}, {"λ": 1, "lambda": 1}, {"λ": [1]}])
def test_bad_parameters_from_python(params):
    with pytest.raises(relc.RelcError, match="λ"):
        relc.loads(BASE).solve(**params)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("when x == 1 -> x++ rate 1", "`x = x + 1`"),
        ("when x == 1 -> y = 0, x -= 1 rate 1", "`x = x + 1`"),
        ("when x == 1 -> x' = 0 rate 1", "assigns with `=`"),
        ("when x == 1 -> x = 0 and y = 1 rate 1", "commas"),
        ("when x == 1 then x = 0 rate 1", "expected `->`"),
        ("when x == 1 => x = 0 rate 1", "expected `->`"),
        ("when x =< 1 -> x = 0 rate 1", "`<=`"),
        ("when x <> 1 -> x = 0 rate 1", "`!=`"),
        ("x == 1 -> x = 0 rate 1", "starts with `when`"),
        ("var x: [0..3]", "no brackets"),
        ("0 <-> 1 rate λ", "one way"),
        ('0 -> 1 rate λ "failure"', "after `#`"),
        ("0 -> 1 on det(3)", "clock g ~ LAW"),
        ("state pump-a", "`_`"),
        ("state 2: up busy", "commas"),
        ("initial 0", "state 0 initial"),
        ("param λ' = 1", "prime"),
        ("param failure rate = 1", "one word"),
        ("param x = 1, y = 2", "one name"),
        ("param x = 1 000", "spaces"),
        ("param x = 1.5 x 10^-3", "1.5e-3"),
        ("cost c = 100", "no name"),
    ],
)
def test_habits_from_elsewhere_get_their_own_advice(line, said):
    (found,) = diagnostics(BASE + line)
    assert said in f"{found.message} {found.help}"


def test_initial_after_the_colon_is_warned_of():
    (found,) = relc.loads(BASE.replace("1: failed", "1: failed, initial")).warnings
    assert "before the colon" in found.help


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("measure X = reliability(T)", "`survival(failed, T)`"),
        ("measure X = Reliabilty(T)", "`survival(failed, T)`"),
        ("measure R = R(T)", "`survival(failed, T)`"),
        ("measure X = availability()", "`fraction(up)`"),
        ("measure X = mttf()", "`mean_time_to(failed)`"),
        ("measure X = MTTF", "`mean_time_to(failed)`"),
        ("measure X = mean(failed)", "`mean_time_to(failed)`"),
        ("measure X = xyz(up)", "`fraction`, `mean_time_to`, `survival`"),
        ("measure X = fraction(up, T)", "`probability(S, T)`"),
        ("measure X = probability(up)", "`fraction(S)`"),
        ("measure X = survival(failed, t)", "did you mean `T`"),
        ("0 -> 1 rate λ*t", "law(hazard="),
        ("0 -> 1 rate λt", "law(hazard="),
        ("0 -> 1 rate λ(t)", "law(hazard="),
        ("clock h ~ exp(λ*t)", "law(hazard="),
        ("clock h ~ law(hazard=λt)", "`λ*t`"),
        ("clock h ~ weibull(shape=2, scale=3, location=1)", "`shifted(DELAY, weibull(...))`"),
        ("clock h ~ weibull(β=2, eta=3)", "`beta` is `shape` here; `eta` is `scale`"),
        ("clock h ~ weibull(alpha=2, beta=3)", "exp(-(t/scale)^shape)"),
        ("clock h ~ exp(mttf=3)", "`mttf` is `mean`"),
        ("clock h ~ normal(3, 1)", "`lognormal(mean=..., sd=...)`"),
        ("cost 1\nmeasure X = total(profit, T)", "`total(if(up, 100, 0), T)`"),
        ("measure X = average(fraction(up))", "a number in the state"),
        ("param x = 6/year", "`let year = 8760`, and write `6/year`"),
        ("param x = 6 per year", "`let year = 8760`, and write `6/year`"),
        ("param x = 45 h", "`let hour = 1` and `let year = 8760`, and write `45*hour`"),
        ("clock r ~ det(30min)", "`let minute = 1/60`"),
        ('time "days"\nparam x = 2 weeks', "`let week = 7` and `let year = 365`"),
        ("0 -> 1 rate h", "param h"),
        ("0 -> 1 rate μ[1]", "`param μ1 = VALUE`"),
        ("param μ7 = 1\ncost μ[7]", "write `μ7`"),
    ],
)
def test_the_words_of_the_field_lead_to_the_right_model(line, said):
    (found,) = diagnostics(f"{BASE}param T = 10\n{line}")
    assert said in f"{found.message} {found.help}"
