"""The paper's claims, each turned into checks on the logged runs, and the verdicts that follow."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fyinv.experiments.report.evidence import published
from fyinv.experiments.report.evidence.cells import Cell, grouped, sweeps, tabulated
from fyinv.experiments.report.evidence.comparison import Contest, alike, compare, contest, largest, pairs, standard
from fyinv.experiments.report.names import ERRORS, METRICS, listed, number

KINDS = ("for", "against", "tied", "undecided")
_UBER_METRICS = ("decision_error", "relative_regret_pct")
_SPEED_UP = 10
_SHARP_DROP = 1.1
_NEAR_BEST = 1.25
_EXAMPLES = "fyinv run experiment=examples method="
_LAMBDAS = "fyinv run experiment=sensitivity"
_UBER = "fyinv run experiment=uber method="
_ALL = ",".join(("fy", *published.BASELINES))


class Check(NamedTuple):
    """One piece of evidence: 1 for the claim, -1 against it, 0 if it is a ``tie`` or the runs cannot tell."""

    outcome: int
    text: str
    tie: bool = False
    n: int | None = None

    @property
    def kind(self) -> str:
        return {1: "for", -1: "against", 0: "tied" if self.tie else "undecided"}[self.outcome]


@dataclass
class Claim:
    """A statement, how it is tested, and what the runs say. ``command`` makes runs that would test it."""

    statement: str
    test: str
    checks: list[Check]
    command: str = ""

    @property
    def how(self) -> str:
        """The test, with the sample sizes at which methods met."""
        sizes = sorted({check.n for check in self.checks if check.n})
        return f"{self.test} Run at n = {listed([f'{n:,}' for n in sizes])}." if sizes else self.test

    def having(self, kind: str) -> list[str]:
        return [check.text for check in self.checks if check.kind == kind]

    @property
    def verdict(self) -> str:
        supporting, against, tied, undecided = (len(self.having(kind)) for kind in KINDS)
        if not self.checks:
            return "not tested"
        few_decided = 2 * (supporting + against) < len(self.checks)
        # Undecided checks cannot bury more counterexamples than chance would give.
        if few_decided and against <= max(1, 0.05 * len(self.checks)):
            return "a tie" if tied > max(undecided, supporting + against) else "inconclusive"
        share = supporting / (supporting + against)
        if share >= 0.75 and not few_decided:
            return "mostly holds" if against else "holds"
        return "partly holds" if share > 0.25 else "does not hold"


def of_paper(cells: list[Cell]) -> list[Claim]:
    """Judge the paper's claims on the runs that follow its design, and at its precision of two decimals."""
    cells = [cell for cell in cells if cell.setting.as_published]
    examples, uber = _designs(cells)
    noisy = [cell for cell in examples if cell.setting.noise != "none"]
    # Where a baseline collapses its errors are a solver's rounding, so its normalised form competes instead.
    sound, sound_uber = _designs(cells, rescued=True)
    sound_noisy = [cell for cell in sound if cell.setting.noise != "none"]
    noiseless = [cell for cell in sound if cell.setting.noise == "none"]
    tuned = largest([cell for cell in examples if cell.setting.method in ("fy", "fy_cv")])
    lines = _sensitivity(cells)
    return [
        Claim(
            "The published Fenchel-Young (FY) figures can be reproduced.",
            "Each published FY error beside ours. Agreeing or better counts for it, a wide interval for nothing.",
            list(_reproduced(examples + uber)),
            f"{_EXAMPLES}fy",
        ),
        Claim(
            "With noise, FY has the lowest parameter error, decision error and regret.",
            "FY against SPA, KKA, VIA and MOM on the same simulated samples.",
            list(_leads(sound_noisy, "fy", published.BASELINES, ERRORS)),
            _EXAMPLES + _ALL,
        ),
        Claim(
            "Without noise, FY is the best method or close to it.",
            "The same on noiseless simulated samples. An error within 25% counts for it.",
            list(_leads(noiseless, "fy", published.BASELINES, ERRORS, close=_NEAR_BEST)),
            _EXAMPLES + _ALL,
        ),
        Claim(
            "With decision noise, FY's errors fall as the sample grows.",
            "The largest n against the smallest, on each simulated example.",
            list(_converges([cell for cell in noisy if cell.setting.noise == "decision"])),
            f"{_EXAMPLES}fy",
        ),
        Claim(
            "On Example B with noise, KKA, VIA and SPA collapse to θ = 0, and FY does not.",
            "Whether most fits on these simulated samples were flagged as degenerate.",
            list(_collapses(noisy)),
            _EXAMPLES + _ALL,
        ),
        Claim(
            "Baselines often fail to solve on the nonlinear examples.",
            "Each run on simulated Examples D and E that is published as a failure. It must fail here too.",
            list(_fails(examples)),
            _EXAMPLES + _ALL,
        ),
        Claim(
            "FY is an order of magnitude faster, except on Example A.",
            "Median time against each baseline's, model building included, on simulated Examples B to E.",
            list(_faster([cell for cell in examples if cell.setting.problem != "example_a"])),
            _EXAMPLES + _ALL,
        ),
        Claim(
            "The error drops sharply as soon as λ is above 0, on Examples A, B and E.",
            "Simulated decision error at λ = 0 must be at least 10% above that at the smallest λ > 0.",
            [_drops(line) for line in _on(lines, "abe") if line[0].lam == 0],
            _LAMBDAS,
        ),
        Claim(
            "A small λ is enough.",
            "On each simulated example, some λ up to 0.1 must come within 25% of the least decision error.",
            [check for line in lines for check in _small_is_enough(line)],
            _LAMBDAS,
        ),
        Claim(
            "A large λ biases the fit, on Examples A, C, D and E.",
            "Simulated decision error at the largest λ (1 or more) against that at the λ nearest 0.1.",
            [check for line in _on(lines, "acde") for check in _large_hurts(line)],
            _LAMBDAS,
        ),
        Claim(
            "The best λ falls as the sample grows.",
            "The λ of least simulated decision error at the largest n, against that at the smallest.",
            [_best_falls(own) for own in grouped(lines, lambda line: line[0].setting).values() if own[1:]],
            _LAMBDAS,
        ),
        Claim(
            "With enough data, cross-validation can choose λ.",
            "FY (CV) against FY at the largest simulated n. An error within 25% counts for it.",
            list(_leads(tuned, "fy_cv", ("fy",), ("decision_error",), close=_NEAR_BEST)),
            f"{_EXAMPLES}fy,fy_cv",
        ),
        Claim(
            "On Uber, FY has the lowest decision error and regret.",
            "FY against SPA, KKA, VIA and MOM on the same splits. A baseline with no result loses.",
            list(_leads(sound_uber, "fy", published.BASELINES, _UBER_METRICS)),
            _UBER + _ALL,
        ),
        Claim(
            "On Uber, MOM is the best of the baselines.",
            "MOM against SPA, KKA and VIA on the same splits.",
            list(_leads(sound_uber, "mom", ("spa", "kka", "via"), _UBER_METRICS)),
            _UBER + _ALL,
        ),
        Claim(
            "On Uber, FY is at least an order of magnitude faster.",
            "Median time against each baseline's. A fit that timed out counts with the time it had used.",
            list(_faster(uber)),
            _UBER + _ALL,
        ),
    ]


