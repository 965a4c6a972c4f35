"""Known causes of a difference from the paper. Each is shown only under a table that has that difference."""

from typing import NamedTuple

from fyinv.experiments.report.evidence.comparison import Comparison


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
        "its algorithm run from θ = 0 does not reach its figures either. Without the shift our errors are near the "
        "published ones, so a likely cause is a start near the true level, which a nearly flat risk would keep.",
        examples="a",
        methods="fy fy_sgd",
        marks="worse",
    ),
    _Cause(
        "The paper states contexts on [0, 2], which we use. Its FY figures here are those of contexts on [−1, 1]: "
        "on [0, 2] its parameter errors would be under half the Cramér-Rao limit for an unbiased estimator.",
        examples="e",
        noises="decision",
        methods="fy",
        marks="worse",
    ),
    _Cause(
        "With noise in the objective the minimiser of the FY risk is biased, so its error does not vanish as n "
        "grows. FY (refined) estimates that noise and corrects for it.",
        examples="c d e",
        noises="objective",
        methods="fy fy_refined",
    ),
    _Cause(
        "The published FY errors are far below those of that minimiser, on the stated contexts and on [−1, 1] "
        "alike. We have not found why.",
        examples="e",
        noises="objective",
        methods="fy",
        marks="worse",
    ),
    _Cause(
        "The bias of FY pulls the entries of θ towards each other, which helps where the true entries are all equal, "
        "as here. FY (refined) gives that pull up.",
        examples="a",
        noises="objective",
        methods="fy_refined",
        metrics="decision_error",
        marks="worse",
    ),
    _Cause(
        "At λ = 0.1 the bias of FY alone, with no noise, exceeds the published parameter error at n = 1,000, so the "
        "paper's fit cannot be the minimiser at this λ. Bounding θ to [0, 1] closes the gap only at small n.",
        examples="d",
        noises="decision",
        methods="fy",
        marks="worse",
    ),
    _Cause(
        "In a small sample the noise can reverse the sign of an entry of the FY minimiser. The paper reports no "
        "such error, and does not say where its algorithm starts.",
        examples="b",
        noises="objective",
        methods="fy",
        metrics="decision_error",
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
        "The published decision errors at small n look as if they were measured on the training contexts: without "
        "noise the paper has 0.00 beside a parameter error far from 0. Ours are on fresh contexts.",
        examples="a c",
        noises="decision none",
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
        "KKA's published errors at large n are those of θ = 1 (on E, with contexts on [−1, 1]), and the paper's one "
        "printed KKA model bounds θ to [0, 1]. We set no bounds.",
        examples="a e",
        noises="decision",
        methods="kka",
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
        "Our default FY adds a ridge, and takes off the λ/2 for each edge that the regulariser charges and the "
        "intercepts learn to refund (debias=False leaves it in). FY (SGD) does neither, and its settings are ours: "
        "the paper gives none.",
        examples="uber",
        methods="fy fy_sgd",
    ),
    _Cause(
        "FY (CV), FY (refined) and Auto are not in the paper. They stand beside its FY, but choose their own λ.",
        methods="fy_cv fy_refined auto",
    ),
    _Cause(
        "Times are medians on the machine that made these runs, with open solvers, less any time that other work "
        "held the core. The paper's are means on its own machine, with Gurobi. "
        "Compare methods within one source, not across the two.",
        metrics="fit_seconds",
    ),
)


def explain(results: list[Comparison]) -> list[str]:
    """Return the known causes of the differences among ``results``."""
    return [cause.text for cause in _CAUSES if any(map(cause.applies, results))]
