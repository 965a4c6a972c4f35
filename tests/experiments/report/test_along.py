"""Figures and tables along a swept key."""

import io

import pandas as pd
import pytest
from made_up_runs import around, cells_of, job, uber_job

from fyinv.errors import InputError
from fyinv.experiments.report import along


def levels(key, values, method="fy", **settings):
    return [job(method, around(1 + place), changes={key: x}, **settings) for place, x in enumerate(values)]


def shown(jobs, *keys):
    """Return each sweep's mean decision errors, by method and level."""
    return [
        {name: {x: round(cell.estimate("decision_error").value, 6) for x, cell in line.items()} for name, line in own}
        for own in (sweep.lines.items() for sweep in along.sweeps(cells_of(*jobs), list(keys)))
    ]


def test_the_only_key_that_varies_is_the_axis_of_a_figure_and_a_table():
    jobs = [*levels("noise.level", [2, 0.5, 1]), *levels("noise.level", [2.0, 1.0], "kka")]
    [((name, _, figure), table)] = along.outputs(along.sweeps(cells_of(*jobs), []))
    assert name == table.name == "along_noise.level_example_c"
    drawn = {bars.get_label(): bars.lines[0].get_xydata().round(6).tolist() for bars in figure.axes[0].containers}
    assert drawn == {"FY": [[0.5, 2], [1, 3], [2, 1]], "KKA": [[1, 2], [2, 1]]}
    assert table.columns == ["0.5", "1", "2"]
    assert [entry.text[:4] for entry in table.rows[1].entries] == ["", "2.00", "1.00"]
    assert pd.read_csv(io.StringIO(table.csv()))["noise.level"].tolist()[:3] == [0.5, 1, 2]


def test_with_two_keys_the_user_chooses_and_the_other_keeps_runs_apart():
    jobs = [
        job("fy", around(level * size), changes={"noise.level": level, "problem.dimension": size})
        for level in (1, 2)
        for size in (3, 5)
    ]
    assert shown(jobs) == []
    assert shown(jobs, "noise.level") == [{"FY": {1: 3, 2: 6}}, {"FY": {1: 5, 2: 10}}]
    with pytest.raises(InputError, match=r"noise\.levl alone\. These do: noise\.level, problem\.dimension$"):
        shown(jobs, "noise.levl")


def test_a_method_without_the_key_is_a_yardstick():
    jobs = [*levels("method.k", [1, "auto"], "mine"), job("constant", around(9))]
    assert shown(jobs) == [{"Constant": {1: 9, "auto": 9}, "mine": {1: 1, "auto": 2}}]


def test_other_data_at_one_level_are_not_joined_to_the_line():
    edited = job("fy", around(9), changes={"noise.level": 2})
    edited.data = "drawn by other code"
    assert all(9 not in sweep["FY"].values() for sweep in shown([*levels("noise.level", [1, 2, 3]), edited]))


@pytest.mark.parametrize(
    ("key", "jobs", "expected"),
    [
        ("seed", [job(errors=around(1)), job(errors=around(2), seed=4)], {0: 1, 4: 2}),
        ("n", [job("fy", lambda n, _: around(n), sizes=[5, 7])], {5: 5, 7: 7}),
        ("method.lam", [job("fy", lambda _, lam: around(lam), lams=[1, 2], grid="custom")], {1: 1, 2: 2}),
        ("noise", [job(errors=around(1)), job(errors=around(2), noise="none")], {"decision": 1, "none": 2}),
        ("problem.years", [uber_job(errors=around(x), years=x, sizes=[100 * x]) for x in (1, 2)], {1: 1, 2: 2}),
    ],
)
def test_keys_with_columns_of_their_own_are_axes_too(key, jobs, expected):
    assert shown(jobs, key) == [{"FY": expected}]
