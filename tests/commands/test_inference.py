"""Standard errors, tests, ratios and likelihoods agree with statsmodels and with the textbook's formulas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, softmax

from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer
from fyinv.costs import Features
from fyinv.errors import FitWarning, UnboundedError
from fyinv.regions import Simplex

BOTH = pytest.mark.parametrize(
    "estimator", ["", "estimator: {regularizer: entropy, lam: 1, ridge: 0}\n"], ids=["auto", "fy"]
)
BINARY = "layout: wide\nalternatives: [0, 1]\nchosen: y\nconstants: 1\nfeatures: {time: [0, t], cost: [0, c]}\n"
MARKETS = "layout: long\nsituation: market\nalternative: brand\nchosen: sold\nconstants: b\nfeatures: price\n"
WIDE_MARKETS = "layout: wide\nalternatives: [a, b, c]\nchosen: [na, nb, nc]\nconstants: b\n"
PROBLEM = ForwardProblem(Simplex(), Features(), "max")


def column(done, key, part="weights"):
    return np.array([entry[key] for entry in done.json[part]], dtype=float)


@pytest.fixture
def survey():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 2)).round(3), columns=["t", "c"])
    table["y"] = (rng.random(300) < expit(0.3 - table["t"] - 1.5 * table["c"])).astype(int)
    return table.assign(w=rng.lognormal(0, 0.7, 300).round(3), n=rng.integers(1, 5, 300))


def logit(table, **options):
    return sm.Logit(table["y"], sm.add_constant(table[["t", "c"]])).fit(disp=0, **options)


@BOTH
def test_the_table_is_statsmodels(fit, run, survey, estimator):
    for errors, expected in (("robust", logit(survey, cov_type="HC0")), ("classical", logit(survey))):
        done = fit(estimator + BINARY + "ratios: {hour: [time, cost, 60]}", survey, "--intervals", "--errors", errors)
        for key, values in (("estimate", expected.params), ("std_error", expected.bse), ("z", expected.tvalues)):
            np.testing.assert_allclose(column(done, key), values, rtol=1e-4)
        np.testing.assert_allclose(column(done, "p_value"), expected.pvalues, rtol=1e-2)
        (_, time, cost), (ratio,) = expected.params, done.json["ratios"]
        slopes = 60 * np.array([0, 1 / cost, -time / cost**2])
        error = np.sqrt(slopes @ expected.cov_params() @ slopes)
        assert list(ratio) == list(done.json["weights"][0])
        found = [ratio[key] for key in ("estimate", "std_error", "upper")]
        assert found == pytest.approx([60 * time / cost, error, 60 * time / cost + 1.96 * error], rel=1e-4)
    found = [done.json[key] for key in ("log_likelihood", "aic", "bic", "null_log_likelihood")]
    assert found == pytest.approx([expected.llf, expected.aic, expected.bic, 300 * np.log(0.5)])
    assert json.loads(run("score", "model.json", "data.csv", "--json").out)["log_likelihood"] == pytest.approx(
        expected.llf
    )


def test_real_choosers_who_look_sharp_in_part_still_get_the_logit(fit):
    table = sm.datasets.modechoice.load_pandas().data
    problem = "layout: long\nsituation: individual\nalternative: mode\nchosen: choice\nconstants: [1, 2, 3]\n"
    done = fit(problem + "derive: {air_income: hinc * (mode == 1)}\nfeatures: [gc, ttme, air_income]", table)
    # Greene's Econometric Analysis has this model of travel between Sydney and Melbourne.
    np.testing.assert_allclose(done.theta, [5.2074, 3.8690, 3.1632, -0.0155, -0.0961, 0.0133], atol=1e-4)
    problem += "features: [gc, mode:ttme]\n"
    expected = fit(problem + "estimator: {regularizer: entropy, lam: 1, ridge: 0}", table).json["log_likelihood"]
    assert fit(problem, table).json["log_likelihood"] == pytest.approx(expected)


def test_a_mistyped_feature_is_a_stray(fit, survey):
    survey.loc[7, ["c", "y"]] = 5000, 1
    done = fit(BINARY, survey)
    assert done.json["stray_rows"] == ["data.csv, line 9"]
    np.testing.assert_allclose(done.theta, logit(survey.drop(7)).params, rtol=1e-4)


def test_a_weak_denominator_gives_fiellers_interval_or_none(fit, survey):
    done = fit(BINARY + "ratios: {weak: [cost, time], open: [time, '1: constant']}", survey[:130], "--intervals")
    expected, (weak, unbounded) = logit(survey[:130], cov_type="HC0"), done.json["ratios"]
    # At either end, cost - ratio * time is just significant.
    ends = [abs(expected.t_test([0, -weak[end], 1]).tvalue.item()) for end in ("lower", "upper")]
    assert ends == pytest.approx([1.96, 1.96], abs=1e-3)
    assert (unbounded["lower"], unbounded["upper"]) == (None, None)
    assert "open has no bounds, because 1: constant may be 0." in done.json["notes"]


@BOTH
def test_sampling_weights_give_the_design_based_errors_at_any_scale(fit, survey, estimator):
    X, y, w = sm.add_constant(survey[["t", "c"]]).to_numpy(), survey["y"].to_numpy(), survey["w"].to_numpy()
    theta = sm.GLM(y, X, sm.families.Binomial(), freq_weights=w).fit().params
    p = expit(X @ theta)
    influence = (X * (w * (y - p))[:, None]) @ np.linalg.inv((X.T * w * p * (1 - p)) @ X)
    for scale in (1e-3, 1250.5):
        done = fit(estimator + BINARY + "sampling_weight: w", survey.assign(w=scale * w), "--intervals")
        np.testing.assert_allclose(done.theta, theta, rtol=1e-4)
        np.testing.assert_allclose(column(done, "std_error"), np.linalg.norm(influence, axis=0), rtol=1e-4)
        assert done.json["log_likelihood"] == pytest.approx(w @ np.log(np.where(y, p, 1 - p)) / w.mean())
        assert "warning" not in done.err
    done = fit(estimator + BINARY + "sampling_weight: w\ngroup: g", survey.assign(g=np.arange(300) // 6), "--intervals")
    clustered = np.linalg.norm(influence.reshape(50, 6, 3).sum(axis=1), axis=0) * np.sqrt(50 / 49)
    np.testing.assert_allclose(column(done, "std_error"), clustered, rtol=1e-4)
    assert (
        "needs a logit" in fit(estimator + BINARY + "sampling_weight: w", survey, "--errors", "classical", status=1).err
    )


@BOTH
def test_counts_are_copies_and_fractional_ones_bring_a_warning(fit, survey, estimator):
    done = fit(estimator + BINARY + "weight: n", survey, "--intervals")
    copies = logit(survey.loc[survey.index.repeat(survey["n"])], cov_type="HC0")
    np.testing.assert_allclose(column(done, "std_error"), copies.bse, rtol=1e-4)
    assert "warning" not in done.err
    assert "give them as 'sampling_weight'" in fit(estimator + BINARY + "weight: w", survey, "-q").err


def markets(spread=0.0):
    """Return the features, the counts, and the table, of 12 markets. One sells nothing."""
    rng = np.random.default_rng(1)
    U = np.stack([np.tile([0.0, 1, 0], (12, 1)), rng.uniform(1, 3, (12, 3)).round(2)], axis=2)
    shares = softmax(U @ [0.4, -1] + spread * rng.normal(size=(12, 3)), axis=1)
    counts = rng.multinomial(rng.integers(20, 300, 12) * (np.arange(12) > 0), shares)
    table = pd.DataFrame({"market": np.arange(12).repeat(3), "brand": list("abc") * 12, "price": U[:, :, 1].ravel()})
    return U, counts, table.assign(sold=counts.ravel(), size=counts.sum(axis=1).repeat(3))


def one_row_for_each_buyer(U, counts):
    """Return θ by Newton's method, and its robust and its classical errors."""
    market, brand = np.divmod(np.arange(counts.size).repeat(counts.ravel()), 3)
    X, theta = U[market], np.zeros(2)
    for _ in range(20):
        p = softmax(X @ theta, axis=1)
        centred = X - np.einsum("nd,ndp->np", p, X)[:, None]
        scores, bread = (
            centred[np.arange(len(X)), brand],
            np.linalg.inv(np.einsum("nd,ndp,ndq->pq", p, centred, centred)),
        )
        theta = theta + bread @ scores.sum(axis=0)
    return theta, {"robust": np.linalg.norm(scores @ bread, axis=0), "classical": np.sqrt(bread.diagonal())}


