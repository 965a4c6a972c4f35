"""The report and MLflow's dashboard in a real browser, and the command that serves the dashboard."""

import os
import shutil
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
from made_up_runs import around, job, uber_job

from fyinv.cli import main
from fyinv.experiments.store import open_store

RENDERS = True
MARKUP = "<img src=x onerror=\"document.title='changed'\"> $\\bad$"


@pytest.fixture(scope="module")
def project(tmp_path_factory, add_store):
    """A working folder with a few logged runs and their report."""
    folder = tmp_path_factory.mktemp("project")
    add_store(folder)
    city = uber_job(problem="simulated_city")
    edges = [["a", "b"], ["b", "c"], ["a", "c"]]
    city.routes = [{"n": 2184, "lam": 0.1, "edges": edges, "observed": [0.7, 0.7, 0.3], "predicted": [1, 1, 0]}]
    sweep = job("fy", lambda n, lam: around(1 + lam), sizes=[50], lams=[0, 0.1, 1], grid="coarse")
    broken = job("kka", [9, "error"], message=MARKUP, changes={"method.solver": MARKUP})
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        open_store().log(city, job(), sweep, broken)
        assert main(["report"]) == 0
    return folder


@pytest.fixture
def page(browser):
    context = browser.new_context(viewport={"width": 1500, "height": 900}, service_workers="block")
    context.route(lambda url: urlsplit(url).hostname not in (None, "127.0.0.1"), lambda route: route.abort())
    context.route("**/mlflow/assistant/**", lambda route: route.abort())
    context.set_default_timeout(120_000)
    yield context.new_page()
    context.close()


@pytest.fixture(scope="module")
def dashboard(project):
    """The addresses that ``fyinv ui`` prints. Stopping the command must stop the server too."""
    environment = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    command = [sys.executable, "-m", "fyinv", "ui", "--port", "0", "--no-browser"]
    with subprocess.Popen(command, cwd=project, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            pages = dict(process.stdout.readline().strip().split(": ") for _ in range(2))
            address = urlsplit(pages["Dashboard"])
            assert address.hostname == "127.0.0.1"
            yield pages
        finally:
            process.terminate()
    assert process.returncode == 0
    socket.create_server(("127.0.0.1", address.port)).close()


def test_the_page_stands_alone_and_shows_a_logged_run(project, page, tmp_path):
    alone = shutil.copy(project / "outputs" / "report" / "index.html", tmp_path / "alone.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(alone.as_uri())

    assert requests == [alone.as_uri()]
    assert page.locator("h2").first.inner_text() == "Verdicts on the paper's claims"
    agreeing = page.locator("#table-example_c_decision td.agrees").first.inner_text()
    assert agreeing.split("\n") == ["0.50 ± 0.025", "= paper 0.50"]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    for name in (
        "overview",
        "error_example_c",
        "fitting_time",
        "sensitivity_example_c_regret",
        "routes_simulated_city",
    ):
        assert page.locator(f"#figure-{name} img").is_visible()
    assert MARKUP in page.locator("#table-failures").inner_text()
    assert (project / "outputs/report/figures/overview.pdf").read_bytes().startswith(b"%PDF")
    assert page.title() == "fyinv report"

    assert "small version" in page.locator("#shortfall").inner_text()
    assert "Karush-Kuhn-Tucker" in page.locator("#meanings").inner_text()
    assert "Example D" not in page.locator("nav").inner_text()

    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_every_link_of_the_page_leads_somewhere(project, page):
    folder = project / "outputs" / "report"
    page.goto((folder / "index.html").as_uri())
    links = set(page.eval_on_selector_all("a", "links => links.map(link => link.getAttribute('href'))"))
    anchors = {"#" + name for name in page.eval_on_selector_all("[id]", "all => all.map(one => one.id)")}
    written = {path.relative_to(folder).as_posix() for path in folder.glob("*/*")}
    assert links - anchors == written


def test_the_dashboard_filters_to_a_logged_run(page, dashboard):
    page.goto(dashboard["Dashboard"])
    wanted = page.get_by_role("link", name="n=1000, λ=0.1")
    other = page.get_by_role("link", name="n=50, λ=1")
    other.wait_for()
    for column in ("lam", "n", "decision_error"):
        assert page.get_by_role("columnheader", name=column, exact=True).first.bounding_box()["x"] < 1000

    terms = {"problem": "example_c", "noise": "decision", "method": "fy", "n": 1000, "lam": 0.1}
    search = page.get_by_test_id("search-box")
    search.fill(" and ".join(f"params.{key} = '{value}'" for key, value in terms.items()))
    search.press("Enter")
    page.get_by_text("1 matching run").wait_for()
    assert not other.is_visible()
    wanted.click()
    assert "0.5" in page.get_by_role("row", name="decision_error_mean").inner_text()


def test_the_dashboard_charts_a_metric_against_lambda(page, dashboard):
    page.goto(dashboard["Dashboard"] + "&compareRunsMode=CHART")
    page.get_by_test_id("experiment-view-compare-runs-add-chart").first.click()
    page.get_by_text("Scatter chart").click()
    dialog = page.get_by_role("dialog", name="Add new chart")
    for axis, metric in enumerate(("lam", "decision_error_mean"), start=1):
        dialog.get_by_role("combobox").nth(axis).click(force=True)
        page.get_by_role("listbox").last.wait_for(state="attached")
        page.keyboard.type(metric)
        page.keyboard.press("Enter")
    dialog.locator(".ytitle", has_text="decision_error_mean").wait_for()
    traces = dialog.locator(".js-plotly-plot").evaluate("plot => plot.data.map(trace => [trace.x, trace.y])")
    points = {(float(x), round(y, 6)) for xs, ys in traces for x, y in zip(xs, ys, strict=True)}
    assert points == {(0, 1), (0.1, 1.1), (1, 2), (0.1, 0.5)}


def test_the_dashboard_shows_the_figures(page, dashboard):
    page.goto(dashboard["Figures"])
    with page.expect_response(lambda response: "fitting_time.png" in response.url) as image:
        page.get_by_text("fitting_time.png").click()
    assert image.value.body().startswith(b"\x89PNG")


def test_a_tracking_server_is_its_own_dashboard(dashboard, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@{urlsplit(dashboard['Dashboard']).netloc}")
    assert main(["ui", "--no-browser"]) == 0
    assert capsys.readouterr().out.splitlines() == [f"{name}: {page}" for name, page in dashboard.items()]


def test_a_port_in_use_is_named(project, monkeypatch, capsys):
    monkeypatch.chdir(project)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["ui", "--port", str(port)]) == 1
    assert f"cannot listen on port {port}" in capsys.readouterr().err
