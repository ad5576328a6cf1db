"""Loading a model, and the questions that it answers."""

import numbers
import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

from relc.compiler import driver
from relc.compiler.graphs.regeneration import Structure
from relc.dsl import model as dsl
from relc.dsl.arithmetic import Real, exact
from relc.dsl.diagnostics import Diagnostic, RelcError, error
from relc.dsl.files import check_size, read_source
from relc.dsl.names import canonical
from relc.dsl.source import Source
from relc.dsl.studies import read_conditions, read_relation
from relc.results.solution import Solution

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import networkx as nx
    from numpy.typing import ArrayLike

    from relc.compiler.claims.verdicts import Verdict
    from relc.compiler.rules.census import Census
    from relc.render.diagrams.diagram import Diagram
    from relc.results.derivation import Derivation
    from relc.results.simulation import Simulation
    from relc.results.solver import Solver
    from relc.studies.best_design import BestDesign
    from relc.studies.comparison import Comparison
    from relc.studies.cutoff import Cutoffs
    from relc.studies.optimum import Optimum
    from relc.studies.sensitivity import Sensitivity
    from relc.studies.sensitivity_sweep import SensitivitySweep
    from relc.studies.sweep import Sweep
    from relc.studies.uncertainty import Uncertainty

PRECISION, BUDGET = 0.02, 4e8  # of a simulation: the relative half-width to aim for, and the most events
_MOST_GRAPH_STATES = 200_000