@BOTH
def test_counts_and_shares_give_the_errors_of_one_row_for_each_buyer(fit, estimator):
    U, counts, table = markets()
    theta, errors = one_row_for_each_buyer(U, counts)
    shares = table[3:].assign(sold=table["sold"] / table["size"])
    wide = pd.DataFrame(np.c_[counts, U[:, :, 1]], columns=["na", "nb", "nc", "pa", "pb", "pc"])
    for problem, data, kind in (
        (MARKETS, table, "robust"),
        (MARKETS + "outcome: counts", table, "classical"),
        (MARKETS + "weight: size", shares, "robust"),
        (MARKETS + "weight: size", shares.assign(sold=100 * shares["sold"]), "classical"),
        (
            WIDE_MARKETS + "features: {price: [pa, pb, pc]}",
            wide,
            "robust",
        ),
    ):
        done = fit(estimator + problem, data, "--intervals", "--errors", kind)
        np.testing.assert_allclose(done.theta, theta, rtol=1e-4)
        np.testing.assert_allclose(column(done, "std_error"), errors[kind], rtol=1e-4)
        assert done.json["log_likelihood"] == pytest.approx(np.sum(counts * np.log(softmax(U @ theta, axis=1))))


@pytest.mark.parametrize(
    "model", [InverseOptimizer(PROBLEM), FenchelYoung(PROBLEM, 1, "entropy", 0)], ids=["auto", "fy"]
)
def test_python_takes_shares_with_their_sizes_or_counts_with_their_totals(model):
    U, counts = (part[1:] for part in markets()[:2])
    (theta, errors), sizes = one_row_for_each_buyer(U, counts), counts.sum(axis=1)
    for Y, keywords in ((counts / sizes[:, None], {"sample_weight": sizes}), (counts, {"total": sizes})):
        table = model.fit(U, Y, **keywords).summary().table
        np.testing.assert_allclose(table[["estimate", "std_error"]].T, [theta, errors["robust"]], rtol=1e-4)
        np.testing.assert_allclose(
            model.summary(method="bootstrap", n_boot=60).table["std_error"], errors["robust"], rtol=0.25
        )


