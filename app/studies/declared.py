"""Running a model's own statements of figures, tables, cut-offs and best designs."""

from dataclasses import replace

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Values
from relc.dsl.model import CutoffSpec, DesignSpec, FigureSpec, StudySpec
from relc.studies.best_design import BestDesign
from relc.studies.cutoff import Cutoffs
from relc.studies.grid import grid_of_axes
from relc.studies.sweep import Sweep, sweep


def run_figure(structure: Structure, figure: FigureSpec) -> Sweep:
    structure = with_settings(structure, figure)
    return sweep(
        structure, [*map(structure.model.measure_named, figure.measures)], grid_of_axes(structure.model, figure.axes)
    )


def run_cutoff(structure: Structure, cutoff: CutoffSpec) -> Cutoffs:
    structure = with_settings(structure, cutoff)
    values = Values(structure.model)
    between = cutoff.between and (float(values.evaluate(cutoff.between[0])), float(values.evaluate(cutoff.between[1])))
    return Cutoffs(structure, cutoff.parameter, cutoff.where, between, grid_of_axes(structure.model, cutoff.axes))


def run_design(structure: Structure, design: DesignSpec) -> BestDesign:
    return BestDesign(with_settings(structure, design), design.over, design.where, design.measure, design.sign)


def with_settings(structure: Structure, study: StudySpec) -> Structure:
    values = Values(structure.model)
    given = {name: values.evaluate(value) for name, value in study.settings}
    structure = structure.at(given)
    return replace(structure, model=structure.model.with_values(given))
