"""Checks what a study varies and asks, for statements such as `figure` and `cutoff`, and for the command line."""

from typing import Any

from lark import Tree

from relc.dsl.diagnostics import Problems, error
from relc.dsl.families import Expansion
from relc.dsl.functions import Allow
from relc.dsl.model import Axis, Bounds, CutoffSpec, DesignSpec, FigureSpec, Model, Relation
from relc.dsl.parser import parse_fragment, unquote
from relc.dsl.resolver import Resolver
from relc.dsl.scope import Scope
from relc.dsl.syntax import Expr, Name, Statement


class StudyChecker:
    def __init__(self, scope: Scope, resolver: Resolver) -> None:
        self._scope = scope
        self._resolver = resolver

    def figure(self, statement: Statement) -> FigureSpec:
        measures, first, second, settings, caption = statement.parts
        return FigureSpec(
            tuple(self._scope.values.require(name, "measure", "") for name in measures),
            tuple(self.axis(*axis.children) for axis in (first, second) if axis),
            self._settings(settings),
            unquote(caption),
            statement.span,
        )

    def cutoff(self, statement: Statement) -> CutoffSpec:
        parameter, where, low, high, axis, settings, caption = statement.parts
        return CutoffSpec(
            self._parameter(parameter),
            where and self.relation(*where.children),
            low and (self._resolver.number(low), self._resolver.number(high)),
            (self.axis(*axis.children),) if axis else (),
            self._settings(settings),
            unquote(caption),
            statement.span,
        )

    def design(self, statement: Statement) -> DesignSpec:
        measure, box, where, settings, caption = statement.parts
        return DesignSpec(
            self._scope.values.require(measure, "measure", ""),
            1 if statement.kind == "maximize" else -1,
            tuple(self.bounds(*bounds.children) for bounds in box),
            self.conditions(*where or ()),
            self._settings(settings),
            unquote(caption),
            statement.span,
        )

    def bounds(self, name: Name, extent: Tree[Any]) -> Bounds:
        ends: list[Any] = extent.children
        low, high = map(self._resolver.number, ends)
        return Bounds(self._parameter(name), low, high, extent.data == "whole", name.span)

    def conditions(self, *relations: Any) -> tuple[Relation, ...]:
        return tuple(self.relation(*relation.children) for relation in relations)

    def axis(self, name: Name, values: Tree[Any]) -> Axis:
        parts: list[Any] = values.children
        if values.data == "list":
            return Axis(self._parameter(name), "list", tuple(map(self._resolver.number, parts)), name.span)
        *numbers, scale = parts
        if scale and scale.name not in ("log", "linear"):
            raise error(f"unknown scale `{scale.name}`", scale.span, "write `FROM:TO:COUNT` or `FROM:TO:COUNT:log`")
        spacing = scale.name if scale else "linear"
        return Axis(self._parameter(name), spacing, tuple(map(self._resolver.number, numbers)), name.span)

    def relation(self, left: Expr, operator: str, right: Expr) -> Relation:
        operator = {"==": "=", "≤": "<=", "≥": ">="}.get(operator, operator)
        if operator not in ("=", "<", "<=", ">", ">="):
            raise error("a study cannot ask where two sides differ", left.span, "compare them with `=`, `<` or `>`")
        left, right = (self._resolver.number(side, Allow.MEASURES) for side in (left, right))
        return Relation(left, str(operator), right)

    def _parameter(self, name: Name) -> str:
        return self._scope.values.require(name, "parameter", "")

    def _settings(self, settings: tuple[tuple[Name, Expr], ...] | None) -> tuple[tuple[str, Expr], ...]:
        return tuple((self._parameter(name), self._resolver.number(value)) for name, value in settings or ())


def read_axis(model: Model, text: str) -> Axis:
    """The argument of --vary."""
    return _read(model, "--vary", text, "axis")


def read_relation(model: Model, text: str) -> Relation:
    """The argument of --where."""
    return _read(model, "--where", text, "relation")


def read_conditions(model: Model, text: str) -> tuple[Relation, ...]:
    """The argument of --where, where it may have several."""
    return _read(model, "--where", text, "conditions")


def read_bounds(model: Model, text: str) -> Bounds:
    """The argument of --over."""
    return _read(model, "--over", text, "bounds")


def read_number(model: Model, option: str, text: str) -> Expr:
    return _read(model, option, text, "expression")


def _read(model: Model, option: str, text: str, rule: str) -> Any:
    problems = Problems()
    resolver = Resolver(model.scope, problems)
    parsed = Expansion.within(model.scope).fragment(parse_fragment(option, text, rule), rule == "relation")
    if rule in ("axis", "bounds"):
        model.parameter_named(parsed[0].name, parsed[0].span)  # for its advice
    checked = (
        resolver.number(parsed) if rule == "expression" else getattr(StudyChecker(model.scope, resolver), rule)(*parsed)
    )
    problems.raise_if_any()
    return checked
