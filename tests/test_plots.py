"""The plots draw the model's own numbers."""

import numpy as np
import pytest
from helpers import example

from fyinv import FenchelYoung, plots
from fyinv.errors import InputError


def test_each_plot_shows_the_fitted_numbers_and_keeps_names_as_text(tmp_path):
    problem, _, U, Y = example("d", "decision", 60, theta=np.array([0.2, 0.7]))
    model = FenchelYoung(problem, "cv").fit(U, Y)
    figure = plots.coefficients(model, names=[r"$\broken{$", "plain"])
    figure.savefig(tmp_path / "figure.png")
    ends = [segment[:, 0] for segment in figure.axes[0].collections[0].get_segments()]
    np.testing.assert_allclose(ends, model.summary().table[["lower", "upper"]])
    assert plots.cross_validation(model).axes[0].lines[-1].get_xdata() == [model.lam_]
    np.testing.assert_array_equal(plots.decisions(model, U, Y).axes[0].lines[0].get_ydata(), model.predict(U).ravel())
    with pytest.raises(InputError, match="lam='cv'"):
        plots.cross_validation(model.set_params(lam=0.1).fit(U, Y))