def test_raw_counts_point_to_the_total():
    U, counts, _ = markets()
    with pytest.raises(UnboundedError, match="pass total="):
        FenchelYoung(PROBLEM, 1, "entropy", 0).fit(U, counts)
    with pytest.warns(FitWarning, match="pass total="):
        assert FenchelYoung(PROBLEM, 1, "entropy").fit(U, counts).status_ != "ok"


@BOTH
def test_markets_that_vary_more_than_their_buyers_bring_a_warning(fit, estimator):
    assert "Make each market a group" not in fit(estimator + MARKETS, markets()[2], "--intervals").err
    plain, grouped = (fit(estimator + MARKETS + key, markets(0.7)[2], "--intervals") for key in ("", "group: market"))
    assert ("Make each market a group" in plain.err, "Make each" in grouped.err) == (True, False)
    assert (column(grouped, "std_error") > 2 * column(plain, "std_error")).all()


@BOTH
@pytest.mark.parametrize("copies", [1, 500])
def test_a_weight_with_no_finite_estimate_is_named_and_has_no_interval(fit, estimator, copies):
    table = pd.DataFrame({"mode": ["car"] * 4 + ["car", "bus"] * 10 * copies, "rural": [1] * 4 + [0] * 20 * copies})
    problem = estimator + "layout: wide\nalternatives: [car, bus]\nchosen: mode\nconstants: bus\ncontext: rural"
    assert "warning: No finite estimate for bus: rural" in fit(problem, table, "-q").err
    done = fit(problem, table, "--intervals")
    assert done.json["cautions"][0].startswith("No finite estimate for bus: rural")
    np.testing.assert_allclose(column(done, "std_error"), [np.sqrt(0.2 / copies), np.nan], rtol=1e-3)
    assert done.json["weights"][1]["upper"] is None