def beyond_paper(cells: list[Cell]) -> list[Claim]:
    """Judge what the paper does not test, where the runs allow."""
    examples, uber = _designs(cells, rescued=True)
    noisy = [cell for cell in examples if cell.setting.noise != "none"]
    calendar = standard(
        [c for c in tabulated(cells) if (c.setting.problem, c.setting.features) == ("uber", "calendar")]
    )
    leads = partial(_leads, least=0.0)
    claims = [
        Claim(
            "With noise, FY beats the suboptimality loss, which the paper's tables leave out.",
            "Decision error on the same simulated samples. A loss with no minimum loses.",
            list(leads(noisy, "fy", ("suboptimality",), ("decision_error",))),
        ),
        Claim(
            "The refined fit beats FY.",
            "Decision error on the same simulated samples.",
            list(leads(examples, "fy_refined", ("fy",), ("decision_error",))),
        ),
        Claim(
            "With noise, the default estimator (Auto) beats FY.",
            "Decision error on the same simulated samples.",
            list(leads(noisy, "auto", ("fy",), ("decision_error",))),
        ),
        Claim(
            "With noise, Auto beats every baseline.",
            "Decision error against SPA, KKA, VIA, MOM and suboptimality on the same simulated samples.",
            list(leads(noisy, "auto", (*published.BASELINES, "suboptimality"), ("decision_error",))),
        ),
        Claim(
            "On Uber with the paper's features, FY beats always naming the commonest route.",
            "FY against the constant on the same splits.",
            list(leads(uber, "fy", ("constant",), _UBER_METRICS)),
        ),
        Claim(
            "On Uber with calendar features, FY (CV) beats always naming the commonest route.",
            "FY (CV) against the constant on the same splits. A single split by time has no interval.",
            list(leads(calendar, "fy_cv", ("constant",), _UBER_METRICS)),
        ),
    ]
    return [claim for claim in claims if claim.checks]