class Model:
    """A checked model, from `load` or `loads`. Nothing changes it."""

    def __init__(self, checked: dsl.Model) -> None:
        self._checked = checked
        self._structure = driver.analyse(checked)

    @property
    def title(self) -> str:
        return self._checked.title

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self._checked.parameters)

    @property
    def measures(self) -> tuple[str, ...]:
        return self._checked.own_measures

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Likely mistakes: unreachable states, unused parameters and the like."""
        return self._structure.model.warnings + self._structure.warnings

    @cached_property
    def graph(self) -> "nx.MultiDiGraph":
        """The states and transitions, as a read-only networkx graph. `from_graph` takes a changed copy."""
        from relc.dsl.writer import declarations

        explicit = self._listed().model if self._checked.variables else self._checked
        explicit.graph.graph["declarations"] = declarations(self._checked, explicit)
        return explicit.graph

    @cached_property
    def kernel(self) -> "nx.MultiDiGraph":
        """The regeneration points, with an edge for each q_ij^(k), as a read-only networkx graph."""
        from relc.compiler.graphs.kernel import kernel_entries

        return kernel_entries(self._listed())

    def to_text(self) -> str:
        """The model as a .rel file, with the values and laws that it has now."""
        from relc.dsl.writer import model_text

        return model_text(self._checked)

    def with_values(self, /, **params: float) -> "Model":
        """A model in which some parameters have other values."""
        return Model(self._checked.with_values(given_values(self._checked, params)))

    def solve(self, /, *measures: str, **params: float | str) -> Solution:
        """Some measures, or all, with some parameters given other values. `method="NAME"` forces a method."""
        method = str(params.pop("method")) if isinstance(params.get("method"), str) else None
        solution = self._solved(measures, params, method)
        solution._result.whole()
        return solution

    def _solved(self, measures: Iterable[str], params: Mapping[str, Any], method: str | None) -> Solution:
        """Without those measures that have no answer."""
        given = given_values(self._checked, params)
        structure = self._structure.at(given)
        names = [structure.model.measure_named(name) for name in measures]
        return Solution(structure, given, driver.solve(structure, given, names or None, method))

    def diagram(self, *, kernel: bool = False, ages: bool = False) -> "Diagram":
        """The state diagram, or with `kernel` the embedded chain. `ages` marks where a clock keeps its age."""
        from relc.render.diagrams.diagram import draw

        return draw(self._structure, kernel, ages)

    def check(self) -> "tuple[Verdict, ...]":
        """Validates the values that the model has, and gives each claim's verdict."""
        from relc.render.verdicts import Verdicts

        _ = self._census
        return Verdicts(driver.verify(self._structure))

    def derive(
        self, *measures: str, particular: bool = False, transforms: bool = False, equations: bool = False
    ) -> "Derivation":
        """The kernel and the closed forms of some measures, or of all. `particular` puts the laws in.

        With `transforms`, the text and the document show each measure's transform and function of time too.
        With `equations` they show the forward equations: alone, unless measures or transforms are asked for too.
        """
        from relc.results.derivation import Derivation

        return Derivation(self._structure, self._measures_named(measures), particular, transforms, equations)

    def compile(self, *measures: str) -> "Solver":
        """A solver of some measures, or of all, for arrays of parameters. It can be saved as a module."""
        from relc.results.solver import Solver

        return Solver(self._structure, self._measures_named(measures))

    def sweep(self, /, *measures: str, **vary: "ArrayLike") -> "Sweep":
        """Some measures, or all, over a grid. Each parameter's values are a sequence, or text as for --vary."""
        from relc.studies.grid import grid_of
        from relc.studies.sweep import sweep

        return sweep(self._structure, self._measures_named(measures), grid_of([self._checked], vary))

    def cutoff(
        self,
        parameter: str,
        *,
        where: str | None = None,
        between: tuple[float, float] | None = None,
        vary: "Mapping[str, ArrayLike] | None" = None,
    ) -> "Cutoffs":
        """Every value of a parameter at which the profit is 0, or the two sides of `where` are equal."""
        from relc.studies.cutoff import Cutoffs
        from relc.studies.grid import grid_of

        relation = None if where is None else read_relation(self._checked, where)
        grid = grid_of([self._checked], vary or {})
        return Cutoffs(self._structure, self._checked.parameter_named(parameter), relation, between, grid)

    @overload
    def sensitivity(self, *measures: str, vary: None = None) -> "Sensitivity": ...

    @overload
    def sensitivity(self, *measures: str, vary: "Mapping[str, ArrayLike]") -> "SensitivitySweep": ...

    def sensitivity(
        self, *measures: str, vary: "Mapping[str, ArrayLike] | None" = None
    ) -> "Sensitivity | SensitivitySweep":
        """The derivatives and elasticities of some measures, or of all, by every parameter; with `vary`, on a grid."""
        from relc.studies.grid import grid_of
        from relc.studies.sensitivity import Sensitivity
        from relc.studies.sensitivity_sweep import SensitivitySweep

        names = self._measures_named(measures) or self.measures
        if vary is None:
            return Sensitivity(self._structure, names)
        return SensitivitySweep(self._structure, names, grid_of([self._checked], vary))

    @overload
    def optimize(
        self, parameter: str, *, between: tuple[float, float], maximize: str | None = None, minimize: str | None = None
    ) -> "Optimum": ...

    @overload
    def optimize(
        self,
        *,
        over: Mapping[str, "tuple[float, float] | range | str"],
        where: str | Iterable[str] = (),
        maximize: str | None = None,
        minimize: str | None = None,
    ) -> "BestDesign": ...

    def optimize(
        self,
        parameter: str | None = None,
        *,
        between: tuple[float, float] | None = None,
        over: Mapping[str, "tuple[float, float] | range | str"] | None = None,
        where: str | Iterable[str] = (),
        maximize: str | None = None,
        minimize: str | None = None,
    ) -> "Optimum | BestDesign":
        """Where a measure is best: by default, where the profit is largest.

        Give one parameter and `between`; or `over`, with a range for each of several, and any conditions in `where`.
        """
        from relc.studies.grid import box_of
        from relc.studies.optimum import Optimum

        if over is not None and parameter is None and between is None:
            return self._best_design(box_of(self._checked, over), where, maximize, minimize)
        if parameter is None or between is None or over is not None or where:
            raise error("give a parameter and `between`, or else `over`", help="conditions in `where` go with `over`")
        goal = self._goal(maximize, minimize)
        return Optimum(self._structure, self._checked.parameter_named(parameter), between, *goal)

    def compare(self, other: "Model", /, *measures: str, **vary: "ArrayLike") -> "Comparison":
        """This model's measures less another's, at their own values or over a grid as in `sweep`."""
        from relc.studies.comparison import Comparison
        from relc.studies.grid import grid_of

        grid = grid_of([self._checked, other._checked], vary)
        return Comparison(self._structure, other._structure, self._measures_named(measures), grid)

    def uncertainty(
        self, *measures: str, seed: int | None = None, level: float = 0.95, draws: int | None = None
    ) -> "Uncertainty":
        """Intervals of some measures, or of all, from the `observed`, `uncertain` and `fitted` inputs."""
        from relc.studies.uncertainty import Uncertainty

        return Uncertainty(self._structure, self._measures_named(measures) or self.measures, seed, level, draws)

    def simulate(
        self,
        *measures: str,
        seed: int | None = None,
        precision: float = PRECISION,
        budget: float = BUDGET,
        executor: "Executor | None" = None,
    ) -> "Simulation":
        """Estimates of some measures, or of all, with 95% intervals. `executor` may also be a Dask client."""
        from relc.results.simulation import Simulation, checked_effort

        names = self._measures_named(measures) or self.measures
        return Simulation(self._checked, names, checked_effort(seed, precision, budget), executor)

    def report(
        self, path: str | os.PathLike[str], *, digits: int | None = None, tables: bool = False
    ) -> tuple[Diagnostic, ...]:
        """Writes the whole study as .html, .docx, or .tex with its figures beside it. Returns any warnings.

        With `tables`, each figure is followed by its numbers.
        """
        from relc.reporting.report import write_report

        return write_report(self._structure, path, digits, tables)

    def export(self, to: str) -> tuple[str, str]:
        """The texts of the model and of its properties in another language. "prism" serves PRISM and Storm."""
        if to != "prism":
            raise error(f"cannot export to `{to}`", help="the one language known is `prism`")
        return driver.export(self._structure)

    @cached_property
    def _census(self) -> "Census | None":
        """Taking it validates the model."""
        return driver.validate(self._checked)

    def _best_design(
        self, box: list[dsl.Bounds], where: str | Iterable[str], maximize: str | None, minimize: str | None
    ) -> "BestDesign":
        from relc.studies.best_design import BestDesign

        conditions = [relation for text in _texts(where) for relation in read_conditions(self._checked, text)]
        return BestDesign(self._structure, box, conditions, *self._goal(maximize, minimize))

    def _goal(self, maximize: str | None, minimize: str | None) -> tuple[str, int]:
        """The measure to make best, and 1 if that is largest."""
        if (maximize and minimize) or not (maximize or minimize or dsl.PROFIT in self.measures):
            raise error("say what to make best", help="give either --maximize MEASURE or --minimize MEASURE")
        return self._checked.measure_named(minimize or maximize or dsl.PROFIT), -1 if minimize else 1

    def _listed(self) -> Structure:
        from relc.compiler.rules.listing import listed

        return listed(self._structure, _MOST_GRAPH_STATES, "a networkx graph is built for")

    def _measures_named(self, names: Iterable[str]) -> list[str]:
        return [self._checked.measure_named(name) for name in names]

    def _repr_svg_(self) -> str | None:
        try:
            return self.diagram()._repr_svg_()
        except RelcError:  # too large to draw: the notebook falls back on text
            return None

    def __repr__(self) -> str:
        return f"<relc.Model {self.title or self._checked.source.name!r}>"


