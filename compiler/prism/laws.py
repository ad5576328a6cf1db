"""Phase-type laws as mixtures of Erlang laws."""

from relc.compiler.point.values import Unset, Values
from relc.compiler.stages import Branch, written_branches
from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import error
from relc.dsl.model import Model
from relc.dsl.syntax import Expr


def erlang_parts(values: Values, clock: str) -> list[Branch]:
    def known_value(node: Expr) -> Real | None:
        try:
            return values.evaluate(node)
        except Unset:
            return None

    law = values.model.clocks[clock].law
    if law is None:
        values.law(clock)  # raises the error that says so
    assert law is not None
    if branches := written_branches(law, known_value):
        return branches
    culprit = next((part for part in law.leaves() if not written_branches(part, known_value)), law)
    raise error(
        f"PRISM needs exponential stages, and the law `{culprit}` of `{clock}` is not made of them",
        culprit.span or values.model.clocks[clock].span,
        f'approximate it, as with --clock "{clock} ~ erlang(K, mean=MEAN)", where K is about (mean/sd)^2; '
        "exp, erlang, lindley, gamma of whole shape, weibull of shape 1 and their mixtures are exported exactly",
    )


def whole_numbers(model: Model) -> list[Expr]:
    """The expressions that PRISM needs as ints."""
    found = [bound for v in model.variables.values() for bound in (v.low, v.high, v.start)]
    found += [value for rule in model.rules for _, value in rule.assignments]
    laws = [part for clock in model.clocks.values() if clock.law for part in clock.law.leaves()]
    return found + [value for law in laws for key, value in law.arguments if key in ("k", "shape")]
