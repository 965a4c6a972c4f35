"""Known causes of a difference from the paper. Each is shown only under a table that has that difference."""

from typing import NamedTuple

from fyinv.experiments.report.comparison import Comparison


class _Cause(NamedTuple):
    """Applies to a cell marked ``marks`` whose fields are among the words given; "" allows any."""

    text: str
    examples: str = ""
    noises: str = ""
    methods: str = ""
    metrics: str = "parameter_error decision_error regret relative_regret_pct"
    marks: str = "better worse"

    def applies(self, result: Comparison) -> bool:
        key = result.key
        wanted = (self.examples, self.noises, self.methods, self.metrics, self.marks)
        found = (key.problem.removeprefix("example_"), key.noise, result.method, key.metric, result.mark)
        return all(not words or word in words.split() for words, word in zip(wanted, found, strict=True))


_CAUSES = (
    _Cause(
        "Adding one number to every entry of θ changes few decisions here, and most of FY's parameter error is such "
        "a shift. We fit from θ = 0 to the minimum of the risk. The paper gives no start, step or stopping rule, and "
        "its algorithm run from θ = 0 does not reach its figures either, so we cannot say how they were obtained.",
        examples="a e",
        methods="fy fy_sgd",
        metrics="parameter_error",
        marks="worse",
    ),
    _Cause(
        "With noise in the objective the minimiser of the FY risk is biased, so its error does not vanish as "
        "n grows. FY (refined) estimates that noise and corrects for it.",
        examples="a c d e",
        noises="objective",
        methods="fy fy_refined",
    ),
    _Cause(
        "FY's published parameter errors are less than half the Cramér-Rao limit for an unbiased estimator in the ℓ1 "
        "norm that the paper defines. They are within 10% of that limit in the Euclidean norm.",
        examples="e",
        noises="decision",
        methods="fy",
        metrics="parameter_error",
        marks="worse",
    ),
    _Cause(
        "Decisions fix only the signs of θ here. Parameter error measures an arbitrary scale, and no verdict uses it.",
        examples="b",
        metrics="parameter_error",
    ),
    _Cause(
        "θ = 0 minimises the losses of KKA, VIA and SPA here. Every decision is then optimal, so their "
        "errors show only how ties are broken, or the signs of a solver's rounding.",
        examples="b uber",
        methods="kka via spa",
        metrics="decision_error regret relative_regret_pct",
    ),
    _Cause(
        "SPA's published regret repeats its decision error, which looks like a copying slip.",
        examples="b",
        noises="none",
        methods="spa",
        metrics="regret",
    ),
    _Cause(
        "Some published decision errors look as if they were measured on the training contexts: the paper "
        "has 0.00 beside a parameter error far from 0. Ours are on fresh contexts.",
        examples="a c",
        noises="none",
        methods="fy kka via",
        metrics="decision_error",
        marks="worse",
    ),
    _Cause(
        "The paper's caption gives λ = 0.1 for this table, but its FY parameter error is that of λ = 0.01, "
        "so we compare at 0.01.",
        examples="d",
        noises="none",
        methods="fy",
        marks="agrees better worse",
    ),
    _Cause(
        "Without noise the true θ makes the losses of KKA and VIA zero, and a correct model recovers it. The "
        "large published errors cannot come from the methods as the paper defines them.",
        examples="d e",
        noises="none",
        methods="kka via",
        marks="better",
    ),
    _Cause(
        "The published KKA column is the same in all three of Example E's tables, whatever the noise.",
        examples="e",
        methods="kka",
    ),
    _Cause(
        "The runs published as failures are convex programs, which the open solvers used here can solve.",
        examples="d e",
        noises="decision objective",
        methods="spa kka via",
        marks="better",
    ),
    _Cause(
        "KKA and VIA use plain norms, as the paper's definitions do. Its printed models square them, which "
        "method.squared=true repeats.",
        examples="a c d",
        noises="decision objective",
        methods="kka via",
    ),
    _Cause(
        "KKA's residuals are least where the scores vanish, far from the true θ. The published error near 5 is that "
        "of θ = 0; the paper's one printed KKA model bounds θ to [0, 1], which may be why. We set no bounds.",
        examples="e",
        noises="decision objective",
        methods="kka",
        marks="worse",
    ),
    _Cause(
        "The paper gives neither kernel nor bandwidths for SPA. Ours is chosen by leave-one-out.",
        examples="a c d",
        methods="spa",
    ),
    _Cause(
        "The paper gives no ridge for MOM, and no basis for a degenerate vertex. Ours uses reduced costs, with a "
        "ridge chosen on held-out training rows.",
        examples="a c uber",
        methods="mom",
    ),
    _Cause(
        "FY's regulariser charges λ/2 for each edge of a route, and the intercepts learn to refund it, so the exact "
        "routes of the plain minimiser are too long. Our default takes the refund off again; FY (SGD) and "
        "debias=False do not.",
        examples="uber",
        methods="fy fy_sgd",
    ),
    _Cause(
        "FY (CV) and FY (refined) are not in the paper. They stand beside its FY, but choose their own λ.",
        methods="fy_cv fy_refined",
    ),
    _Cause(
        "Times are medians on the machine that made these runs, with open solvers. The paper's are means on "
        "its own machine, with Gurobi. Compare methods within one source, not across the two.",
        metrics="fit_seconds",
    ),
)


def explain(results: list[Comparison]) -> list[str]:
    """Return the known causes of the differences among ``results``."""
    return [cause.text for cause in _CAUSES if any(map(cause.applies, results))]
