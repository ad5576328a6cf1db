"""Closed forms, pasted back into their models, against the numeric solver and exact answers."""

import json
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import sympy

import relc
from relc.compiler.symbolic.equations import Equation
from relc.render.latex_math import equation_lines

SPECS = ["id_fans", "gas_turbines", "power_factor", "plant_fans", "boilers_1", "boilers_2"]
MODELS = Path(__file__).parent / "models"
STANDBY = (MODELS / "standby.rel").read_text(encoding="utf-8")
WEIBULL = "weibull(shape=2, mean=10)"


def pasted(text, particular=False, derived_with=None, **overrides):
    """The value of each formula as a measure of the model, and the notes."""
    data = (
        relc.loads(text, **(overrides if derived_with is None else derived_with)).derive(particular=particular)._json()
    )
    finite = {name: formula for name, formula in data["measures"].items() if formula != "inf"}
    lines = [*data["definitions"], *((f"pasted_{name}", formula) for name, formula in finite.items())]
    solution = relc.loads(text + "".join(f"\nmeasure {n} = {f}" for n, f in lines), **overrides).solve()
    values = {name: solution[f"pasted_{name}"] if name in finite else math.inf for name in data["measures"]}
    return values, " ".join(data["notes"])


def agrees(text, particular=False, derived_with=None, **overrides):
    values, notes = pasted(text, particular, derived_with, **overrides)
    assert values == pytest.approx(dict(relc.loads(text, **overrides).solve()), rel=1e-10, abs=0)
    return notes


@pytest.mark.parametrize("name", SPECS)
def test_specs(spec, name):
    text = spec(name).read_text(encoding="utf-8")
    model = relc.loads(text)
    stiff = [f"{parameter}=1e-12" for parameter in model.parameters if parameter.startswith("λ")]
    clocks = [f"{clock} ~ {WEIBULL}" for clock in model._checked.clocks]
    agrees(text, derived_with={}, settings=stiff, clocks=clocks)
    agrees(text, particular=True)


@pytest.mark.parametrize("law", ["det(7)", "uniform(1, 9)", "gamma(shape=2.5, mean=4)", WEIBULL, "erlang(2, mean=3)"])
@pytest.mark.parametrize("name", ["stiff_spares", "restart", "kernel_values", "via_cycle"])
def test_laws_put_in(name, law):
    agrees((MODELS / f"{name}.rel").read_text(encoding="utf-8"), True, clocks=[f"g ~ {law}"])


@pytest.mark.parametrize("name", ["awkward_names", "busy_queue", "two_fates", "via_cycle", "kernel_values"])
def test_general_laws(name):
    agrees((MODELS / f"{name}.rel").read_text(encoding="utf-8"))


@pytest.mark.parametrize("leak", ["", "state 5\n2 -> 5 rate 0.3\n5 -> 0 rate 1"])
def test_long_cycle_in_numeric_entries(leak):
    steps = "".join(f"state {k + 1}\n{k} -> {k + 1} rate 0.{k + 2}\n{k + 1} -> {k} on g\n" for k in range(4))
    text = f"clock g ~ {WEIBULL}\nstate 0\n{steps}2 -> 1 rate 0.5\n3 -> 2 rate 0.7\n4 -> 3 rate 1\n{leak}\n"
    text += "measure U = fraction(states(3, 4))\nmeasure E = entries(states(4))\n"
    assert "are numeric" in agrees(text)
    agrees(text, True, clocks=["g ~ erlang(2, mean=3)"])


def test_textbook_standby():
    derivation = relc.loads(STANDBY, clocks=["g ~ exp(1)"]).derive("MTSF", particular=True)
    formula = derivation.measures["MTSF"].subs(list(derivation.definitions.items())[::-1])
    rate = sympy.Symbol("λ")
    assert sympy.cancel(formula - (2 * rate + 1) / rate**2) == 0


def test_equal_exit_rates_give_a_derivative(spec):
    kernel = relc.load(spec("gas_turbines")).derive("MTSF").kernel
    g2, rate = sympy.symbols("g2 λ")
    assert kernel["p[3,1 via 7]"] == -rate * sympy.Function("laplace")(g2, rate, 1)
    assert not kernel["p[1,0]"].has(sympy.Symbol("p"))


def test_rates_that_happen_to_be_equal_or_zero():
    text = STANDBY + "param ν = 0.01\nstate 3: failed\n2 -> 3 rate ν\n3 -> 0 on g\n"
    assert "equal here" in agrees(text, True, clocks=["g ~ det(3)"])
    assert "distinct" in agrees(text, True, clocks=["g ~ det(3)"], settings=["ν=0.5"])
    assert "is 0 here" in agrees(text, settings=["λ=0"])


def test_no_values_no_laws_and_taken_names():
    text = STANDBY.replace("= 0.01", "").replace("~ erlang(3, mean=10)", "") + "param N₁\nparam D_1\n"
    derivation = relc.loads(text).derive(particular=True)
    assert len(derivation.measures) == 4
    assert not {"N1", "D1"} & set(derivation.definitions)


