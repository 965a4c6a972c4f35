"""Long and wide choices give the multinomial logit."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import Logit

LOGIT = "estimator: {regularizer: entropy, lam: 1, ridge: 0}\n"
LONG = LOGIT + "layout: long\nsituation: trip\nalternative: mode\nchosen: chosen\nfeatures: [minutes, fare]\n"
OWN = "constants: [car, train]\ncontext: weather\n"
WIDE = """layout: wide
alternatives: [bus, car, train]
chosen: mode
features:
  minutes: [minutes_bus, minutes_car, minutes_train]
  fare: {car: fare_car, train: fare_train, bus: fare_bus}
available: {car: has_car}
"""


@pytest.fixture
def long(examples):
    return pd.read_csv(examples / "choices/data.csv")


@pytest.fixture
def wide(long):
    table = long.pivot(index="trip", columns="mode", values=["minutes", "fare"])
    table.columns = table.columns.map("_".join)
    chosen = long[long["chosen"] == "yes"].set_index("trip")[["weather", "mode"]]
    return table.assign(has_car=table["fare_car"].notna()).join(chosen).reset_index()


def test_both_forms_agree_with_statsmodels(fit, long, wide):
    car, train, rain = long["mode"] == "car", long["mode"] == "train", long["weather"] == "rain"
    design = np.c_[car, train, car & rain, train & rain, long["minutes"], long["fare"]]
    logit = ConditionalLogit(long["chosen"] == "yes", design, groups=long["trip"]).fit(method="newton", disp=0)
    for done in (fit(LONG + OWN, long.sample(frac=1, random_state=0)), fit(LOGIT + WIDE + OWN, wide)):
        np.testing.assert_allclose(done.theta, logit.params, atol=1e-4)
        assert done.json["log_likelihood"] == pytest.approx(logit.llf, abs=1e-4)
        assert list(done.weights)[1:3] == ["train: constant", "car: weather=rain"]


def test_predictions_keep_the_rows_and_agree_between_the_forms(fit, predict, long, wide):
    fit(LOGIT + WIDE + OWN, wide)
    expected = predict(wide.drop(columns="mode")).set_index("trip")["mode"]
    fit(LONG + OWN, long)
    shuffled = long.sample(frac=1, random_state=0)
    decided = predict(shuffled.drop(columns="chosen"))
    assert decided[["trip", "mode"]].to_numpy().tolist() == shuffled[["trip", "mode"]].to_numpy().tolist()
    assert decided[decided["chosen"] == 1].set_index("trip")["mode"].to_dict() == expected.to_dict()


@pytest.mark.parametrize("estimator", ["", LOGIT], ids=["auto", "fy"])
def test_an_offset_has_the_weight_1_in_the_logits_units(fit, predict, estimator):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"metres": rng.uniform(-4e3, 4e3, 300).round(), "size": rng.normal(size=300).round(2)})
    table["y"] = 1 * (rng.logistic(size=300) < 2 * table["size"] - table["metres"] / 2e3)
    expected = Logit(table["y"], table[["metres"]], offset=table["size"]).fit(disp=0, cov_type="HC0")
    long = pd.concat([table, table.assign(metres=0, size=0, y=1 - table["y"])]).reset_index()
    wide = "layout: wide\nalternatives: [0, 1]\nchosen: y\nfeatures: {metres: [0, metres]}\noffset: [0, size]"
    unnamed = "layout: long\nsituation: index\nchosen: y\nfeatures: metres\noffset: size"
    for problem, data in ((wide, table), (unnamed, long)):
        done = fit(estimator + problem, data, "--intervals").json
        found = [done["weights"][0]["estimate"], done["weights"][0]["std_error"], done["log_likelihood"], done["aic"]]
        assert found == pytest.approx([*expected.params, *expected.bse, expected.llf, expected.aic], rel=1e-4)
    np.testing.assert_allclose(predict(long)["probability"][:300], expected.predict(), atol=1e-5)
    assert "offset is a term of a logit" in fit(wide, table, "--estimator", "via", status=1).err
    assert "needs the key 'alternative'" in fit(unnamed + "\nconstants: a", long, status=1).err


def test_bounds_go_by_name_and_a_fixed_weight_is_said_to_set_only_the_unit(fit, long):
    problem = LONG.removeprefix(LOGIT) + OWN
    free = fit(problem, long)
    for bounds in ("{Minutes: -1, fare: [null, 0]}", "[{minutes: -1}, {minutes: -1, fare: 0}]"):
        done = fit(problem + f"estimator: {{bounds: {bounds}}}", long, "--intervals")
        np.testing.assert_allclose(done.theta, -free.theta / free.weights["minutes"], rtol=1e-4)
        assert done.json["aic"] == pytest.approx(free.json["aic"])
        assert any("only sets the unit" in note for note in done.json["notes"])
    assert "Did you mean 'minutes'" in fit(problem + "estimator: {bounds: {minuts: 1}}", long, status=1).err


def test_unequal_choice_sets_do_not_hide_a_feature_that_the_constants_explain(fit, long):
    table = long.assign(seats=long["mode"].map({"bus": 40, "car": 4, "train": 300}))
    assert table.groupby("trip").size().nunique() > 1
    done = fit(LONG.removeprefix(LOGIT).replace("fare]", "fare, seats]") + OWN, table, "--intervals")
    without = [weight["name"] for weight in done.json["weights"] if weight["std_error"] is None]
    assert without == ["car: constant", "train: constant", "seats"]


def test_alternatives_may_all_be_different_and_new(fit, predict, long):
    theta = fit(LONG, long).theta
    np.testing.assert_allclose(fit(LONG, long.assign(mode=long["trip"] + long["mode"])).theta, theta, atol=1e-6)
    new = pd.DataFrame({"trip": 1, "mode": list("abcde"), "minutes": [9, 9, 9, 1, 9], "fare": 1})
    assert predict(new)["chosen"].tolist() == [0, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (0, "chosen", "yes", "line 2, column 'chosen': its situation has 2 chosen rows"),
        (1, "chosen", "2", "line 3, column 'chosen': the cell must be 1 or 0"),
        (1, "mode", "bus", "line 3, column 'mode': 'bus' is twice in its situation"),
        (2, "weather", "rain", "line 4: the context differs from data.csv, line 2"),
        (2, "fare", "", "line 4, column 'fare': the cell is empty"),
        (1, "open", "no", "line 3, column 'chosen': the choice is marked unavailable"),
    ],
)
def test_a_bad_situation_is_named_or_dropped_whole(fit, long, row, column, value, message):
    problem, table = LONG + OWN + "available: open", long.assign(open="yes").astype(object)
    table.loc[row, column] = value
    assert message in fit(problem, table, status=1).err
    dropped = fit(problem, table, "--drop-bad-rows")
    assert dropped.json["dropped_rows"] == 3
    assert dropped.weights == fit(problem, table[3:]).weights


def test_swissmetro_gives_the_published_logit_in_both_forms(fit, data_dir):
    raw = pd.read_csv(data_dir / "swissmetro/swissmetro.dat", sep="\t").query("PURPOSE in (1, 3) and CHOICE != 0")
    modes, parts = {"TRAIN": 1, "SM": 2, "CAR": 3}, []
    for mode, code in modes.items():
        raw[f"{mode}_TT"] = raw[f"{mode}_TT"] / 100
        raw[f"{mode}_CO"] = raw[f"{mode}_CO"] / 100 * ((raw["GA"] == 0) | (mode == "CAR"))
        raw[f"{mode}_AV"] *= (raw["SP"] != 0) | (mode == "SM")
        part = {"trip": raw.index, "mode": mode, "minutes": raw[f"{mode}_TT"], "fare": raw[f"{mode}_CO"]}
        parts.append(pd.DataFrame(part).assign(chosen=raw["CHOICE"] == code)[raw[f"{mode}_AV"] == 1])
    wide = f"""layout: wide
alternatives: {modes}
chosen: CHOICE
features: {{time: [TRAIN_TT, SM_TT, CAR_TT], cost: [TRAIN_CO, SM_CO, CAR_CO]}}
available: [TRAIN_AV, SM_AV, CAR_AV]
"""
    for problem, table in ((LOGIT + wide, raw), (LONG, pd.concat(parts))):
        done = fit(problem + "constants: [TRAIN, CAR]", table)
        np.testing.assert_allclose(done.theta, [-0.7012, -0.1546, -1.2779, -1.0838], atol=2e-4)
        assert done.json["log_likelihood"] == pytest.approx(-5331.252, abs=1e-3)