def _designs(cells: list[Cell], rescued: bool = False) -> tuple[list[Cell], list[Cell]]:
    """Return the cells that repeat the paper's examples, and those that repeat its Uber study."""
    kept = standard([cell for cell in tabulated(cells) if cell.setting.as_published], rescued)
    return [c for c in kept if c.setting.problem != "uber"], [c for c in kept if c.setting.problem == "uber"]


def _sensitivity(cells: list[Cell]) -> list[list[Cell]]:
    wanted = [c for c in cells if (c.setting.method, c.setting.noise) == ("fy", "decision")]
    return [line for lines in sweeps(wanted) for line in lines.values() if any(map(_solved, line))]


def _on(lines: list[list[Cell]], letters: str) -> list[list[Cell]]:
    return [line for line in lines if line[0].setting.problem[-1] in letters]


def _identified(cell: Cell, metrics: Iterable[str]) -> list[str]:
    """Example B's decisions fix only the signs of θ, so its parameter error says nothing."""
    return [m for m in metrics if (cell.setting.problem, m) != ("example_b", "parameter_error")]


def _solved(cell: Cell) -> bool:
    return cell.failed < cell.fits


def _error(cell: Cell) -> float:
    return cell.estimate("decision_error").value if _solved(cell) else math.inf


def _shown(value: float) -> str:
    return number(value) if math.isfinite(value) else "failed"


def _reproduced(cells: list[Cell]) -> Iterator[Check]:
    for cell in cells:
        for metric in _identified(cell, (*ERRORS, "relative_regret_pct")):
            if cell.setting.method == "fy" and (result := compare(cell, metric)):
                figures = f"{_shown(cell.estimate(metric).value)}, published {result.paper:.2f}"
                text = f"{cell.place}: {METRICS[metric].lower()} {figures}"
                yield Check({"worse": -1, "too wide": 0}.get(result.mark, 1), text)


def _leads(
    cells: list[Cell],
    method: str,
    rivals: tuple[str, ...],
    metrics: tuple[str, ...],
    close: float = 0.0,
    least: float = published.ROUNDING,
) -> Iterator[Check]:
    for ours, rival in pairs(cells, method, rivals):
        for metric in _identified(ours, metrics):
            if result := contest(ours, rival, metric, least):
                near = close and result.pairs and result.first <= close * result.second + published.ROUNDING
                figures = f"{ours.name} {_shown(result.first)}, {rival.name} {_shown(result.second)}"
                text = f"{ours.place}: {METRICS[metric].lower()}, {figures}{' (degenerate)' * rival.degenerate}"
                yield (Check(1, text) if near else _by(result, text))._replace(n=ours.n)


def _by(result: Contest | None, text: str) -> Check:
    return Check(result.lead, text, result.tie) if result else Check(0, text)