@BOTH
def test_an_alternative_that_is_never_chosen_is_named(fit, estimator):
    table = pd.DataFrame({"mode": ["a", "b"] * 3})
    done = fit(
        estimator + "layout: wide\nalternatives: [a, b, c]\nchosen: mode\nconstants: [b, c]", table, "--intervals"
    )
    assert "'c' is never chosen" in done.err
    assert "ridge" not in done.out


@BOTH
def test_ties_are_split_whatever_the_labels(fit, run, estimator):
    table = pd.DataFrame({"market": np.arange(20).repeat(3), "sold": [1, 0, 0] * 20, "price": 0})
    table.loc[[0, 3, 7], "price"] = 1
    fit(estimator + MARKETS.replace("constants: b\n", ""), table.assign(brand=[1, 2, 3] * 20))
    table.assign(brand=[3, 2, 1] * 20).to_csv("other.csv")
    for name in ("data.csv", "other.csv"):
        assert json.loads(run("score", "model.json", name, "--json").out)["exact_pct"] == pytest.approx(
            100 * (2 + 17 / 3) / 20
        )


def test_a_changed_price_shows_as_a_changed_market(fit, predict):
    U, counts, table = markets()
    theta = fit(MARKETS, table).theta
    dearer = U + np.array([[0, 0.5], [0, 0], [0, 0]])
    shares = predict(table.assign(price=dearer[:, :, 1].ravel()), "--shares")
    assert shares["alternative"].tolist() == ["a", "b", "c"]
    np.testing.assert_allclose(shares["total"], counts.sum(axis=1) @ softmax(dearer @ theta, axis=1))
    np.testing.assert_allclose(shares["observed_share"], counts.sum(axis=0) / counts.sum())
    np.testing.assert_allclose(
        predict(table.drop(columns="sold"), "--shares")["share"], softmax(U @ theta, axis=1).mean(axis=0)
    )


def test_the_page_has_even_digits_and_only_the_notes_that_apply(fit, survey, monkeypatch):
    drawn = []
    monkeypatch.setattr("fyinv.commands._report.page._picture", lambda figure: drawn.append(figure) or "")
    estimator = "estimator: {regularizer: entropy, lam: 1, ridge: 0}\n"
    fit(estimator + BINARY, survey.assign(c=5000 * survey["c"]), "--intervals", "--report", "r.html")
    details = Path("r.html").read_text("utf-8").partition("<details>")[2]
    cells = pd.Series(details.split("<td ")[1:]).str.extract(r">\S*\.(\d+)")[0].str.len()
    assert set(cells.to_numpy().reshape(3, 6)[:, :4].ravel()) == {6}
    assert "regularis" not in Path("r.html").read_text("utf-8")
    calibration, weights = (figure.axes[0] for figure in drawn)
    assert min(np.ptp(segment[:, 0]) for segment in weights.collections[0].get_segments()) > 0.1 * np.ptp(
        weights.get_xlim()
    )
    expected, seen = calibration.containers[0].lines[0].get_data()
    assert np.mean(seen) == pytest.approx(50) and np.abs(seen - expected).max() < 15 < np.ptp(expected)


def test_a_problem_file_may_state_the_noise(fit, survey):
    clear = survey.assign(y=((survey["t"] + 1.5 * survey["c"] < 0.3) ^ (np.arange(300) < 15)).astype(int))
    assert "noise: none" in " ".join(fit(BINARY, clear, "--intervals").json["notes"])
    for problem in (BINARY + "noise: none", BINARY + "estimator: {noise: none}"):
        done = fit(problem, clear)
        assert done.json["noise"] == "none" and 10 <= len(done.json["stray_rows"]) <= 15
    assert "line 6: noise cannot be 'gumbel'" in fit(BINARY + "noise: gumbel", clear, status=1).err
    assert "another estimator" in fit(BINARY + "noise: none\nestimator: fy", clear, status=1).err
