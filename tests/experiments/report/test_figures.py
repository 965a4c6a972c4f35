"""The figures show the numbers of the runs."""

import numpy as np
import pytest
from made_up_runs import around, cells_of, job

from fyinv.experiments.report import figures, network
from fyinv.experiments.report.evidence import published
from fyinv.experiments.report.evidence.cells import tabulated


def sweep(errors, problem="example_c"):
    return job("fy", errors, problem=problem, sizes=[50, 100], lams=[0, 0.01, 1], grid="coarse")


def test_there_are_fifteen_sensitivity_figures_all_labelled_simulated():
    drawn = list(figures.sensitivity(cells_of(*(sweep([1, 2], problem) for problem in published.EXAMPLES))))
    assert len({name for name, _, _ in drawn}) == 15
    assert all("simulated" in figure.get_suptitle() for _, _, figure in drawn)


def test_lambda_zero_stands_beside_the_log_axis():
    _, _, figure = next(figures.sensitivity(cells_of(sweep(lambda n, lam: around(100 / n + lam)))))
    zero, rest = figure.axes
    lines, labels = rest.get_legend_handles_labels()
    assert (rest.get_xscale(), labels) == ("log", ["n = 50", "n = 100"])
    assert lines[0].get_xydata() == pytest.approx(np.array([[0.01, 2.01], [1, 3]]))
    assert [bar.lines[0].get_ydata()[0] for bar in zero.containers] == pytest.approx([2, 1])
    assert len(rest.collections) == 2


def test_failures_along_the_grid_are_shown():
    cells = cells_of(sweep(lambda n, lam: [0, 0] if lam else ["unbounded"] * 2))
    _, caption, figure = next(figures.sensitivity(cells))
    assert "4 fits failed" in caption
    assert [text.get_text() for text in figure.axes[0].texts] == ["failed"] * 2


def test_error_against_n_is_on_log_axes_and_keeps_zeros():
    ((_, _, figure),) = figures.errors_along_n(cells_of(job("fy", lambda n, _: [n == 50] * 2, sizes=[50, 100])))
    axes = figure.axes[0]
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert axes.lines[0].get_xydata().tolist() == [[50, 1], [100, 0.001]]


def test_a_line_runs_in_order_of_n_when_a_grid_fills_a_gap():
    ((_, _, figure),) = figures.errors_along_n(
        tabulated(cells_of(job(sizes=[50, 300]), job(sizes=[100], grid="coarse")))
    )
    assert list(figure.axes[0].lines[0].get_xdata()) == [50, 100, 300]


def test_the_graph_is_laid_out_from_source_to_target():
    edges = np.array([[0, 1], [0, 2], [1, 3], [2, 3], [4, 5]])
    places = network._layout(edges, 6, (0, 3))
    assert places[0, 0] < places[1, 0] < places[3, 0]
    assert places[0, 1] == pytest.approx(places[3, 1])
    assert np.linalg.norm(places[1] - places[2]) > 0.5