def load(path: str | os.PathLike[str], *, settings: Iterable[str] = (), clocks: Iterable[str] = ()) -> Model:
    """Reads a .rel file. `settings` ("λ=0.01") and `clocks` ("g ~ det(10)") act as --set and --clock do."""
    return Model(driver.read_model(read_source(path), _texts(settings), _texts(clocks)))


def loads(text: str, *, settings: Iterable[str] = (), clocks: Iterable[str] = ()) -> Model:
    """Reads a model from its text, as `load` does from a file."""
    check_size("the text", len(text))
    return Model(driver.read_model(Source("<string>", text), _texts(settings), _texts(clocks)))


def from_graph(
    graph: "nx.DiGraph", declarations: str = "", *, settings: Iterable[str] = (), clocks: Iterable[str] = ()
) -> Model:
    """The model of a graph like `Model.graph`. `declarations` is .rel text with parameters, clocks and measures."""
    from relc.graphs import graph_text

    return Model(
        driver.read_model(Source("<graph>", graph_text(graph, declarations)), _texts(settings), _texts(clocks))
    )


def _texts(texts: Iterable[str]) -> Iterable[str]:
    return [texts] if isinstance(texts, str) else texts


def given_values(model: dsl.Model, params: Mapping[str, Any]) -> dict[str, Real]:
    """Parameter values from Python, exact and under their declared names."""
    given: dict[str, Real] = {}
    waiting = list(params)
    while waiting:
        # A size goes first, since it decides which members there are.
        sizes = set(map(canonical, model.fixed))
        spelling = min(waiting, key=lambda spelling: canonical(spelling) not in sizes)
        waiting.remove(spelling)
        name, value = model.parameter_named(spelling), params[spelling]
        if name in given:
            raise error(f"the parameter `{name}` is given twice, in two spellings", help="keep one")
        if not _is_finite_number(value):
            raise error(
                f"the parameter `{name}` must be a finite number, not {value!r:.40}",
                help="for many values, use `sweep`",
            )
        given[name] = Fraction(value) if isinstance(value, int | Fraction | Decimal) else exact(float(value))
        if waiting and model.is_reshaped_by(given) and sizes.isdisjoint(map(canonical, waiting)):
            model = model.with_values(given)
    return given


def _is_finite_number(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) or (isinstance(value, Decimal) and value.is_finite())
    return is_number and -1e308 < value < 1e308
