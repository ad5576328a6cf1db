"""What `Model.solve` returns."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.solving import Result
from relc.dsl.arithmetic import Real
from relc.render.summaries import result_tables
from relc.render.tables import Numeral, Table, rounded
from relc.studies.result import ByMeasure

if TYPE_CHECKING:
    from relc.compiler.numeric.state_shares import StateShare
    from relc.results.verification import Verification


class Solution(ByMeasure):
    """Each measure's value, by its name in any spelling."""

    def __init__(self, structure: Structure, given: Mapping[str, Real], result: Result) -> None:
        self._structure, self._given, self._model = structure, given, structure.model
        self._result, self._values = result, result.measures
        self.warnings = result.warnings

    @property
    def method(self) -> str:
        """How the model was solved, in words."""
        return self._result.method

    @property
    def errors(self) -> dict[str, float]:
        """For each measure, an estimate of its absolute error."""
        return dict(self._result.errors)

    @property
    def states(self) -> dict[str, float]:
        """Each state's share of time in the long run, with only the digits that it has."""
        return {state.name: rounded(state.share, state.error) for state in self._states}

    def verify(self) -> "Verification":
        """Finds each measure again in a second, independent way, and says whether the two agree."""
        from relc.results.verification import Verification

        return Verification(self._structure, self._given, self._result)

    @cached_property
    def _states(self) -> "list[StateShare]":
        from relc.compiler.numeric.state_shares import state_shares

        return state_shares(self._structure, self._given, self._result.choice)

    def _states_table(self) -> Table:
        rows = [(state.name, Numeral(state.share, state.error), state.description) for state in self._states]
        return Table("", ("State", "Share of time", "Description"), rows, numeric=[1]).without_empty_columns()

    def __repr__(self) -> str:
        return f"Solution({self._result.measures})"

    def _tables(self) -> list[Table]:
        return result_tables(self._model, self._result)
