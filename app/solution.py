"""What `Model.solve` returns."""

from collections.abc import Iterator, Mapping

from relc.compiler.numeric.solving import Result
from relc.dsl.diagnostics import Diagnostic, RelcError
from relc.dsl.model import Model
from relc.render.summaries import result_tables
from relc.render.tables import Table
from relc.render.terminal import tables_as_text


class Solution(Mapping[str, float]):
    """Each measure's value, by its name in any spelling."""

    def __init__(self, model: Model, result: Result) -> None:
        self._model = model
        self._result = result

    @property
    def method(self) -> str:
        """How the model was solved, in words."""
        return self._result.method

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """One for each measure that has fewer digits than usual."""
        return self._result.warnings

    def __getitem__(self, name: str) -> float:
        try:
            return self._result.measures[self._model.measure_named(str(name))]
        except RelcError:
            raise KeyError(name) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._result.measures)

    def __len__(self) -> int:
        return len(self._result.measures)

    def __repr__(self) -> str:
        return f"Solution({self._result.measures})"

    def __str__(self) -> str:
        return tables_as_text(self._tables())

    def _tables(self) -> list[Table]:
        return result_tables(self._model, self._result)