def _converges(cells: list[Cell]) -> Iterator[Check]:
    own = (cell for cell in cells if cell.setting.method == "fy")
    for line in grouped(own, lambda cell: (cell.setting, cell.lam)).values():
        for metric in _identified(line[0], ERRORS) if line[1:] else ():
            small, large = line[0].estimate(metric), line[-1].estimate(metric)
            gap = small.value - large.value
            half = math.hypot(small.half, large.half)
            decided = abs(gap) > half and abs(gap) > published.ROUNDING
            text = f"{line[-1].place}: {METRICS[metric].lower()} {large}, from {small} at n = {line[0].n:,}"
            yield Check(int(np.sign(gap)) if decided else 0, text, alike(gap, half, small.value))


def _collapses(cells: list[Cell]) -> Iterator[Check]:
    for ours, rival in pairs([c for c in cells if c.setting.problem == "example_b"], "fy", ("kka", "via", "spa")):
        text = "; ".join(f"{cell.name} {cell.trouble or 'ok'}" for cell in (ours, rival))
        yield Check(1 if _solved(ours) and rival.degenerate and not ours.degenerate else -1, f"{ours.place}: {text}")


def _fails(cells: list[Cell]) -> Iterator[Check]:
    for cell in cells:
        result = compare(cell, "decision_error")
        if result and math.isnan(result.paper):
            text = f"{cell.place}: {cell.name} solved {cell.fits - cell.failed} of {cell.fits}"
            yield Check(1 if 2 * cell.failed > cell.fits else -1, text)


def _faster(cells: list[Cell]) -> Iterator[Check]:
    for ours, rival in pairs(cells, "fy", published.BASELINES):
        timed_out = rival.columns["status"] == "time_limit"
        times = rival.columns["fit_seconds"][rival.columns["scored"] | timed_out]
        seconds = ours.estimate("fit_seconds").value
        if np.isfinite(times).any() and seconds > 0 and not ours.setting.grid:
            ratio = float(np.nanmedian(times)) / seconds
            bound = "over " if timed_out.any() else ""
            text = f"{ours.place}: {rival.name} takes {bound}{ratio:,.1f} times as long"
            if rival.measured("solve_seconds"):
                text += f" ({rival.estimate('solve_seconds').value / seconds:,.1f} times in the solver alone)"
            yield Check(1 if ratio >= _SPEED_UP else 0 if bound else -1, text)


def _along(line: list[Cell], *points: Cell) -> str:
    return f"{line[0].place}: " + ", ".join(f"{_shown(_error(c))} at λ = {c.lam:.3g}" for c in points)


def _drops(line: list[Cell]) -> Check:
    zero, small = line[:2]
    text = _along(line, zero, small)
    if _error(zero) <= _SHARP_DROP * _error(small) + published.ROUNDING:
        return Check(-1, text)
    return _by(contest(small, zero, "decision_error", published.ROUNDING), text)


def _small_is_enough(line: list[Cell]) -> Iterator[Check]:
    small = [cell for cell in line if cell.lam and cell.lam < 0.1 + 1e-9]
    if small and line[-1] not in small:
        ours, best = min(small, key=_error), min(line, key=_error)
        enough = _error(ours) <= _NEAR_BEST * _error(best) + published.ROUNDING
        yield Check(1 if enough else -1, _along(line, *dict.fromkeys((ours, best))))


def _large_hurts(line: list[Cell]) -> Iterator[Check]:
    middle = min(line, key=lambda cell: abs(math.log(cell.lam / 0.1)) if cell.lam else math.inf)
    large = line[-1]
    if (large.lam or 0) > 1 - 1e-9 and middle is not large:
        yield _by(contest(middle, large, "decision_error", published.ROUNDING), _along(line, middle, large))


def _best_falls(lines: list[list[Cell]]) -> Check:
    small, large = min(lines[0], key=_error), min(lines[-1], key=_error)
    # On a flat curve the best λ is chance: keeping the small sample's choice must cost something.
    kept = min(lines[-1], key=lambda cell: abs((cell.lam or 0) - (small.lam or 0)))
    result = contest(large, kept, "decision_error", published.ROUNDING)
    direction = int(np.sign((small.lam or 0) - (large.lam or 0))) if result and result.lead else 0
    text = f"{large.place}: best at λ = {large.lam:.3g}, against {small.lam:.3g} at n = {small.n:,}"
    return Check(direction, text, bool(result and result.tie))
