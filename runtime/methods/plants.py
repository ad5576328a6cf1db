"""The method for a model of independent groups."""

from relc.runtime.choice import Method
from relc.runtime.errors import NoMethod, NotApplicable
from relc.runtime.problems import PlantProblem, TimeValue


class IndependentGroups(Method):
    """Shares, averages and entries; totals over time; and first passages to a set that cannot be left."""

    name, title = "groups", "independent groups, combined by a decision diagram"
    solves = PlantProblem
    problem: PlantProblem

    def cost(self) -> float:
        return 0.0

    def answer(self, budget: float) -> TimeValue:
        try:
            return self.problem.combine()
        except NotApplicable as reason:
            raise NoMethod([f"`{self.name}` {reason}"]) from None
