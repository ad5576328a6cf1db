"""The points of a study: some parameters, each with its values."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from relc.compiler.point.values import Values
from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import error
from relc.dsl.model import Axis, Bounds, Model
from relc.dsl.source import Span
from relc.dsl.studies import read_axis, read_bounds
from relc.runtime.arrays import Array

MAX_POINTS = 2_000_000

Grid = dict[str, Array]


def grid_of_axes(model: Model, axes: Iterable[Axis]) -> Grid:
    grid: Grid = {}
    for axis in axes:
        _add(grid, axis.parameter, _axis_values(axis, Values(model)), axis.span)
    return grid


def grid_of(models: Sequence[Model], vary: Mapping[str, object]) -> Grid:
    """From Python, where values are a number, a sequence, or text as for --vary.

    Each parameter is spelled as in the first model that has it.
    """
    grid: Grid = {}
    for spelling, given in vary.items():
        model = next((model for model in models if model.scope.values.find(spelling)), models[0])
        name = model.parameter_named(spelling)
        if isinstance(given, str):
            given = _axis_values(read_axis(model, f"{name}={given}"), Values(model))
        try:
            values = np.array(given, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise error(
                f"the values of `{name}` must be a flat sequence of finite numbers", help='or text, as "0:1:11"'
            )
        _add(grid, name, values)
    return grid


def box_of(model: Model, over: Mapping[str, object]) -> list[Bounds]:
    """From Python, where a range is its two ends, a `range` of whole numbers, or text as for --over."""
    box = []
    for spelling, extent in over.items():
        name = model.parameter_named(spelling)
        if isinstance(extent, range) and extent.step == 1:
            extent = f"{extent.start}..{extent.stop - 1}"
        elif isinstance(extent, tuple | list) and len(extent) == 2 and all(map(_is_finite, extent)):
            extent = ":".join(repr(float(end)) for end in extent)
        if not isinstance(extent, str):
            fix = "give its ends, as (0.1, 2), or whole numbers, as range(1, 6)"
            raise error(f"the range of `{name}` cannot be {extent!r:.40}", help=fix)
        box.append(read_bounds(model, f"{name}={extent}"))
    return box


def _is_finite(value: object) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(map(len, grid.values()))


def columns_of(grid: Grid) -> Grid:
    """Each parameter's value at every point, the last parameter changing fastest."""
    mesh = np.meshgrid(*grid.values(), indexing="ij", copy=False)
    return {name: column.ravel() for name, column in zip(grid, mesh, strict=True)}


def points_of(grid: Grid) -> Iterator[dict[str, float]]:
    """The points in the same order. An empty grid has one."""
    return (dict(zip(grid, point, strict=True)) for point in product(*(axis.tolist() for axis in grid.values())))


def describe(point: Mapping[str, Real]) -> str:
    return ", ".join(f"{name} = {float(value):.10g}" for name, value in point.items())


def _add(grid: Grid, name: str, values: Array, span: Span | None = None) -> None:
    if name in grid:
        raise error(f"`{name}` is varied twice", span, "give all its values at once")
    _check_count(len(values) * math.prod(shape_of(grid)), span)
    grid[name] = values


def _check_count(count: Real, span: Span | None) -> None:
    if count > MAX_POINTS:
        fix = "use fewer, or for more pass arrays to the solver from `relc compile`"
        raise error(f"this makes {float(count):,.10g} points, and a study takes at most {MAX_POINTS:,}", span, fix)


def _axis_values(axis: Axis, values: Values) -> Array:
    given = [values.evaluate(number) for number in axis.numbers]
    if axis.spacing == "list":
        return np.array(given, dtype=float)
    first, last, count = given
    if count != int(count) or count < 2:
        fix = "a range is FROM:TO:COUNT, where COUNT is the number of points, not the step"
        raise error("a range has a whole number of points, at least 2", axis.numbers[2].span, fix)
    _check_count(count, axis.numbers[2].span)
    if axis.spacing == "linear":
        spread = np.linspace(float(first), float(last), int(count))
    elif first > 0 and last > 0:
        spread = np.geomspace(float(first), float(last), int(count))
    else:
        raise error("a logarithmic range needs positive ends", axis.numbers[first > 0].span, "start it above 0")
    # 0:1:11 means 0.3, not 0.30000000000000004, so that 1 - p - q can be exactly 0.
    if axis.spacing == "linear":
        spread[np.abs(spread) < 1e-15 * np.abs(spread).max()] = 0
    spread[1:-1] = [float(f"{value:.14g}") for value in spread[1:-1].tolist()]
    return spread
