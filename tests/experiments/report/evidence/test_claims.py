"""Every verdict follows the runs: each claim is shown both holding and failing."""

import pytest
from made_up_runs import around, cells_of, job, uber_job

from fyinv.experiments.report.evidence.claims import Check, Claim, beyond_paper, of_paper


def grid(errors, sizes=(100,)):
    """A sweep on Example A with ``errors[n]`` at λ = 0, 0.01, 0.1, 0.3 and 1."""
    lams = [0, 0.01, 0.1, 0.3, 1]
    return [
        job(
            "fy",
            lambda n, lam: around(errors[sizes.index(n)][lams.index(lam)]),
            problem="example_a",
            sizes=sizes,
            lams=lams,
            grid="coarse",
        )
    ]


def duel(make, first, second, **shared):
    return lambda good: [make(first, around(1), **shared), make(second, around(2 if good else 0.5), **shared)]


def race(make):
    return lambda good: [make("fy"), make("kka", fit_seconds=0.2 if good else 0.05)]


RUNS = {
    "published Fenchel-Young": lambda good: [job(errors=around(0.001 if good else 9))],
    "With noise, FY has": duel(job, "fy", "kka"),
    "Without noise": duel(job, "fy", "via", noise="none", problem="example_a"),
    "fall as the sample": lambda good: [job("fy", lambda n, _: around(50 / n if good else n), sizes=[50, 500])],
    "collapse": lambda good: [
        job(problem="example_b"),
        job("kka", problem="example_b", status="degenerate" if good else "ok"),
    ],
    "fail to solve": lambda good: [job("kka", ["error"] if good else [1], problem="example_d")],
    "except on Example A": race(job),
    "drops sharply": lambda good: grid([[5 if good else 1, 1, 1, 1, 1]]),
    "small λ": lambda good: grid([[1, 1, 1, 1, 1 if good else 0.5]]),
    "large λ": lambda good: grid([[1, 1, 1, 1, 3 if good else 0.5]]),
    "best λ": lambda good: grid([[3, 3, 2, 1, 3], [3, 1, 2, 3, 3]][:: 1 if good else -1], (50, 500)),
    "cross-validation": duel(job, "fy_cv", "fy"),
    "On Uber, FY has": duel(uber_job, "fy", "spa"),
    "On Uber, MOM": duel(uber_job, "mom", "via"),
    "On Uber, FY is": race(uber_job),
    "suboptimality": duel(job, "fy", "suboptimality"),
    "refined": duel(job, "fy_refined", "fy"),
    "(Auto) beats FY": duel(job, "auto", "fy"),
    "every baseline": duel(job, "auto", "via"),
    "paper's features": duel(uber_job, "fy", "constant"),
    "calendar": duel(uber_job, "fy_cv", "constant", features="calendar"),
}


def judge(words, *jobs):
    cells = cells_of(*jobs)
    (claim,) = [claim for claim in of_paper(cells) + beyond_paper(cells) if words in claim.statement]
    return claim


@pytest.mark.parametrize("words", RUNS)
def test_a_verdict_follows_the_runs(words):
    assert judge(words, *RUNS[words](True)).verdict == "holds"
    assert judge(words, *RUNS[words](False)).verdict == "does not hold"


def test_other_data_tests_no_claim_of_the_paper():
    city = [uber_job(method, problem="simulated_city") for method in ("fy", "kka")]
    louder = [job(method, changes={"noise.level": 3}) for method in ("fy", "kka")]
    assert {claim.verdict for claim in of_paper(cells_of(*city, *louder))} == {"not tested"}


def test_a_claim_names_the_sizes_at_which_the_methods_met():
    claim = judge("With noise, FY has", job(sizes=[50, 100, 500]), job("kka", sizes=[100]))
    assert claim.how.endswith("samples. Run at n = 100.")


def test_a_wide_interval_is_no_reproduction():
    assert judge("published Fenchel-Young", job(errors=[0.1, 9])).verdict == "inconclusive"


def test_the_collapse_of_baselines_needs_a_baseline():
    assert judge("collapse", job(problem="example_b")).verdict == "not tested"


def test_methods_on_different_samples_do_not_compete():
    assert judge("With noise, FY has", job("fy"), job("kka", around(9), seed=1)).verdict == "not tested"


def test_methods_that_are_alike_tie():
    assert judge("With noise, FY has", job("fy"), job("kka")).verdict == "a tie"


def test_a_baseline_that_collapses_competes_in_its_normalised_form():
    limit = {"method.time_limit": 3600}
    runs = [uber_job("fy", around(1)), uber_job("via", around(9), status="degenerate", changes=limit)]
    assert judge("On Uber, FY has", *runs).verdict == "inconclusive"
    margin = uber_job("via", around(0.5), changes=limit | {"method.normalize": "margin"})
    assert judge("On Uber, FY has", *runs, margin).verdict == "does not hold"


def test_time_lost_to_other_work_does_not_count():
    slow = {"method": "kka", "fit_seconds": 0.2}
    assert judge("except on Example A", job("fy"), job(**slow, cpu_seconds=0.05)).verdict == "does not hold"
    assert judge("except on Example A", job("fy"), job(**slow, cpu_seconds=0.9)).verdict == "holds"


def test_a_crippled_variant_does_not_speak_for_its_method():
    crippled = job("fy", around(50), changes={"method.max_iter": 1})
    assert judge("With noise, FY has", job("fy"), crippled, job("kka", around(9))).verdict == "holds"


@pytest.mark.parametrize(
    ("outcomes", "verdict"),
    [
        ([1, 1, 1, -1], "mostly holds"),
        ([1, -1], "partly holds"),
        ([1, -1, -1, -1], "does not hold"),
        ([1, 0, 0], "inconclusive"),
        ([1] * 8 + [-1] * 2 + [0] * 11, "partly holds"),
    ],
)
def test_mixed_evidence(outcomes, verdict):
    assert Claim("", "", [Check(outcome, "") for outcome in outcomes]).verdict == verdict
