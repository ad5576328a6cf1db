"""A generated solver's points: broadcasting them in blocks, checking them, and warning of lost digits."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from relc.runtime.arrays import Array, Real
from relc.runtime.errors import InvalidPoints
from relc.runtime.standalone.bounded import UNDERFLOW, Bounded

TRUSTED_ERROR = 1e-9  # relative; a measure with more is warned of
BLOCK_POINTS = 16384  # the work arrays of one block stay in the processor's cache
_OUT_OF_RANGE = "a mean time is infinite, or too large for floating-point numbers"

Measures = Callable[[dict[str, Any]], dict[str, Bounded]]


def as_points(name: str, value: Any) -> Array:
    points = np.asarray(value)
    if points.dtype.kind not in "iufO" or value is None:
        raise ValueError(f"{name} must be a number or an array of numbers, not {value!r:.40}")
    points = points.astype(float, copy=False)
    if not np.isfinite(points).all():
        raise ValueError(f"{name} must be finite")
    return points


def solve_or_warn(measures: Measures, names: Sequence[str], given: Mapping[str, Array]) -> dict[str, Any]:
    """The named measures, with a RuntimeWarning for each that has lost digits at some point."""
    shape = _common_shape(given)
    values = dict(zip(names, np.empty((len(names), math.prod(shape))), strict=True))
    losses: dict[str, list[tuple[int, float]]] = {}
    for block, found in _in_blocks(measures, given):
        for name, number in found.items():
            values[name][block] = number.value
            if np.count_nonzero(lost := number.relative_error(UNDERFLOW) > TRUSTED_ERROR):
                points, lost, errors = np.broadcast_arrays(_indices(block), lost, number.error)
                losses.setdefault(name, []).extend(zip(points[lost].tolist(), errors[lost].tolist(), strict=True))
    for name, lost_points in losses.items():
        point, error = min(lost_points)
        more = f", and it has lost digits at {len(lost_points) - 1:,} more points" * (len(lost_points) > 1)
        message = f"{name} is {values[name][point]:.3g} with an error of up to {error:.1g}{more}"
        advice = "a difference of nearly equal numbers loses digits, which `relc solve` can often recover"
        warnings.warn(f"{_place(given, point)}{message}; {advice}", RuntimeWarning, stacklevel=3)
    return {name: row.reshape(shape) if shape else float(row[0]) for name, row in values.items()}


def solve_with_errors(
    measures: Measures, names: Sequence[str], given: Mapping[str, Array]
) -> tuple[dict[str, Array], dict[str, Array], dict[int, Exception]]:
    """Values, their absolute errors, and by flat index the reason for each invalid point, which gets NaN."""
    shape = _common_shape(given)
    values, errors = ({name: np.full(shape, math.nan) for name in names} for _ in range(2))
    faults: dict[int, Exception] = {}
    for block, found in _in_blocks(measures, given, faults):
        for name, number in found.items():
            values[name].reshape(-1)[block] = number.value
            errors[name].reshape(-1)[block] = number.error * (number.error > UNDERFLOW)
    return values, errors, faults


def _in_blocks(
    measures: Measures, given: Mapping[str, Array], faults: dict[int, Exception] | None = None
) -> Iterator[tuple[Any, dict[str, Bounded]]]:
    """Each block of valid points, and its measures. An invalid point raises ValueError, or is noted in `faults`."""
    shape = _common_shape(given)
    count = math.prod(shape)
    shared = {name: points.flat[0] for name, points in given.items() if points.size == 1}
    varying = {name: np.broadcast_to(given[name], shape).reshape(-1) for name in given if name not in shared}
    # Freeing a large array makes glibc keep freed memory, rather than fault it in again for every block.
    np.empty(min(count, BLOCK_POINTS) * 240)
    blocks: list[Any] = [slice(first, min(first + BLOCK_POINTS, count)) for first in range(0, count, BLOCK_POINTS)]
    blocks.reverse()
    while blocks:
        block = blocks.pop()
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise", under="ignore"):
                found = measures(shared | {name: points[block] for name, points in varying.items()})
        except (ValueError, ArithmeticError) as failure:
            block = _indices(block)
            # Split off the invalid points where the check names them, and otherwise search by halving.
            invalid = getattr(failure, "points", np.arange(len(block)) < len(block) // 2)
            if len(block) > 1 and not np.all(invalid):
                blocks += [block[~invalid], block[invalid]]
            elif faults is None:
                reason = _OUT_OF_RANGE if type(failure) is FloatingPointError else failure
                raise ValueError(f"{_place(given, block[0])}{reason}") from None
            else:
                faults.update(dict.fromkeys(block.tolist(), failure.with_traceback(None)))
        else:
            yield block, found
            found.clear()  # its arrays' memory serves the next block


def _common_shape(given: Mapping[str, Array]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(points.shape for points in given.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {points.shape}" for name, points in given.items() if points.ndim)
        raise ValueError(f"these shapes do not broadcast together: {shapes}") from None


def _indices(block: Any) -> Any:
    return np.arange(block.start, block.stop) if isinstance(block, slice) else block


def _place(given: Mapping[str, Array], point: int) -> str:
    shape = _common_shape(given)
    varying = {name: np.broadcast_to(points, shape).flat[point] for name, points in given.items() if points.size > 1}
    return f"at {', '.join(f'{name} = {value:.15g}' for name, value in varying.items())}: " * bool(varying)


def given_or(given: Mapping[str, Any], name: str, default: Bounded) -> Bounded:
    return Bounded(given[name]) if name in given else default


def holds(condition: Any) -> bool:
    """Where the points of a block disagree, it is split, and each part is solved by itself."""
    if condition.any() and not condition.all():
        raise InvalidPoints("the points take different sides of an `if`", condition)
    return bool(condition.all())


def non_negative(weight: Bounded, what: str) -> Real:
    """A rate or prob in doubles. One that is below 0 by no more than its error is 0."""
    if weight.sign == 1:
        return weight.value
    if (is_negative := weight.value < -weight.error).any():
        raise InvalidPoints(f"{what} is negative", is_negative)
    return np.maximum(weight.value, 0)


def require_one(total: Real, what: str) -> None:
    if (wrong := np.abs(total - 1) > 1e-12).any():
        raise InvalidPoints(f"{what} do not sum to 1", wrong)


def require_way_out(weight: Real, where: str) -> None:
    if (wrong := np.equal(weight, 0)).any():
        raise InvalidPoints(f"the moves that take no time on {where} go on for ever, or all have the prob 0", wrong)
