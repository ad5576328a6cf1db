"""One output as a function of one parameter, each point solved only as well as the question about it needs."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from relc.compiler.numeric.solving import Approximation
from relc.runtime.arrays import Array
from relc.studies.response import Point, Response, Stage

_EQUAL = 1e-50  # two models that agree this closely agree in theory
_MOST_FUTILE = 4


class Output(NamedTuple):
    response: Response
    name: str


class Quantity:
    """An output, or one less another."""

    def __init__(self, *outputs: Output) -> None:
        self.outputs = outputs
        self._futile = 0  # how many points in a row many digits have not settled

    @property
    def is_slow_to_many_digits(self) -> bool:
        return any(response.is_slow_to_many_digits for response, _ in self.outputs)

    def at(self, point: Point, stage: Stage) -> Approximation:
        first, *others = (response.at(name, point, stage) for response, name in self.outputs)
        if not others:
            return first
        difference = first.minus(others[0])
        is_equal = not difference.significant and difference.error <= _EQUAL * first.size
        return Approximation(0.0, 0.0) if is_equal else difference

    def within(
        self, point: Point, relative_error: float, first: Stage = Stage.COMPILED, last: Stage = Stage.MANY_DIGITS
    ) -> Approximation:
        """From the first stage that is good enough, or else from the last."""
        for stage in map(Stage, range(first, last + 1)):
            found = self.at(point, stage)
            if is_settled := math.isnan(found.value) or found.is_within(relative_error):
                self._futile = 0
            elif stage is Stage.MANY_DIGITS:
                self._futile += 1
            if is_settled or (stage is Stage.ENGINE and self._futile >= _MOST_FUTILE):
                break
        return found


class Profile:
    """A quantity as one parameter varies and the others stay at a point."""

    def __init__(self, quantity: Quantity, parameter: str, others: Mapping[str, float]) -> None:
        self.quantity, self._parameter, self._others = quantity, parameter, others

    def point(self, x: float) -> Point:
        return {**self._others, self._parameter: float(x)}

    def prepare(self, x: Array) -> None:
        columns = {name: np.full(len(x), value) for name, value in self._others.items()} | {self._parameter: x}
        for response, _ in self.quantity.outputs:
            response.prepare(columns)

    def at(self, x: float, stage: Stage) -> Approximation:
        return self.quantity.at(self.point(x), stage)

    def signed(self, x: float, last: Stage = Stage.MANY_DIGITS) -> float:
        """A value whose sign is sure, 0 where it cannot be told from 0, and NaN where the model is invalid."""
        return self.quantity.within(self.point(x), 0.01, last=last).significant


def widened(is_enough: Callable[[float], bool], least: float, most: float) -> float:
    """The first distance from `least` up, in steps of 3, that is enough; or else `most`."""
    distance = least
    while 0 < distance < most and not is_enough(distance):
        distance *= 3
    return min(distance, most)
