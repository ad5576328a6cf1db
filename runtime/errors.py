"""What the numerical methods raise."""

import math
from typing import Self, SupportsInt


class NumericError(ArithmeticError):
    """There is no trustworthy answer; the message says why."""


class InvalidPoints(ValueError):
    """Values that break a rule. `points` says which of a batch do, or is True for all."""

    def __init__(self, message: str, points: object = True) -> None:
        super().__init__(message)
        self.points = points


class LawError(ValueError):
    """A law was given a value it cannot take; `argument` names the one to blame."""

    def __init__(self, message: str, argument: str = "") -> None:
        super().__init__(message)
        self.argument = argument


class EntangledClocks(NumericError):
    """General clocks of different ages in one state, for which there is no exact method. If there is none at all,
    `reason` says why."""

    def __init__(self, state: int, clocks: frozenset[int], reason: str = "") -> None:
        super().__init__("several general clocks have different ages in one state")
        self.state, self.clocks, self.reason = state, clocks, reason

    def in_state(self, state: SupportsInt) -> Self:
        """The same, for another numbering of the states."""
        return type(self)(int(state), self.clocks, self.reason)


class TiedClocks(EntangledClocks):
    """Clocks that can end at the same instant, so that the model does not say what happens."""


class NotConverged(NumericError):
    """An iteration has used up its budget."""


class TooMuchFill(NumericError):
    """A direct method would need too much memory or time."""


class Unanswerable(NumericError):
    """The fault lies in the question, so no other method need try."""


class Breach(NumericError):
    """An answer breaks a law of conservation."""


class NotApplicable(NumericError):
    """A problem is outside a method's domain. The message follows the method's name."""


class NoMethod(NumericError):
    """A problem is outside the domain of every method that may be used."""

    def __init__(self, reasons: list[str]) -> None:
        super().__init__(f"{'no method applies: ' if len(reasons) != 1 else 'the method '}{'; '.join(reasons)}")


class OverBudget(NumericError):
    """A method has spent its budget, or has stopped sooner because it now expects a higher `cost`."""

    def __init__(self, message: str, cost: float = 0.0, spent: float = math.inf) -> None:
        super().__init__(message)
        self.cost, self.spent = cost, spent
