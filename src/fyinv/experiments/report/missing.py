"""The paper's runs that the store lacks, and the commands that make them."""

from fyinv.experiments.report.evidence import published
from fyinv.experiments.report.evidence.cells import Cell, grouped
from fyinv.experiments.report.evidence.comparison import standard, with_paper


def commands(cells: list[Cell]) -> list[str]:
    """Return sweeps that between them run each published cell that is missing, and no other."""
    missing = [result.key for result in with_paper(standard(cells)) if result.cell is None]
    # Each job is a tuple of overrides. Jobs that differ in one of them are joined into a sweep over it.
    jobs: list[tuple[str, ...]] = []
    for (problem, noise, method), keys in grouped(missing, lambda key: (key.problem, key.noise, key.method)).items():
        sizes = ",".join(f"{size:g}" for size in sorted({key.size for key in keys}))
        rest = f"problem.years={sizes}" if problem == "uber" else f"'sample_size.values=[{sizes}]'"
        if method == "fy" and (lam := published.lam(problem, noise)) != 0.1:
            rest += f" method.lam={lam}"
        if problem == "uber" and method != "fy":
            rest += " method.time_limit=3600"
        jobs.append((problem, noise, method, f"{rest} replications={published.replications(problem)}"))
    for place in (2, 1, 0):
        jobs = _joined(jobs, place)
    return [
        f"fyinv run -m problem={problem}{'' if problem == 'uber' else f' noise={noise}'} method={method} {rest}"
        for problem, noise, method, rest in jobs
    ]


def _joined(jobs: list[tuple[str, ...]], place: int) -> list[tuple[str, ...]]:
    groups = grouped(jobs, lambda job: (job[:place], job[place + 1 :]))
    return [(*before, ",".join(job[place] for job in own), *after) for (before, after), own in groups.items()]


def shortfall(cells: list[Cell]) -> str:
    """Say how the runs fall short of the paper's design, if they do."""
    results = [result for result in with_paper(standard(cells)) if result.method == result.key.method]
    run = [result.cell for result in results if result.cell]
    fewer = sum(cell.fits < published.replications(cell.setting.problem) for cell in run)
    if len(run) == len(results) and not fewer:
        return ""
    version = "a small version" if 2 * len(run) < len(results) else "not the whole design"
    return (
        f"This is {version} of the paper's experiments: it repeats {len(run):,} of the {len(results):,} "
        f"published figures, {fewer:,} of them with fewer replications. Verdicts can change with more runs."
    )
