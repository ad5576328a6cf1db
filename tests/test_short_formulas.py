"""Product forms and cancelled factors, against textbook formulas and the numeric solver."""

import pytest
import sympy
from test_derive import agrees

import relc

RATES = "for k in 1..{n}: param λ[k] = 0.002*k\nfor k in 1..{n}: param β[k] = 0.05 + 0.02*k\n"
STOPPING = (
    RATES
    + """
for k in 1..{n}: var x[k]: 0..1
label up = sum(k in 1..{n}: x[k]) == 0
for k in 1..{n}: when up -> x[k] = 1 rate λ[k] count trip
for k in 1..{n}: when x[k] == 1 -> x[k] = 0 rate β[k]
measure A = fraction(up)
"""
)
INDEPENDENT = STOPPING.replace("when up", "when x[k] == 0")
λ, β = sympy.symbols("λ1:13"), sympy.symbols("β1:13")


def written_out(text, measure="A"):
    derivation = relc.loads(text).derive(measure, particular=True)
    formula = derivation.measures[measure]
    for name, value in reversed(derivation.definitions.items()):
        formula = formula.subs(sympy.Symbol(name), value)
    return formula


def test_a_plant_that_stops_at_a_failure_has_one_line():
    assert written_out(STOPPING.format(n=8)) == 1 / (1 + sum(λ[k] / β[k] for k in range(8)))


def test_independent_units_give_a_product_without_listing_their_states():
    formula = written_out(INDEPENDENT.format(n=12))
    assert len(formula.args) <= 24
    assert sympy.factor(formula) == sympy.prod(β[k] / (λ[k] + β[k]) for k in range(12))


@pytest.mark.parametrize("plant", [STOPPING, INDEPENDENT], ids=["stopping", "independent"])
def test_every_kind_of_long_run_measure_agrees_with_solve(plant):
    more = """
    measure two = fraction(x1 + x2 + x3 <= 1 and not x1 == 1)
    measure output = average(if(up, 10, 2*x2))
    measure trips = frequency(trip)
    measure outages = entries(not up)
    measure MTSF = mean_time_to(not up)
    revenue 100*A
    cost 7*trips
    """
    agrees(plant.format(n=3) + more, particular=True)


def test_groups_may_have_general_clocks():
    text = """
    param λ = 0.1
    param r = 3
    clock g ~ det(r)
    var a: 0..1
    var b: 0..1
    when a == 0 -> a = 1 rate λ
    when a == 1 -> a = 0 on g
    when b == 0 -> b = 1 rate 1
    when b == 1 -> b = 0 rate 4
    measure A = fraction(a + b == 0)
    """
    rate, r = sympy.symbols("λ r")
    assert sympy.cancel(written_out(text) - 4 / (5 * (1 + rate * r))) == 0


@pytest.mark.parametrize(
    "rule",
    ["when x1 == 1 and x2 == 1 -> x1 = 0, x2 = 0 rate 0.3", "when x1 == 0 and x2 == 1 -> x1 = 1 rate 0.3"],
    ids=["a move with no reverse", "a cycle that does not balance"],
)
def test_a_chain_that_is_not_reversible_gets_no_product_form(rule):
    text = INDEPENDENT.format(n=2) + rule
    assert "Product form" not in str(relc.loads(text).derive(particular=True))
    agrees(text, particular=True)


def test_common_factors_cancel():
    text = "param a = 1\nparam b = 2\nparam c = 3\nstate 0: up\nstate 1\nstate 2\n0 -> 1 rate a\n1 -> 2 rate b\n"
    formula = written_out(text + "1 -> 0 rate c\n2 -> 0 rate c\nmeasure A = fraction(up)")
    a, c = sympy.symbols("a c")
    assert formula == c / (a + c)
