"""Plots, their labels, and the figures and cut-offs that the shipped models name."""

import warnings
from importlib.resources import files
from itertools import combinations

import matplotlib
import numpy as np
import pytest

import relc
from relc.render.charts import Curve, LineChart, Panel, Tornado
from relc.render.labels import axis_label
from relc.render.plots import draw_lines, draw_tornadoes, figure_bytes, save_figure
from relc.render.units import parameter_units
from relc.studies.declared import run_cutoff, run_figure

X = np.linspace(0, 1, 41)


def plot(*curves, label="x"):
    return draw_lines(LineChart(label, False, [Panel(label, curves)]))


def shipped(name):
    return relc.load(files("relc.specs") / f"{name}.rel")


@pytest.mark.parametrize(("format", "mark"), [("png", b"PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_files_are_reproducible_and_need_no_fonts(format, mark):
    first, second = (figure_bytes(plot(Curve("a", X, X - 0.5, [0.5])), format) for _ in range(2))
    assert first == second and mark in first
    assert not any(unwanted in first for unwanted in (b"/Type3", b"<text", b"CreationDate", b"dc:date"))


def test_any_text_is_drawn_quietly_whatever_the_settings():
    text = "_故障率 दर $\\oops^$ \x00" + "long " * 60
    with matplotlib.rc_context({"text.usetex": True}), warnings.catch_warnings():
        warnings.simplefilter("error")
        figure = plot(Curve(text, X, X), label=text)
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert matplotlib.rcParams["text.usetex"]
    assert "$\\oops^$" in figure.axes[0].get_xlabel()
    assert max(map(len, figure.axes[0].get_xlabel().splitlines())) <= 80


def test_close_crossings_get_labels_apart_and_the_legend_stays_outside():
    roots = [0.5, 0.501, 0.502, 0.503, 0.504]
    figure = plot(*(Curve(str(root), X, X - root, [root]) for root in roots))
    (axes,) = figure.axes
    labels = [text for text in axes.texts if text.get_text()]
    assert [float(text.get_text()) for text in labels] == roots
    assert not any(a.overlaps(b) for a, b in combinations((text.get_window_extent() for text in labels), 2))
    assert not figure.legends[0].get_window_extent().overlaps(axes.bbox)


@pytest.mark.parametrize("y", [1 - 1e-6 * X, 69332.2 + 0.01 * X, 1.98e9 + X, -1e-12 * X])
def test_each_tick_reads_as_its_value(y):
    axis = plot(Curve("", X, y)).axes[0].yaxis
    plain = str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
    read = [float(label.get_text().replace("×10", "e").translate(plain)) for label in axis.get_ticklabels()]
    assert read == pytest.approx(list(axis.get_ticklocs()), rel=0, abs=np.ptp(y) / 1000)


@pytest.mark.parametrize(("y", "scale"), [(10 ** (5 * X), "log"), (1 + X, "linear"), (10 ** (5 * X) - 2, "linear")])
def test_only_positive_values_over_decades_get_a_log_scale(y, scale):
    assert plot(Curve("", X, y)).axes[0].get_yscale() == scale


def test_a_point_between_gaps_is_marked():
    y = X.copy()
    y[[9, 11]] = np.nan, np.inf
    line = plot(Curve("", X, y)).axes[0].lines[0]
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [9, 11]
    assert np.flatnonzero(line.get_markevery()).tolist() == [10]


def test_a_long_curve_keeps_its_spike_and_gap():
    y = np.ones(10**6)
    y[[123_457, 765_431]] = 7, np.nan
    drawn = plot(Curve("", np.arange(10**6), y)).axes[0].lines[0].get_ydata()
    assert len(drawn) < 20_000 and np.nanmax(drawn) == 7 and np.isnan(drawn).any()


def test_tornadoes_with_many_bars_or_none(tmp_path):
    figure = draw_tornadoes([Tornado("A", [(f"x{k}", (-0.9) ** k) for k in range(50)]), Tornado("B", [])])
    assert [bar.get_width() for bar in figure.axes[0].patches] == [(-0.9) ** k for k in range(20)]
    assert "20 of 50" in figure.axes[0].get_xlabel()
    with pytest.raises(relc.RelcError, match="format"):
        save_figure(figure, tmp_path / "tornado.bmp")


def test_a_parameter_takes_its_unit_from_its_use(tmp_path):
    expected = {"a": "per day", "life": "day", "m": "day", "T": "day", "split": "per day"}
    silent = ["k", "c", "yearly", "both", "u", "v", "price"]
    path = tmp_path / "units.rel"
    path.write_text(
        "".join(f"param {name} = 0.5\n" for name in [*expected, *silent])
        + """time "day"
        let twice = 2a
        let q = 1 - c
        clock g ~ weibull(shape=k, mean=m)
        clock h ~ det(both)
        state 0 initial: up
        state 1: failed
        state 2: failed
        0 -> 1 rate twice + 1/life + yearly/365 + both + u*v + c*split
        0 -> 2 rate q*split
        1 -> 0 on g
        2 -> 0 on h
        measure R = price*survival(failed, T)
        """
    )
    assert parameter_units(relc.load(path)._checked) == expected | dict.fromkeys(silent, "")


def test_axis_labels():
    model = shipped("id_fans")._checked
    assert axis_label(model, "λ") == "failure rate of a running fan, λ (per hour)"
    assert axis_label(model, "p") == "chance that retuning succeeds, p"
    assert axis_label(model, "profit") == "profit (per hour)"


@pytest.mark.parametrize("name", ["id_fans", "power_factor", "gas_turbines", "plant_fans", "boilers_1", "boilers_2"])
def test_every_paper_has_figures_and_cutoffs_that_run(name):
    model = shipped(name)
    assert model._checked.figures
    assert not any(run_figure(model._structure, figure).invalid for figure in model._checked.figures)
    tables = [run_cutoff(model._structure, cutoff) for cutoff in model._checked.cutoffs]
    assert any(row.roots for table in tables for row in table.rows)


@pytest.mark.parametrize(
    ("name", "index", "printed", "within"),
    [
        ("id_fans", 1, [99305.828125, 99325.703125, 99332.335938], 1.1e-6),
        ("id_fans", 2, [30609.953125, 30609.949219, 30609.947266], 4e-4),
        ("gas_turbines", 0, [0.0800008], 2e-3),
        ("gas_turbines", 1, [0.00008744], 2e-3),
    ],
)
def test_cutoffs_near_the_printed_ones(name, index, printed, within):
    model = shipped(name)
    rows = run_cutoff(model._structure, model._checked.cutoffs[index]).rows
    assert [root for row in rows for root in row.roots] == pytest.approx(printed, rel=within)
