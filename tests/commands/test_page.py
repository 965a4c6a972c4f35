"""The page of ``fyinv fit --report`` gives a verdict and plain meanings, and fits a phone."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

WIDE = "layout: wide\nalternatives: [bus, car]\nchosen: y\nconstants: car\nfeatures: {time: [0, t], cost: [0, c]}\n"
SAYS = {
    "table": ["A cost of 1.98 for each unit of bread", "within their range"],
    "choices": ["The reference is bus", "One more unit of fare lowers", "grouped by the probability"],
    "routes": ["in units of minutes", "One more unit of km is as bad as 0.5", "The map"],
    "plans": ["for each unit of regular_a, where the model said 12"],
    "wide": ["Do not rely on this model", "The contexts explain next to nothing"],
}
OVERFLOWING = """() => [...document.querySelectorAll('body *')]
    .filter(each => each.getBoundingClientRect().right > innerWidth + 0.5
        || (each.matches('td, th') && each.scrollWidth > each.clientWidth + 1))
    .map(each => each.outerHTML.slice(0, 80))"""


def at_random(n=300):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(n, 2)), columns=["t", "c"]).assign(y=rng.choice(["bus", "car"], n))


@pytest.mark.parametrize("layout", SAYS)
def test_a_browser_shows_all_of_each_layouts_page_at_two_widths(layout, run, examples, browser):
    problem, data = examples / layout / "problem.yaml", examples / layout / "data.csv"
    if layout == "wide":
        problem.parent.mkdir()
        problem.write_text(WIDE)
        at_random().to_csv(data, index=False)
    run("fit", problem, data, "--report", "page.html")
    for width in (390, 1280):
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.goto(Path("page.html").resolve().as_uri())
        text = page.inner_text("body")
        assert all(words in text for words in SAYS[layout]), text
        assert "held-out" in page.inner_text("h2:text('Predicted against observed') + p")
        assert page.get_attribute("#verdict", "class") == ("bad" if layout == "wide" else "good")
        assert page.locator("#verdict").bounding_box()["y"] < 200
        page.click("summary")
        assert page.evaluate(OVERFLOWING) == []
        assert page.evaluate("[...document.images].every(each => each.naturalWidth > 0 && each.width > 300)")
        page.close()


def test_it_warns_when_the_constant_does_better(fit):
    table = at_random()
    table["y"] = np.where(np.arange(300) % 5 == 0, "car", "bus")
    problem = WIDE.replace("constants: car\n", "") + "estimator: {regularizer: entropy, lam: 1, ridge: 0}"
    fit(problem, table, "--report", "page.html", "--holdout", "0.3")
    verdict = re.search(r'<p id="verdict".*', Path("page.html").read_text("utf-8"))[0]
    assert "always naming the commonest alternative predicts as well as this model, or better" in verdict


def test_without_held_out_rows_the_plots_say_so(fit, simple):
    fit(*simple, "--report", "page.html")
    page = Path("page.html").read_text("utf-8")
    assert "60 decisions that were also fitted" in page and "was not tried on decisions that it had not seen" in page