def test_exponential_clocks_of_different_ages_need_particular():
    text = STANDBY + "clock h ~ exp(0.3)\n2 -> 0 on h\n"
    assert "--particular" in relc.loads(text).derive().notes[0]
    same = STANDBY + "2 -> 0 rate 0.3\n"
    data = relc.loads(text).derive(particular=True)
    values = {
        name: float(f.subs(list(data.definitions.items())[::-1]).subs("λ", 0.01)) for name, f in data.measures.items()
    }
    assert values == pytest.approx(dict(relc.loads(same).solve()), rel=1e-10)


def test_particular_is_advised_only_where_it_helps():
    notes = relc.loads(STANDBY + "clock h ~ det(3)\n2 -> 0 on h\n").derive().notes
    assert "clocks of different ages" in notes[0]
    assert "--particular" not in " ".join(notes)


def test_first_passage_that_never_meets_the_second_clock():
    derivation = relc.loads(STANDBY + "clock h\n2 -> 0 on h\n").derive()
    assert list(derivation.measures) == ["MTSF"]


# Symbols in the papers' N and D together, counted from the printed formulas.
@pytest.mark.parametrize(
    ("name", "measure", "printed"),
    [
        ("id_fans", "MTSF", 64),
        ("id_fans", "AF", 43),
        ("id_fans", "AR", 45),
        ("id_fans", "DT", 43),
        ("gas_turbines", "A", 45),
        ("gas_turbines", "AR", 49),
        *(("gas_turbines", measure, 39) for measure in ("MI", "PI", "MJ")),  # their D alone
        ("power_factor", "MTSF", 27),
        ("plant_fans", "A", 53),
        ("plant_fans", "B", 52),
        ("plant_fans", "V", 25),
        ("boilers_1", "A", 12),
        ("boilers_1", "V", 6),
        ("boilers_2", "V", 8),
    ],
)
def test_no_longer_than_the_papers(spec, name, measure, printed):
    data = relc.load(spec(name)).derive(measure)._json()
    text = " ".join(formula for _, formula in data["definitions"])
    assert 0 < len(re.findall(r"\w+\[|mean|\bk\d+", text)) <= printed


def test_command(cli, spec):
    data = json.loads(cli("derive", spec("gas_turbines"), "MTSF", "--json").out)
    assert sum(len(f"{n} = {f}") for n, f in [*data["definitions"], *data["measures"].items()]) < 1500
    assert "q₇,₇⁽⁹⁾(t) = (λ·exp(−λt) © 1)·g(t)" in cli("derive", spec("id_fans")).out
    Path("timed.rel").write_text(STANDBY + "measure R = survival(failed, 10)\n", encoding="utf-8")
    assert "No closed form: `survival`" in cli("derive", "timed.rel").out
    assert cli("derive", "timed.rel", "R").status == 2


def test_size_limit():
    with pytest.raises(relc.RelcError, match="limited to 200 states"):
        relc.loads("".join(f"state {k}\n{k} -> {(k + 1) % 201} rate 1\n" for k in range(201))).derive()


def test_import_leaves_sympy_alone():
    subprocess.run(
        [sys.executable, "-c", "import sys, relc.results.derivation; sys.exit('sympy' in sys.modules)"], check=True
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(cli, spec):
    odd = STANDBY.replace("Two-unit", r"\\bad{ 100% $&#_^~ λ₁ Ω é 风机 " + "W" * 90).replace("λ", "частота_λ")
    Path("odd.rel").write_text(odd, encoding="utf-8")
    for arguments in (
        ["odd.rel"],
        [spec("gas_turbines")],
        [MODELS / "via_cycle.rel"],
        [spec("id_fans"), "--particular"],
    ):
        assert cli("derive", *arguments, "-o", "out.tex").status == 0
        run = subprocess.run(["pdflatex", "-halt-on-error", "out.tex"], capture_output=True, check=True)
        assert b"Overfull" not in run.stdout


def test_lines_are_balanced_and_need_no_context(spec):
    ziamath = pytest.importorskip("ziamath")
    parts = [part for section in relc.load(spec("id_fans")).derive("MTSF")._sections() for part in section.parts]
    lines = [line for part in parts if isinstance(part, Equation) for line in equation_lines(part, 20)]
    assert all(line.count("{") == line.count("}") and line.count(r"\left") == line.count(r"\right") for line in lines)
    assert not any("\\" in "".join(ziamath.Latex(line).mathml.itertext()) for line in lines[::8])


def test_an_erlang_law_of_many_stages_is_not_factored():
    text = """param a = 2\nparam x = 0.25\nparam y = 0.5\nparam z = 0.75\nclock g ~ erlang(40, mean=a)
    state 0\nstate 1\nstate 2\nstate 3: failed
    0 -> 1 rate x\n0 -> 0 on g\n1 -> 2 rate y + z\n1 -> 0 on g\n2 -> 3 rate z\n2 -> 0 on g\n3 -> 0 rate 1
    measure MTSF = mean_time_to(failed)\n"""
    assert pasted(text, particular=True)[0] == pytest.approx(dict(relc.loads(text).solve()), rel=1e-10)
